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
