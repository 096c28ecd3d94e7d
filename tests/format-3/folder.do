redo-ifchange edition
mkdir -p "$3/sub"
echo inside >"$3/file"
cp edition "$3/sub"
ln -s ../source "$3/link"
