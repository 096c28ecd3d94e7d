# shellcheck shell=sh disable=SC2016
# What depfiles hold besides plain rules.

# steady TARGET: builds it until nothing runs. An input as young as the script costs one more build.
steady() {
	redo-ifchange "$1"
	redo-ifchange "$1"
	forget
	redo-ifchange "$1"
	ran
}

test_cxx_modules() {
	need g++
	w value.h '#define VALUE 1'
	w m.cc 'module;' '#include "value.h"' 'export module m;' 'export int f() { return VALUE; }'
	w u.cc 'import m;' 'int main() { return f(); }'
	rule default.o.do '[ "$2" = m ] || redo-ifchange m.o' \
		'g++ -std=c++20 -fmodules-ts -MD -MF "$2.d" -c -o "$3" "$2.cc"' 'redo-ifchange --depfile "$2.d"'
	rule app.do 'redo-ifchange m.o u.o' 'g++ -o "$3" m.o u.o'
	redo app
	exits 1 ./app
	w value.h '#define VALUE 2'
	redo-ifchange app
	exits 2 ./app
	w u.cc 'import m;' 'int main() { return f() + 1; }'
	steady app
	exits 3 ./app
}

test_phony_names_order_only_bars_and_assignments() {
	w a 1
	w b 1
	w d 't: a early.c++m' '.PHONY: early.c++m late.c++m' 't: late.c++m b' 'made:| t.redo.tmp' 'CXX_IMPORTS += other.c++m'
	rule t.do 'redo-ifchange --depfile d' 'cat a b'
	for input in a b; do
		steady t
		w "$input" 2
		redo-ifchange t
		ran t
	done
}

test_a_last_line_that_ends_in_a_backslash() {
	rule t.do 'redo-ifchange --depfile d' 'cat b'
	w a
	for end in '' '\n' '\r\n'; do
		printf 't: a \\\n b \\%b' "$end" >d
		w b 1
		redo t
		steady t
		w b 2
		redo-ifchange t
		is t 2
	done
}

test_variables_that_rustc_read() {
	need rustc
	w t.rs 'pub const V: &str = env!("V");' 'pub const MAYBE: Option<&str> = option_env!("MAYBE");'
	rule t.do 'rustc --crate-type lib --emit "dep-info=t.d,metadata=$3" t.rs' 'redo-ifchange --depfile t.d'
	unset MAYBE
	export V=1
	steady t
	for setting in V=2 "$(printf 'V=a b: c=\\#\nd')" MAYBE= MAYBE=secret; do
		export "${setting?}"
		prints "will run: t: variable changed: ${setting%%=*}" sh -c 'redo-why t || :'
		redo-ifchange t
		OTHER=1 redo-ifchange t
		ran t
	done
	no grep secret .redo/t.dep
	unset MAYBE
	redo-ifchange t
	ran t
}

test_a_variable_that_the_script_sets_for_rustc_lets_the_build_settle() {
	need rustc
	w t.rs 'pub const V: [&str; 2] = [env!("ONCE"), env!("EXPORTED")];'
	rule t.do 'export EXPORTED=1' 'ONCE=1 rustc --crate-type lib --emit "dep-info=t.d,metadata=$3" t.rs' \
		'redo-ifchange --depfile t.d'
	steady t
}

test_a_target_that_only_the_depfile_names_is_not_read_stale() {
	copy_rule header s
	rule t.do 'cat src header >"$3"' 'echo "t: src header" >t.d' 'redo-ifchange --depfile t.d'
	w s 1
	w src 1
	redo-ifchange header
	redo-ifchange t
	for jobs in 2 1; do
		w s "s$jobs"
		w src "src$jobs"
		forget
		ok redo-ifchange -j "$jobs" t
		is t "src$jobs" "s$jobs"
		ran t header t
		tidy
	done
}

