# One run of bison makes both files.
redo-ifchange parse.y
bison --no-lines -o "$3" --header="$(redo-output parse.h)" parse.y
