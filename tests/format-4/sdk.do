redo-ifchange source mode
mkdir "$3"
cp source "$3/header"
echo key >"$3/key"
chmod "$(cat mode)" "$3/key"
