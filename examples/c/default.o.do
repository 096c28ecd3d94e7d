# A generated header has to exist before the compiler looks for it.
if grep -q '"version\.h"' "$2.c"; then redo-ifchange version.h; fi
redo-ifenv CC CFLAGS
${CC:-cc} ${CFLAGS--O2} -MD -MF "$3.d" -c -o "$3" "$2.c" || { rm -f "$3.d"; exit 1; }
# The compiler has listed the source and every header that it read.
redo-ifchange --depfile "$3.d"
rm "$3.d"
