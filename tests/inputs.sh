# shellcheck shell=sh disable=SC2016
# Dependencies on variables, and depfiles.

test_a_variable_rebuilds_exactly_those_that_declared_it() {
	rule a.do 'FLAGS=changed' 'redo-ifenv FLAGS' 'echo a'
	rule b.do 'echo b'
	rule t.do 'redo-ifchange a b' 'echo t'
	redo t
	forget
	for setting in FLAGS= FLAGS=secret OTHER=1; do
		env "$setting" redo-ifchange t
		env "$setting" redo-ifchange t
		ran a
		no grep -r secret .redo
	done
	w u.do 'redo-ifenv A=B'
	fails redo u
}

test_a_variable_that_a_parent_sets_settles() {
	w level 1
	rule o.do 'redo-ifenv FLAGS GONE' 'echo "$FLAGS${GONE-}"'
	rule lib.do 'redo-ifchange o' 'cat o'
	rule t.do 'unset GONE' 'export FLAGS="$FLAGS-O$(cat level)"' 'redo-ifchange lib' 'redo-ifchange level' 'cat lib'
	export GONE=1
	redo-ifchange t
	redo-ifchange t
	ran t lib o
	w level 2
	redo-ifchange t
	is t -O2
	forget
	FLAGS=-g redo-ifchange t
	FLAGS=-g redo-ifchange t
	ran t o lib
	is t -g-O2
}

test_variables_that_redo_extends_settle() {
	cp "$BIN/redo" ../lone
	rule o.do 'redo-ifenv PATH MAKEFLAGS REDO_JOB REDO_ROOT PWD' 'echo o'
	w all.do 'redo-ifchange o'
	for jobs in 1 2 3; do PATH=/usr/bin:/bin ../lone -j "$jobs"; done
	PATH=/usr/bin:/bin "$BIN/redo-ifchange" o
	ran o
	PATH=/bin:/usr/bin ../lone
	ran o
}

# next_tick: so that what was just written is dated before the next script starts, however coarse the clock.
next_tick() {
	touch ../then
	eventually sh -c 'touch ../now; [ -n "$(find ../now -newer ../then)" ]'
}

each_rebuilds() {
	next_tick
	redo-ifchange t
	redo-ifchange t
	ran t
	for input; do
		echo >>"$input"
		next_tick
		redo-ifchange t
		redo-ifchange t
		ran t
	done
}

test_gcc_depfiles() {
	need gcc
	set -- 'a b.h' 'c#d.h' 'e$f.h' 'g:h.h' 'sub dir/a very long name so that the line has to be continued.h'
	for header; do w "$header"; echo "#include \"$header\"" >>t.c; done
	rule t.do 'gcc -MD -MP -MF t.d -MT "one two" -MQ "x:y" -c t.c -o "$3"' 'sed "s/$/$EOL/" t.d >t.e' 'redo-ifchange --depfile t.e'
	each_rebuilds "$@" t.c
	EOL=$(printf '\r')
	export EOL
	rm t
	each_rebuilds "$@"
}

test_rustc_depfiles() {
	need rustc
	set -- 'a b.txt' 'c#d.txt' 'e$f.txt' 'g:h.txt' 'i$$j.txt'
	w t.rs 'pub const V: Option<&str> = option_env!("V");'
	for input; do w "$input"; echo "const _: &str = include_str!(\"$input\");" >>t.rs; done
	rule t.do 'rustc --crate-type lib --emit "dep-info=t.d,metadata=$3" t.rs' 'redo-ifchange --depfile=t.d'
	each_rebuilds "$@" t.rs
}

test_an_input_that_changed_after_the_script_began() {
	w h old
	w gen.do 'echo gen'
	rule t.do 'redo-ifchange gen' 'cat h' '[ -e "$SIDE/once" ] || echo new >h' 'echo "t: h gen" >d' 'redo-ifchange --depfile d'
	redo-ifchange t
	signal once
	next_tick
	rm gen
	redo-ifchange t
	redo-ifchange t
	ran t t
	is t new
}

test_a_malformed_depfile_names_its_line() {
	w d 'a: b' 'no colon here'
	w t.do 'redo-ifchange --depfile d'
	fails redo t
	says 'd:2: '
	rm d
	fails redo t
	says 'cannot read d'
}
