# Removes what redo built here, unless someone has edited it since.
redo-cleanup targets >&2