test_a_script_is_repeated_only_once() {
	w header.do 'echo $$'
	rule t.do 'redo header' 'echo "t: header" >t.d' 'redo-ifchange --depfile t.d' 'cat header'
	ok redo-ifchange t
	ran t t
	cmp t header
}

test_a_file_that_has_gone_is_no_error_and_must_stay_absent() {
	for order in 'rm temp; redo-ifchange --depfile d' 'redo-ifchange --depfile d; rm temp'; do
		for catch_all in : 'rule default.do false' 'rule default.do "echo made"'; do
			for jobs in 1 4; do
				afresh
				eval "$catch_all"
				w src 1
				w d 't: src temp'
				rule t.do 'cp src temp' 'cat temp' "$order"
				next_tick
				ok redo-ifchange -j "$jobs" t
				quiet
				ran t
				runs '' t "$jobs"
				w temp
				runs t t "$jobs"
				[ ! -e temp ]
			done
		done
	done
}

test_temporaries_with_new_names_in_a_folder_that_has_gone() {
	rule t.do 'dir=$(mktemp -d)' 'cp src "$dir/part.o"' 'cat "$dir/part.o"' 'echo "t: src $dir/part.o" >d' 'rm -r "$dir"' \
		'redo-ifchange --depfile d'
	for value in 1 2; do
		w src "$value"
		steady t
		is t "$value"
	done
}

test_a_header_that_is_deleted_after_the_build_still_counts() {
	w h 1
	w d 't: h'
	rule t.do 'cat h' 'redo-ifchange --depfile d'
	steady t
	rm h
	fails redo-ifchange t
}

test_a_file_that_is_named_beside_the_depfile_must_exist() {
	w d 't: absent'
	w t.do 'redo-ifchange --depfile d absent'
	fails redo t
	says 'no rule to build absent'
}

test_a_folder_counts_by_its_whole_tree() {
	w d 't: assets'
	rule t.do 'find assets | sort' 'redo-ifchange --depfile d'
	for jobs in 1 4; do
		rm -rf assets
		w assets/deep/er/f 1
		w outside 1
		ln -s ../outside assets/link
		steady t
		for change in 'w assets/deep/er/f 2' 'w assets/deep/new' 'chmod +x assets/deep/new' 'mkdir assets/empty' \
			'w assets/empty/.hidden' 'mv assets/deep/new assets/deep/renamed' 'w outside 2' 'rm -r assets/deep'; do
			eval "$change"
			next_tick
			runs t t "$jobs"
			runs '' t "$jobs"
		done
		w assets/deep/.redo/junk
		steady t
		w assets/.redo/junk
		w assets/deep/.redo/more
		touch assets assets/empty/.hidden
		runs '' t "$jobs"
	done
}

test_a_folder_that_holds_the_target_leaves_out_its_own_files() {
	for jobs in 1 4; do
		afresh
		w src 1
		rule t.do 'echo $$ >"$3"' 'echo $$ >"$(redo-output sub/extra)"' 'echo "t: ." >t.d' 'redo-ifchange --depfile t.d'
		mkdir sub
		steady t
		w src 2
		next_tick
		runs t t "$jobs"
		runs '' t "$jobs"
	done
}

