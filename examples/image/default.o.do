# out/BOARD/NAME.o: an object of the program.
folder=${2%/*}
board=boards/${folder#out/}
redo-ifchange "$board"
. "./$board"

$CC $CFLAGS -I"$folder.greet/usr/include" -MD -MF "$2.d" -c -o "$3" "packages/hello/${2##*/}.c"
# Of all that the library installs, the object depends only on the headers that it read.
redo-ifchange --depfile "$2.d"
