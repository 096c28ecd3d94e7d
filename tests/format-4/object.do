redo-ifchange sdk/header
cat sdk/header
