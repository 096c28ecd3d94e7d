# Runs every time, but what includes the header is rebuilt only when the text changes.
redo-always
version=$(git describe --always --dirty 2>/dev/null) || version=unknown
echo "#define VERSION \"$version\""
