[ "$1" = heir ] || exit 0
redo-ifchange setting
[ "$(cat setting)" = 2 ]
