# out/BOARD.hello: a folder, with the program.
board=boards/${2#out/}
# The library comes first, in a call of its own, so that its header is there for the objects.
redo-ifchange "$board" "$2.greet"
redo-ifchange "$2/main.o" "$2/user.o"
. "./$board"

install -d "$3/usr/bin"
$CC -o "$3/usr/bin/hello" "$2/main.o" "$2/user.o" -L"$2.greet/usr/lib" -lgreet
