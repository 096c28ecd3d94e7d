redo-ifchange calc
