# Tells a clean tree who makes the header.
redo-ifchange parse.c
