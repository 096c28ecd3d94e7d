export LEVEL=set
umask 027
redo-ifchange object
cat object
