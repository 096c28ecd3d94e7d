redo-ifcreate absent
redo-ifchange link virtual folder 'a tool' shortcut orphan formatted
MODE=own redo-ifchange pair
(umask 077 && redo-ifchange -j2 marker)
redo-ifchange extra ready
redo-ifchange --depfile inputs.d
cat extra
