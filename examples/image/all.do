redo-ifchange out/alpha.tar out/beta.tar
