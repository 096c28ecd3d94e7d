redo-ifcreate absent
redo-ifchange link virtual folder
MODE=own redo-ifchange pair
redo-ifchange extra
cat extra
