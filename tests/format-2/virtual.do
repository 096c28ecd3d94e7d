echo stamp | redo-stamp
