redo-ifchange parse.c parse.h lex.c
${CC:-cc} -o "$3" parse.c lex.c
