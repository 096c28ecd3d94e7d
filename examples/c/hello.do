objects="main.o greet.o"
redo-ifenv CC LDFLAGS
redo-ifchange $objects
${CC:-cc} $LDFLAGS -o "$3" $objects
