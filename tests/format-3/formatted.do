redo-ifchange text
touch text
cat text