test_a_file_in_a_folder_that_changes_during_the_script_is_not_missed() {
	for change in 'w assets/sub/f 2' 'w assets/sub/g 2' 'rm assets/sub/f'; do
		for order in 'await go; redo-ifchange --depfile d' 'redo-ifchange --depfile d; : >"$SIDE/asked"; await go'; do
			afresh
			rm -f ../read ../asked ../go
			w assets/sub/e 0
			w assets/sub/f 1
			w d 't: assets'
			w t.do "$AWAIT" 'cat assets/sub/*' ': >"$SIDE/read"' "$order"
			next_tick
			redo-ifchange t &
			case $order in await*) await read ;; *) await asked ;; esac
			eval "$change"
			signal go
			wait $!
			redo-ifchange t
			cat assets/sub/* | cmp - t
		done
	done
}

test_a_link_that_only_the_depfile_names_is_not_read_stale() {
	copy_rule header src
	ln -s header link
	w d 't: link'
	rule t.do 'cat link' 'redo-ifchange --depfile d'
	w src 1
	redo-ifchange header
	for jobs in 1 1 4; do
		echo "$jobs" >>src
		redo-ifchange -j "$jobs" t
		cmp src t
		forget
		runs '' t "$jobs"
	done
}

test_a_header_that_was_built_ahead_is_not_taken_for_one_built_meanwhile() {
	copy_rule header src
	w d 't: header'
	rule t.do 'cat header' 'redo-ifchange --depfile d'
	w src 1
	redo-ifchange header
	steady t
	for jobs in 1 1 4 4; do
		echo "$jobs" >>src
		runs 'header t' t "$jobs"
	done
}

# follows FILE...: t runs when each of them changes.
follows() {
	for file in "$@"; do
		steady t
		echo more >>"$file"
		ok redo-ifchange t
		quiet
		ran t
	done
}

test_a_name_that_was_split_at_its_spaces_is_put_together() {
	rule default.a.do false
	rule t.do 'redo-ifchange --depfile d' 'echo t'
	w d "t: first my libs/a b  c.a last \\" ' my libs/other.a' '' 'my libs/other.a:'
	for file in first last my 'my libs/a b  c.a' 'my libs/other.a'; do w "$file"; done
	follows first last 'my libs/a b  c.a' 'my libs/other.a'
}

test_names_count_from_the_depfiles_folder_if_one_is_only_there() {
	rule default.h.do false
	rule t.do 'redo-ifchange --depfile lib/d' 'echo t'
	w lib/d 't: a.h both.c two words.h'
	for file in lib/a.h lib/both.c both.c 'lib/two words.h'; do w "$file"; done
	follows lib/a.h lib/both.c both.c 'lib/two words.h'
}

test_a_depfile_none_of_whose_relative_names_is_found_warns_and_settles() {
	w deps/d "t: $HERE/t.do a.c a.h"
	rule t.do 'redo-ifchange --depfile deps/d' 'echo t'
	ok redo-ifchange t
	prints 1 grep -c 'warning: deps/d lists a.c .*another folder' "$ERR"
	steady t
}

test_the_scripts_own_temporaries_are_no_dependencies() {
	rule t.do 'x=$(redo-output sub/x)' 'mkdir "$3"' 'echo $$ >"$3/f"' 'echo $$ >"$x"' \
		'echo "t: $3 $3/f $3/gone $PWD/$3/f $x $TMPDIR/gone" >d' 'redo-ifchange --depfile d'
	ok redo-ifchange t
	quiet
	forget
	runs '' t
	no grep redo.tmp .redo/t.dep
}

test_lines_may_end_in_a_bare_cr() {
	printf 't: a \\\r b\ra:\rb:\r' >d
	w a
	w b
	rule t.do 'redo-ifchange --depfile d' 'echo t'
	follows a b
}

test_a_script_is_repeated_for_each_header_that_another_leads_to() {
	for name in one two three; do copy_rule "$name" "$name.in"; done
	rule t.do 'set -- one' 'while [ -e "$(cat "$1")" ]; do set -- "$(cat "$1")" "$@"; done' 'cat "$1"' 'echo "t: $*" >d' \
		'redo-ifchange --depfile d'
	for name in one two three; do w "$name.in" old; done
	redo-ifchange one two three
	w one.in two
	w two.in three
	w three.in new
	forget
	redo-ifchange t
	is t new
	ran t one t two t three t
}

test_a_depfile_that_lists_ever_new_targets_is_given_up() {
	export REDO_NO_SYNC=1
	w default.h.do 'echo made'
	w t.do 'echo "t: $$.h" >d' 'redo-ifchange --depfile d'
	fails redo-ifchange t
	says 'giving up on t'
}
