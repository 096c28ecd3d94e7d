redo-ifchange setting
[ -e server ]
cat setting
