redo-ifenv FLAVOUR MODE
redo-ifchange source
cp source "$(redo-output extra)"
touch "$(redo-output ready)"
cat source
