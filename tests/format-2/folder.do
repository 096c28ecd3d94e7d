mkdir "$3"
echo inside >"$3/file"
