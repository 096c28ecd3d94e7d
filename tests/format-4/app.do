redo-ifchange sdk ignored handed
export LEVEL=set
umask 027
redo-ifchange lib
cat lib
