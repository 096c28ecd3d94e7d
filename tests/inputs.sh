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
	ran t lib o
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

test_a_renamed_or_copied_folder_is_built_for_its_new_name() {
	for command in mv 'cp -R'; do
		for way in '1 page' '4 page' '1 site'; do
			afresh
			w build/debug/src
			rule default.page.do 'redo-ifchange "${1%/*}/src"' 'echo "$1"'
			w default.site.do 'redo-ifchange "$2.page"' 'cat "$2.page"'
			redo-ifchange build/debug/a.site
			$command build/debug build/release
			ok redo-ifchange -j "${way% *}" "build/release/a.${way#* }"
			quiet
			is "build/release/a.${way#* }" build/release/a.page
			redo-ifchange "build/release/a.${way#* }"
			ran build/debug/a.page build/release/a.page
		done
	done
}

test_an_extra_output_in_a_renamed_folder_is_built_for_its_new_name() {
	w default.c.do 'echo "$1" >"$(redo-output "$2.h")"' 'echo c'
	redo-ifchange old/a.c
	mv old new
	redo-ifchange new/a.h
	is new/a.h new/a.c
}

test_a_folder_that_moves_with_its_rule_is_not_built_again() {
	rule old/default.page.do 'echo "$1"'
	redo-ifchange old/sub/a.page
	mkdir far
	mv old far/new
	redo-ifchange far/new/sub/a.page
	ran sub/a.page
}

test_the_executable_bit_reaches_every_dependant() {
	w tool.sh
	ln -s tool.sh link
	rule tool.do 'redo-ifchange tool.sh' 'cp -p tool.sh "$3"'
	rule linked.do 'redo-ifchange link' 'cp -p link "$3"'
	rule folder.do 'redo-ifchange tool' 'mkdir -p "$3/bin"' 'cp -p tool "$3/bin"'
	rule installed.do 'redo-ifchange folder' 'cp -p folder/bin/tool "$3"'
	for trust in ctime mtime none; do
		export REDO_INODE_TRUST="$trust"
		for pair in 744:1 644:4; do
			settle installed linked
			forget
			mode=${pair%:*}
			chmod "$mode" tool.sh
			ok redo-ifchange -j "${pair#*:}" installed linked
			quiet
			ran_set folder installed linked tool
			prints "$mode $mode" stat -c %a installed linked
		done
	done
}

test_no_other_bit_of_the_mode_counts() {
	w src
	rule d.do 'mkdir "$3"' ': >"$3/f"'
	rule t.do 'redo-ifchange src d' 'echo t'
	redo-ifchange t
	forget
	for mode in 600 666 655; do
		chmod "$mode" src d/f t.do
		ok redo-ifchange t
		quiet
		ran
	done
}

test_the_executable_bit_of_a_target_is_followed_and_is_no_edit() {
	for pair in 'cp src "$3":out' 'mkdir "$3"; cp src "$3/f":out/f'; do
		afresh
		w src 1
		rule out.do 'redo-ifchange src' "${pair%:*}"
		rule t.do 'redo-ifchange out' "cp -p ${pair#*:} \"\$3\""
		redo-ifchange t
		forget
		chmod u+x "${pair#*:}"
		ok redo-ifchange t
		quiet
		ran t
		[ -x t ]
		w src 2
		ok redo-ifchange t
		quiet
		is t 2
		[ ! -x t ]
		[ ! -e .redo/out.orig ]
	done
}

test_a_marker_counts_as_changed_whenever_it_ran() {
	rule setup.do 'redo-ifchange src' 'cp src db' 'touch "$3"'
	rule default.x.do 'redo-ifchange setup' 'cat db'
	copy_rule top b.x
	for jobs in 1 1 4; do
		echo "$jobs" >>src
		redo-ifchange -j "$jobs" a.x top
		redo-ifchange -j "$jobs" a.x top
		ran_set a.x b.x setup top
		cmp src a.x
		cmp src top
	done
	redo setup
	redo-ifchange a.x top
	ran setup a.x b.x
	touch setup
	redo-ifchange a.x top
	ran
}

test_an_empty_output_with_a_stamp_or_redo_always_is_no_marker() {
	for script in 'echo same | redo-stamp' redo-always; do
		afresh
		w src 1
		rule empty.do 'redo-ifchange src' "$script" ': >"$3"'
		rule t.do 'redo-ifchange empty' 'echo t'
		redo-ifchange t
		forget
		w src 2
		redo-ifchange t
		ran empty
	done
}

# flavours FILE DEBUG RELEASE: two targets that ask for the file, each after a line of its own.
flavours() {
	rule a.o.do 'redo-ifenv OPT' 'echo "$OPT"'
	copy_rule lib a.o
	w debug.do "$2" "redo-ifchange $1" "cat $1"
	w release.do "$3" "redo-ifchange $1" "cat $1"
	w all.do 'redo-ifchange debug release'
}

test_two_values_of_a_declared_variable_are_an_error() {
	for file in a.o lib; do
		for jobs in 1 4; do
			for setup in 'export OPT=g' :; do
				afresh
				flavours "$file" "$setup" 'export OPT=O2'
				fails redo --no-progress -j "$jobs"
				says OPT debug release
				tidy
			done
		done
	done
}

test_a_target_that_was_only_found_current_has_its_value_too() {
	for file in a.o lib; do
		afresh
		flavours "$file" 'export OPT=g' 'export OPT=O2'
		OPT=g redo-ifchange "$file"
		fails redo --no-progress
		says OPT debug release
		[ ! -e release ]
	done
}

test_one_value_and_an_undeclared_variable_are_no_conflict() {
	for jobs in 1 4; do
		afresh
		flavours lib 'export OPT=g OTHER=1' 'export OPT=g OTHER=2'
		ok redo -j "$jobs"
		quiet
		ran lib a.o
		prints 'g g' cat debug release
	done
}

test_each_argument_of_redo_may_have_its_own_value() {
	flavours lib 'export OPT=g' 'export OPT=O2'
	ok redo debug release
	quiet
	prints 'g O2' cat debug release
}

test_a_script_may_ask_with_another_value_than_its_record_foretold() {
	w a.do 'redo-ifenv X' 'echo "a${X-}"'
	w t.do 'unset X' 'redo-ifchange a' 'cat a'
	redo-ifchange t
	ok env X=1 redo-ifchange t
	is a a
	is t a
}

test_an_empty_extra_output_is_a_marker() {
	for main in 'echo same' :; do
		afresh
		rule setup.do 'redo-ifchange src' 'cp src db' ': >"$(redo-output ready)"' 'echo same >"$(redo-output full)"' "$main"
		rule t.do 'redo-ifchange ready' 'cat db'
		copy_rule other full
		w src 1
		redo-ifchange setup t other
		for jobs in 1 4; do
			echo "$jobs" >>src
			redo-ifchange -j "$jobs" t
			cmp src t
			forget
			redo-ifchange -j "$jobs" other
			no grep other ../ran
			forget
			[ "$main" = : ] || runs '' t "$jobs"
		done
	done
	rule setup.do ': >"$(redo-output ready)"' 'echo same'
	redo-ifchange t
	redo setup
	forget
	runs t t
}
