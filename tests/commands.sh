# shellcheck shell=sh disable=SC2016
# The command line, and the one binary's many names.

test_redo_defaults_to_all_only_at_top_level() {
	rule all.do redo redo-ifchange
	ok redo
	ran all
	ok redo-ifchange
	ran
}

test_redo_runs_in_order_and_stops_at_a_failure() {
	rule default.do '[ "$1" != bad ]' 'echo x'
	fails redo b a b bad c
	ran b a b bad
	fails redo --keep-going bad c
	ran bad c
}

test_redo_records_no_dependency() {
	w src 1
	rule u.do 'redo-ifchange src' 'cat src'
	rule t.do 'redo u' 'echo t'
	redo t
	w src 2
	forget
	redo-ifchange t
	ran
}

test_force_builds_only_the_named() {
	rule u.do 'echo u'
	rule t.do 'redo-ifchange u' 'echo t'
	redo t
	forget
	redo-ifchange -f t
	ran t
}

test_wrong_usage_exits_2() {
	exits 2 redo --bogus
	says 'unknown flag --bogus' usage
	exits 2 redo -jx
	exits 2 redo-whichdo
	exits 2 redo-always extra
	exits 2 redo-cleanup everything
	exits 2 env REDO_INODE_TRUST=maybe redo
	says REDO_INODE_TRUST
	exits 2 env REDO_MAKE=nmake redo
	fails redo -C nowhere
	says nowhere
	fails redo ''
}

test_script_commands_refuse_to_run_outside_one() {
	for command in redo-always redo-stamp 'redo-ifcreate x' 'redo-ifenv X' 'redo-output x'; do
		# shellcheck disable=SC2086
		fails $command
		says 'inside a .do script'
	done
	fails env REDO_JOB=/nowhere/job redo-ifchange x
	says REDO_JOB
}

test_folder_flag_and_dashes() {
	w sub/default.do 'echo "$1"'
	ok redo -C sub -no-progress -- -t
	is sub/-t -t
	[ ! -s "$ERR" ]
}

test_a_variable_of_0_or_nothing_is_off() {
	w t.do 'echo noise >&2'
	ok env REDO_SILENT=0 REDO_NO_PROGRESS= redo t
	says noise '^redo t'
}

test_lone_binary_finds_its_own_commands() {
	mkdir ../lone
	cp "$BIN/redo" ../lone/tinyredo
	w ../other/redo-ifchange '#!/bin/sh' 'exit 9'
	chmod +x ../other/redo-ifchange
	w u.do 'echo u' 'redo-always'
	w sub/t.do 'redo-ifchange ../u' 'redo ../u' 'cat ../u'
	PATH=$SIDE/other:/usr/bin:/bin ../lone/tinyredo -C sub t
	is sub/t u
	tidy
}

test_path_is_left_alone_when_the_links_are_on_it() {
	w t.do 'echo "$PATH"'
	redo t
	is t "$PATH"
}

test_symlinks() {
	mkdir a b
	cp "$BIN/redo" a
	(cd a && ./redo --symlinks && ./redo --symlinks)
	equal "$(readlink a/redo-ifchange)" redo
	equal "$(ls a)" "$(ls "$BIN")"
	a/redo --symlinks c/d
	c/d/redo-ood --help | grep -q 'usage: redo-ood'
	w b/redo-log mine
	fails a/redo --symlinks b
	is b/redo-log mine
}

test_closed_standard_descriptors_do_not_reach_records() {
	rule t.do 'echo t'
	redo-ifchange t <&- >&- 2>&-
	ok redo-ifchange t
	quiet
	ran t
}

test_every_command_and_flag_is_in_the_help_and_the_manual() {
	sed 's/\\-/-/g; s/ Fl / -/g; s/^\.Fl /-/' "$TOP/redo.1" >manual
	redo --help >top
	for link in "$BIN"/*; do
		name=${link##*/}
		grep -qw -e "$name" top
		grep -q "^\.It Nm $name\( \|$\)" manual
		"$name" --version | grep -q '^tinyredo [0-9]'
		"$name" -h >own
		grep -q "^usage: $name" own
		cat own >>help
	done
	flags=$(grep -o '"-[-a-z0-9A-Z, ]*"' "$TOP/src/options.rs" | sed -n '1,/--version/p' | tr -s '", ' '\n' | grep '^-')
	[ "$(echo "$flags" | wc -l)" -gt 20 ]
	for flag in $flags; do
		grep -Eq -e " $flag( |,)" help
		grep -Eq -e "^\.It( .*)? $flag( |$)" manual
	done
	variables=$(cat "$TOP"/src/*.rs | grep -o '"\(REDO_[A-Z][A-Z_]*\|NO_COLOR\)"' | tr -d '"' | sort -u)
	for variable in $variables; do grep -qw "Ev $variable" manual; done
}

test_manual_is_clean() {
	need mandoc
	mandoc -Tlint "$TOP/redo.1" >lint || :
	is lint
}
