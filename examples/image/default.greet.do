# out/BOARD.greet: a folder, with the library as its own Makefile installs it.
board=boards/${2#out/}
redo-ifchange "$board" out/packages/greet.listing
find packages/greet -type f -exec redo-ifchange {} +
. "./$board"

# make works on a fresh copy, as it would not notice new flags. After a failure the copy stays, to be looked at.
work=$1.work
rm -rf "$work"
cp -a packages/greet "$work"
make -C "$work" CC="$CC" CFLAGS="$CFLAGS" DESTDIR="$PWD/$3" install >&2
rm -rf "$work"
