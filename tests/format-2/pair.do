redo-ifenv FLAVOUR MODE
redo-ifchange source
cp source "$(redo-output extra)"
cat source
