# out/BOARD.tar: the image.
board=boards/${2#out/}
redo-ifenv SOURCE_DATE_EPOCH
redo-ifchange "$board" permissions out/overlay.listing "$2.greet" "$2.hello"
find overlay -type f -exec redo-ifchange {} +

root=$1.work
rm -rf "$root"
mkdir "$root"
cp -a "$2.greet/." "$2.hello/." overlay/. "$root"
rm -r "$root/usr/include"
chmod -R go-w "$root"    # git leaves these bits to the umask

# Owners and devices exist only while this fakeroot runs, so it packs them too. To it, all else is root's.
fakeroot sh -e -s "$PWD/$board" "$PWD/permissions" "$root" >"$3" <<'END'
cd "$3"
. "$1"
. "$2"
tar -cf - --sort=name --numeric-owner --mtime="@${SOURCE_DATE_EPOCH:-0}" .
END
rm -rf "$root"
