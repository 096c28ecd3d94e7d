: >server
trap "rm server" EXIT
redo-ifchange client
cat client
