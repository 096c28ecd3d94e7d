# out/FOLDER.listing: the names, kinds, modes and links in a source folder.
# This runs in every build. What depends on it runs only if the list comes out different.
redo-always
find "${2#out/}" -printf '%p %y %m %l\n' >"$3"
LC_ALL=C sort -o "$3" "$3"
