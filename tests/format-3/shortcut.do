ln -s source "$3"
