touch "$3"
