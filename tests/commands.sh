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

snapshot() { find . "$TMPDIR" -exec stat -c '%n %i %s %y %z' {} + | sort; }

test_a_dry_run_says_what_would_run_and_writes_nothing() {
	w src 1
	rule u.do 'redo-ifchange src' 'cat src'
	rule same.do 'echo same'
	rule all.do 'redo-ifchange u same' 'cat u'
	before=$(snapshot)
	prints 'will run: all: asked for by redo or -f' redo -n
	prints 'will run: u: never built' redo-ifchange -n -j2 -k u
	equal "$(snapshot)" "$before"
	ran
	redo
	forget
	touch src
	before=$(snapshot)
	prints '' redo-ifchange -n all
	for command in redo 'redo-ifchange -f'; do
		$command -n same >../out
		grep -q '^will run: same: ' ../out
	done
	equal "$(snapshot)" "$before"
	w src 2
	before=$(snapshot)
	redo-ifchange -n all u >../out
	sort -o ../out ../out
	is ../out 'may run: all <- u <- src: content changed' 'will run: u <- src: content changed'
	equal "$(snapshot)" "$before"
	ran
}

test_the_flags_of_apenwarr_redo() {
	w u.do ': inner'
	w t.do ': outer $1' 'redo-ifchange u' 'echo noise >&2'
	ok redo --xtrace t
	says '^+ : outer t$'
	no says inner
	for flag in -v --verbose; do
		ok redo "$flag" t
		says '^: outer $1$'
		no says inner
	done
	for flag in --debug --debug-locks --debug-pids; do
		ok redo "$flag" t
		says '^redo\[[0-9]*\]: .*locked t'
	done
	ok redo --no-details t
	quiet
	ok redo-ifchange --no-log --no-pretty -k t
	says '^noise$' '^redo t'
	equal "$(redo-log -u t)" "$(redo-log t)"
	for command in redo redo-ifchange redo-log; do "$command" --help; done >help
	no grep -E -e '--(xtrace|verbose|debug|no-details|no-log|no-pretty)| -[uv][ ,]' help
}

test_wrong_usage_exits_2() {
	exits 2 redo --bogus
	says 'unknown flag --bogus' usage
	exits 2 redo -jx
	exits 2 redo -l high
	exits 2 env REDO_LOAD=high redo
	says REDO_LOAD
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
	flags=$(grep -Eo '^  -[^ ,]+(, -[^ ]+)*' help | tr -s ', ' '\n' | grep '^--*[^-]' | sort -u)
	[ "$(echo "$flags" | wc -l)" -gt 20 ]
	for flag in $flags; do grep -Eq -e "^\.It( .*)? $flag( |$)" manual; done
	variables=$(grep -rho '"\(REDO_[A-Z][A-Z_]*\|NO_COLOR\)"' "$TOP/src" | tr -d '"' | sort -u)
	[ "$(echo "$variables" | wc -l)" -gt 15 ]
	for variable in $variables; do grep -qw "Ev $variable" manual; done
}

test_manual_is_clean() {
	need mandoc
	# Whether the pages that they refer to are installed is no matter.
	mandoc -Tlint "$TOP/redo.1" "$TOP/docs/redo-dep.5" | grep -v 'referenced manual not found' >lint || :
	is lint
}

test_an_assignment_among_the_targets_is_refused_before_anything_runs() {
	rule install.do :
	for command in redo redo-ifchange 'redo -j2' 'redo --keep-going' 'redo -n'; do
		for operand in DESTDIR=stage DESTDIR=/no/such/stage DESTDIR=; do
			# shellcheck disable=SC2086
			fails $command install "$operand"
			says "$operand ${command%% *}"
			ran
		done
	done
	w all.do 'redo install DESTDIR=stage'
	fails redo
	ran
}

test_a_name_with_an_equals_sign_may_be_a_file_or_have_a_rule() {
	w A=file
	rule B=own.do 'echo own'
	rule default.x.do 'echo x'
	ok redo-ifchange A=file B=own C=1.x
	quiet
	ran B=own C=1.x
}
