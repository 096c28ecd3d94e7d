# shellcheck shell=sh disable=SC2016
# bootstrap/do: building with no redo, and taking turns with it.

# in_each_shell FUNCTION: runs it on an empty project with a ./do that each shell reads, for every call too.
in_each_shell() {
	need dash bash mksh busybox
	for shell_ in dash bash mksh 'busybox sh'; do
		afresh
		install_do "$shell_"
		"$1"
		tidy
	done
}

# path_of TOOL: in busybox, `command -v` gives no path.
path_of() {
	rest_=$PATH:
	until [ -x "${rest_%%:*}/$1" ] || [ -z "$rest_" ]; do rest_=${rest_#*:}; done
	echo "${rest_%%:*}/$1"
}

install_do() {
	# shellcheck disable=SC2086 # The shell may be two words.
	set -- $1
	sed "1s|.*|#!$(path_of "$1") ${2-}|" "$TOP/bootstrap/do" >'do'
	chmod +x 'do'
}

# boot ARGUMENT...: ./do, with no redo on PATH.
boot() { PATH=${PATH#"$BIN":} "$HERE/do" "$@"; }

nothing_saved() { equal "$(find . -name '*.orig*')" ''; }

# A project with each kind of output.
kinds() {
	w src 1
	rule file.do 'redo-ifchange src' 'cat src'
	rule link.do 'redo-ifchange src' 'ln -s "to$(cat src)" $3'
	rule tree.do 'redo-ifchange src' 'mkdir $3' 'cp src $3/v'
	rule pair.do 'redo-ifchange src' 'cp src "$(redo-output sub/extra)"' 'cat src'
	w sub/extra.do 'redo-ifchange ../pair'
	rule all.do 'redo-ifchange file link tree sub/extra'
}
all_hold() { equal "$(cat file tree/v pair sub/extra | xargs) $(readlink link)" "$1 $1 $1 $1 to$1"; }

test_targets_are_built_from_scratch_and_once() { in_each_shell from_scratch; }
from_scratch() {
	w src 1
	copy_rule lib src
	rule default.app.do 'redo-ifchange lib' 'cat lib >$3'
	rule all.do 'redo-ifchange a.app b.app'
	ok boot
	ran all a.app lib b.app
	w src 2
	ok boot -j 4 a.app lib a.app
	ran a.app lib
	is a.app 2
}

test_redo_in_a_script_and_a_clean_build_again() {
	install_do sh
	rule a.do 'echo a'
	rule all.do 'redo-ifchange a'
	w clean.do 'rm a'
	w twice.do 'redo' 'redo a' 'redo a' 'rm a' 'redo-ifchange a a'
	ok boot all clean all
	ran all a all a
	ok boot twice
	ran a a a
}

test_rules_are_found_and_called_as_by_redo() { in_each_shell rule_search; }
rule_search() {
	for file in default.do default.o.do x/default.b.o.do x/own.o.do; do w "$file" 'echo "$0 $1 $2 $3 ${PWD#"$HERE"}"'; done
	ln -s x via
	ok boot via/a.b.o x/own.o new/deep/../c.o plain
	is x/a.b.o './default.b.o.do a.b.o a a.b.o.redo.tmp /x'
	is x/own.o './own.o.do own.o own.o own.o.redo.tmp /x'
	is new/c.o './default.o.do new/c.o new/c new/c.o.redo.tmp '
	is plain './default.do plain plain plain.redo.tmp '
	REDO_TOP_DIR=x fails boot x/d.o
	unset REDO_TOP_DIR
	w x/.redo/top
	fails boot x/d.o
	says 'x/d.o does not exist, and has no rule'
}

test_the_first_line_chooses_the_interpreter() { in_each_shell first_lines; }
first_lines() {
	w awk.do '#!/usr/bin/env awk -f' 'BEGIN { system("redo-ifchange direct"); print ARGV[1] }'
	w direct.do '#!/bin/sh' 'false' 'echo on'
	w plain.do 'false' 'echo on'
	w strict.do '#!/bin/sh -' 'false' 'echo on'
	printf '\357\273\277#!/bin/sh\r\necho "$0"\r\n' >dos.do
	printf 'echo a\recho b\r' >mac.do
	chmod +x direct.do plain.do
	ln -s /bin/echo binary.do
	ok boot awk dos binary
	equal "$(cat awk direct dos binary | xargs)" 'awk on ./dos.do binary binary binary.redo.tmp'
	fails boot plain
	fails boot strict
	fails boot mac
	says 'bare CR'
}

test_a_failure_leaves_the_old_outputs() { in_each_shell failures; }
failures() {
	w a.do 'echo old >"$(redo-output b)"' 'echo old'
	ok boot a
	rule a.do 'echo new >"$(redo-output b)"' 'echo new >$3' 'exit 7'
	rule all.do 'redo-ifchange a || redo-ifchange a'
	rule later.do
	fails boot all later
	says 'a.do exited with 7'
	ran all a
	equal "$(cat a b | xargs)" 'old old'
}

test_a_script_has_one_output_or_none() {
	install_do sh
	w a.do 'echo old >"$(redo-output b)"' 'echo old'
	ok boot a
	w a.do 'echo new >$3' 'echo new'
	fails boot a
	says 'both \$3 and standard output'
	w a.do 'redo-output b >&2' 'echo new'
	fails boot a
	says 'b was declared'
	w c.do 'redo-ifchange a' 'echo new >"$(redo-output b)"'
	w a.do 'echo old >"$(redo-output b)"' 'echo old'
	fails boot c
	says 'b has two makers'
	equal "$(cat a b | xargs)" 'old old'
	w a.do :
	ok boot a
	no test -e a -o -e b
	prints ./.redo/b.orig find . -name '*.orig*'
}

test_bad_input_is_a_clear_error() { in_each_shell bad_input; }
bad_input() {
	w a.do 'redo-ifchange b'
	w b.do 'redo-ifchange a'
	fails boot a
	says 'cycle: a -> b -> a'
	no boot no/such 2>&-
	fails boot no/such
	says 'no/such does not exist, and has no rule'
	no test -e no
	w itself.do 'echo 1 >$1'
	fails boot itself
	says 'changed \$1 itself'
	mkfifo pipe.do
	fails boot pipe
	says 'not a regular file'
	rule install.do
	exits 2 boot install DESTDIR=x
	exits 2 boot -n install
	ran
}

test_scripts_have_every_command() { in_each_shell commands; }
commands() {
	w 'sub/a b$#.h.do' 'echo header'
	w sub/list "x.o: \\" ' a\ b$$\#.h list' '' 'list:' '# env-dep:CC'
	w all.do 'cd sub' 'redo-always' 'redo-ifenv CC' 'echo 1 | redo-stamp' 'redo-ifcreate absent' \
		'if redo-ifcreate list; then exit 1; fi' 'redo-ifchange --depfile list' 'mkdir "$(redo-output made)"' \
		'echo "$REDO_ROOT $REDO_PARENT_TARGET $target $path $name ${LC_ALL-none}"'
	(export target=1 path=2 name=3 && unset LC_ALL && ok boot)
	is 'sub/a b$#.h' header
	equal "$(xargs <all)" "$HERE $HERE/all 1 2 3 none"
	test -d sub/made
}

test_a_script_that_read_a_stale_target_runs_again() { reads_too_early gen.h; }
test_a_script_that_read_a_stale_referent_runs_again() { reads_too_early link; }

# reads_too_early NAME: two scripts read gen.h by this name. Only the one that has not asked for it first is repeated.
reads_too_early() {
	install_do sh
	w src 1
	copy_rule gen.h src
	ln -s gen.h link
	rule late.do "cat $1" "echo 'late: $1' >d" 'redo-ifchange --depfile d'
	rule early.do "redo-ifchange $1" "cat $1" "echo 'early: $1 gen.h' >d" 'redo-ifchange --depfile d'
	ok boot gen.h
	w src 2
	ok boot late
	is late 2
	w src 3
	ok boot early
	ran gen.h late gen.h late early gen.h
}

test_asking_for_a_link_builds_its_referent() { in_each_shell referents; }
referents() {
	copy_rule made src
	mkdir sub
	ln -s ../made sub/first
	ln -s sub/first second
	copy_rule t second
	for value in 1 2; do
		w src "$value"
		ok boot t
		ran t made
		is t "$value"
	done
	w made.do 'exit 3'
	fails boot second
	says 'made failed'
}

test_a_catch_all_builds_a_referent_only_if_it_has_before() {
	install_do sh
	rule default.do 'echo made'
	ln -s made link
	ok boot link
	ran
	ok boot made
	ok boot link
	ran made made
}

test_a_link_back_to_an_asker_is_no_cycle() {
	install_do sh
	ln -s top link
	rule t.do 'redo-ifchange link' 'echo t'
	copy_rule top t
	ok boot top
	ran top t
}

test_a_rule_that_links_to_a_generated_rule_follows_it() {
	install_do sh
	w src 'echo 1'
	copy_rule script src
	ln -s script t.do
	ok boot script t
	w src 'echo 2'
	ok boot t
	is t 2
}

test_calls_at_once_build_serially() { in_each_shell calls_at_once; }
calls_at_once() {
	rule lib.do 'echo lib'
	w default.x.do 'mkdir busy' 'redo-ifchange lib' 'cat lib' 'rmdir busy'
	w all.do 'for n in 1 2 3; do redo-ifchange $n.x & done' 'wait' 'cat 1.x 2.x 3.x'
	ok boot
	is all lib lib lib
	ran lib
}

test_calls_at_once_never_hang() {
	install_do sh
	w a.do 'redo-ifchange b'
	w b.do 'redo-ifchange a'
	w all.do 'redo-ifchange a & redo-ifchange b || { wait; exit 1; }'
	fails boot
	says cycle
	w a.do 'until [ -s "$SIDE/call" ]; do sleep 0.01; done' 'kill -KILL "$(cat "$SIDE/call")"'
	w b.do 'echo b'
	w all.do 'redo-ifchange a & echo $! >"$SIDE/call"' 'wait' 'redo-ifchange b' \
		'while [ -e .redo/a.dep ]; do sleep 0.01; done'
	ok boot
	is b b
}

test_a_source_is_never_built_over() { in_each_shell sources; }
sources() {
	w main.c mine
	w own mine
	w folder/file mine
	rule default.do 'echo generated'
	rule own.do 'echo generated'
	w all.do 'redo-ifchange main.c folder' 'redo own'
	ok boot all main.c
	says 'own counts as a source'
	ran
	fails boot folder
	w extra.do 'echo generated >"$(redo-output main.c)"'
	fails boot extra
	says 'main.c is a source'
	equal "$(cat main.c own folder/file | sort -u)" mine
	nothing_saved
}

test_a_script_that_made_no_file_leaves_no_claim_to_its_name() {
	install_do sh
	w default.do 'test $1 = virtual'
	fails boot virtual failed
	w virtual mine
	w failed mine
	ok boot virtual failed
	ok redo-ifchange virtual failed
	equal "$(cat virtual failed | sort -u)" mine
	nothing_saved
}

test_any_name_works() { in_each_shell odd_names; }
odd_names() {
	name=$(printf -- '-a *\\n\n\377\t"$x'\''=%%s\n.') && name=${name%.}
	mkdir "./$name"
	w default.do 'redo-ifchange src' 'cat src >"$(redo-output -- "$1/../${1##*/}+")"' 'cat src >"./$3"'
	w src 1
	ok redo -- "$name/$name"
	w src 2
	ok boot -- "$name/$name"
	w src 3
	ok boot -- "$name/$name+"
	is "./$name/$name" 3
	is "./$name/$name+" 3
	nothing_saved
}

test_its_own_outputs_are_replaced_without_ado() {
	install_do sh
	kinds
	ok boot
	w src 2
	ok boot
	all_hold 2
	nothing_saved
}

test_an_edit_is_never_lost() { in_each_shell edits; }
edits() {
	kinds
	ok boot
	edit_outputs
	ok boot
	edits_are_kept
}
edit_outputs() {
	for file in file sub/extra tree/note; do w "$file" mine; done
	ln -sf mine link
	w src 3
}
edits_are_kept() {
	says 'file was modified' 'link was modified' 'extra was modified' 'kept as .redo/tree.orig'
	equal "$(cat file sub/extra .redo/tree.orig/note pair tree/v | xargs) $(readlink link)" 'mine mine mine 3 3 mine'
}

test_it_takes_turns_with_redo() { in_each_shell turns; }
turns() {
	kinds
	ok redo
	w src 2
	ok boot
	all_hold 2
	equal "$(find . -name '*.orig*')" ./.redo/tree.orig
	# What redo saw last is back, but the outputs are not.
	w src 1
	ok redo
	all_hold 1
	prints '' find . -name '*.orig*' ! -type d
}

test_an_edit_to_what_redo_built_is_kept() {
	install_do sh
	kinds
	ok redo
	edit_outputs
	ok boot
	edits_are_kept
	ok boot pair
	is sub/extra mine
	rm file
	ok boot file
	is file 3
}

test_an_edit_that_redo_has_kept_stays() {
	install_do sh
	kinds
	ok redo pair
	w sub/extra mine
	w src 2
	ok redo pair
	ok boot pair
	is sub/extra mine
	w sub/extra 1
	ok boot pair
	is sub/extra 2
	nothing_saved
}

test_redo_loses_no_edit_to_what_was_bootstrapped() {
	install_do sh
	kinds
	ok boot
	edit_outputs
	ok redo
	all_hold 3
	equal "$(cat .redo/file.orig sub/.redo/extra.orig .redo/tree.orig/note | xargs)" 'mine mine mine'
	equal "$(readlink .redo/link.orig)" mine
}

test_redo_knows_the_maker_of_a_bootstrapped_extra_output() {
	install_do sh
	kinds
	rm sub/extra.do
	ok boot pair
	forget
	w src 2
	ok redo-ifchange sub/extra
	ran pair
	is sub/extra 2
	runs '' sub/extra
	nothing_saved
}

test_redo_removes_a_bootstrapped_output_that_is_no_longer_written() {
	install_do sh
	kinds
	ok boot
	for name in file link pair; do w "$name.do" :; done
	ok redo-ifchange file link pair
	prints '' find . -name file -o -name link -o -name pair -o -name extra
	# Its rule's text has changed, so the extra output may be a source now.
	prints ./sub/.redo/extra.orig find . -name '*.orig'
}

test_redo_leaves_an_edited_output_that_is_no_longer_written() {
	install_do sh
	kinds
	ok boot
	edit_outputs
	for name in file link pair; do w "$name.do" :; done
	ok redo-ifchange file link pair
	equal "$(cat file sub/extra | xargs) $(readlink link)" 'mine mine mine'
	no test -e pair
}

test_redo_runs_again_what_has_had_side_effects_since() {
	install_do sh
	w src 1
	w marker.do 'redo-ifchange src' 'cp src side' 'grep -q 1 src' ': >$3'
	ok redo marker
	w src 2
	fails boot marker
	w src 1
	ok redo-ifchange marker
	is side 1
}

test_redo_base_is_the_root_unless_the_user_has_set_it() {
	install_do sh
	w sub/default.x.do 'echo "$REDO_BASE"'
	w all.do 'redo-ifchange sub/a.x' 'REDO_ROOT=$PWD/sub redo-ifchange sub/b.x'
	ok boot
	is sub/a.x "$HERE"
	is sub/b.x "$HERE/sub"
	ok env REDO_BASE="$HERE" ./do
	is sub/b.x "$HERE"
	ok env REDO_BASE=mine ./do
	is sub/a.x mine
}

test_a_depfile_may_name_what_has_gone() { in_each_shell gone_from_depfile; }
gone_from_depfile() {
	rule default.do 'exit 1'
	rule default.h.do 'echo header'
	w pair.do 'echo extra >"$(redo-output extra)"' 'echo pair'
	ok boot pair
	rm extra
	w app.do 'echo "app: $TMPDIR/gone.o $PWD/gone $3.lto.h $3/in.h made.h extra" >d' 'redo-ifchange --depfile d'
	ok boot app
	no grep '^do:' "$ERR"
	ran made.h
	is extra extra
}

test_a_depfile_that_may_be_misread_says_so() {
	install_do sh
	w app.do 'redo-ifchange --depfile d'
	w 'my libs/f.a' 1
	w d 'app: my libs/f.a'
	ok boot app
	says 'd names my, which is not there'
	printf 'app: a b\ra:\rb:\r' >d
	fails boot app
	says 'd is not a depfile'
}

test_a_script_that_writes_its_target_fails_each_time() { in_each_shell writes_its_target; }
writes_its_target() {
	w default.x.do 'cp src $1'
	w all.do 'redo-ifchange a.x'
	for value in 1 1 22; do
		w src "$value"
		fails boot
		says 'changed \$1 itself'
	done
	w default.x.do 'test -e $1 || cp src $1'
	ok boot
	is .redo/a.x.orig 22
	fails boot
}

test_what_a_script_writes_in_place_is_no_old_output() { in_each_shell same_bytes_in_place; }
same_bytes_in_place() {
	w src 1
	w file.do 'cp -p src $3'
	w tree.do 'mkdir $3' 'cp -p src $3'
	ok boot file tree
	next_tick
	w file.do 'cp -p src $1'
	w tree.do 'cp -p src $1'
	fails boot file
	ok boot tree
	equal "$(cat file tree/src | xargs)" '1 1'
	nothing_saved
}

test_a_folder_that_a_catch_all_fills_stays_its_target() {
	install_do sh
	w default.do 'redo-ifchange src' 'mkdir -p $1' 'grep -v error src >$1/index'
	w all.do 'redo-ifchange site'
	for first in 'fails boot' 'ok boot' 'ok redo'; do
		rm -rf .redo site
		case $first in fails*) w src error ;; *) w src 1 ;; esac
		$first
		for value in 2 3; do
			w src error
			fails boot
			w src "$value"
			ok boot
			is site/index "$value"
		done
		w src 4
		ok redo
		is site/index 4
	done
	nothing_saved
}

test_a_slip_on_a_source_folder_leaves_no_trace() {
	install_do sh
	mkdir src
	w default.do 'exit 1'
	w all.do 'redo-ifchange src'
	fails boot src
	ok boot
}

test_a_failed_maker_fails_its_extra_outputs() {
	install_do sh
	w src 1
	w pair.do 'grep -v error src >"$(redo-output extra)"' 'echo pair'
	ok boot pair
	w src error
	w default.do :
	fails boot extra
	fails boot extra
	w extra.do 'redo-ifchange pair || :'
	fails boot extra
	says 'extra is made by pair, which has failed'
	is extra 1
	w extra.do 'redo-ifchange pair || echo own'
	ok boot extra
	is extra own
}

test_a_folder_for_a_file_or_the_reverse_is_a_source() {
	for builder in boot redo; do
		afresh
		install_do sh
		w default.do 'case $1 in' 'tree) mkdir $3 ;;' 'file) echo made ;;' \
			'pair) echo made >"$(redo-output extra)"; echo made ;;' 'esac'
		w all.do 'redo-ifchange file tree extra'
		ok "$builder" file tree pair
		rm -r file tree extra
		for file in file/f tree extra/f; do w "$file" mine; done
		rule default.do
		ok boot
		ran
		ok boot pair
		equal "$(cat file/f tree extra/f | sort -u)" mine
		no test -e .redo/extra.dep
		rule file.do 'exit 1'
		fails boot file
		ran pair file
		is file/f mine
	done
}

# drops 'SAVED...' CHANGE: after either program has built a and its extra output, this command makes default.do write
# neither. Both go, and only these are kept.
drops() {
	for builder in boot redo; do
		afresh
		install_do sh
		w want yes
		w input 1
		w text 'redo-ifchange want' 'if grep -q yes want; then' 'redo-ifchange input' \
			'echo made >"$(redo-output extra)"' 'echo made' 'fi'
		cp text "${3-default.do}"
		ok "$builder" a
		w want no
		eval "$2"
		ok boot a
		no test -e a -o -e extra
		equal "$(find . -name '*.orig*' | sed 's|.*/||' | sort | xargs)" "$1"
		for copy in $1; do says "kept as .redo/$copy"; done
	done
}

test_a_rule_that_stops_writing_by_itself_removes_its_outputs() {
	drops '' :
	drops '' : a.do
}

test_an_output_that_may_be_a_source_now_is_saved() {
	drops 'a.orig extra.orig' 'echo : >>default.do'
	drops 'a.orig extra.orig' 'rm input'
	drops 'a.orig extra.orig' 'mv a.do default.do' a.do
	drops extra.orig 'echo : >>a.do' a.do
	drops extra.orig 'rm input' a.do
}

test_a_record_that_names_no_rule_is_understood() {
	install_do sh
	w default.do 'echo 1'
	ok boot a b
	for name in a b; do
		grep -v '^by ' ".redo/$name.dep" >record
		mv record ".redo/$name.dep"
	done
	w default.do 'test $1 = b || echo 2'
	ok boot a b
	is a 2
	prints ./.redo/b.orig find . -name '*.orig*'
}

# A folder output, in which other rules build further targets.
nested() {
	w src 1
	w gen.do 'mkdir $3 $3/empty' 'cp src $3/a.in'
	w default.up.do 'redo-ifchange gen/a.in' 'cat gen/a.in'
	w default.step.do :
	w all.do 'redo-ifchange gen' 'redo-ifchange gen/a.up gen/empty/b.up gen/new/c.up gen/new/d.step'
}

test_targets_in_a_folder_output_go_with_it() { in_each_shell nested_targets; }
nested_targets() {
	nested
	ok boot
	w src 2
	ok boot
	is gen/new/c.up 2
	nothing_saved
	w gen/a.up mine
	ok boot
	is .redo/gen.orig/a.up mine
}

test_a_hash_of_all_of_a_folder_is_understood() {
	need sha256sum
	install_do sh
	w tree/sub/file 1
	hash=$(cd tree && { find . && sha256sum ./sub/file; } | sort | sha256sum)
	w .redo/tree.dep bootstrap "was T${hash%% *} tree" end
	w tree.do 'mkdir $3'
	ok boot tree
	no test -e tree/sub
	nothing_saved
}

test_cleanup_removes_every_kind_of_output() { in_each_shell cleans; }
cleans() {
	nested
	mv all.do inner.do
	kinds
	w .made.do.do 'echo "echo made"'
	w clean.do 'redo-cleanup targets >"$SIDE/removed"'
	find . -type f | sort >"$SIDE/sources"
	ok boot all inner .made.do .made clean
	equal "$(find . ! -type d ! -name .gitignore | sort)" "$(cat "$SIDE/sources")"
	no test -e gen -o -e tree
	grep -qx sub/extra "$SIDE/removed"
	ok boot all clean all
	all_hold 1
}

test_cleanup_spares_what_it_cannot_make_again() {
	for builder in boot redo; do
		afresh
		install_do sh
		kinds
		for name in orphan inherited.x default.o; do w "$name.do" 'echo made'; done
		ok "$builder" all orphan inherited.x a.o
		rm orphan.do inherited.x.do
		w default.x.do 'exit 1'
		edit_outputs
		w clean.do 'redo-cleanup targets >&2'
		ok boot clean
		says 'file is spared' 'inherited.x is spared'
		no test -e pair -o -e a.o
		equal "$(cat file sub/extra tree/note orphan inherited.x | xargs) $(readlink link)" 'mine mine mine made made mine'
		test -e .redo/inherited.x.dep
		ok boot pair
		is sub/extra mine
	done
}

test_cleanup_keeps_to_its_folder_its_word_and_finished_targets() {
	install_do sh
	kinds
	ok boot
	w sub/own.do 'redo-cleanup targets >&2' 'test ! -e extra' 'test -e own || echo first'
	ok boot sub/own
	is pair 1
	w sub/own.do 'redo-cleanup targets >&2' 'cat own'
	ok boot sub/own
	is sub/own first
	w clean.do 'redo-cleanup full'
	fails boot clean
	says 'usage: redo-cleanup targets'
}

test_what_redo_has_forgotten_is_a_source() {
	install_do sh
	rule default.do 'echo made'
	w all.do 'redo-ifchange file folder'
	for name in file folder; do w ".redo/$name.dep" 'tinyredo 4' 'source   - 00000000 0' 'head 0' end; done
	w file mine
	mkdir folder
	ok boot
	ran
	nothing_saved
}

test_a_failure_says_how_to_make_a_former_output_a_source() {
	install_do sh
	w a.md 1
	w default.html.do 'redo-ifchange $2.md' 'grep -v error $2.md'
	w b.html.do 'echo b'
	ok boot a.html b.html
	w a.md error
	fails boot a.html
	no says 'source now'
	rm a.md b.html.do
	for name in a.html b.html; do
		fails boot $name
		says "if $name is a source now, delete .redo/$name.dep"
		rm .redo/$name.dep
		ok boot $name
	done
	equal "$(cat a.html b.html | xargs)" '1 b'
}

test_a_strange_record_has_the_file_saved() {
	install_do sh
	w a.do 'echo new'
	for header in GOREDO 'tinyredo 2' 'tinyredo 99'; do
		w .redo/a.dep "$header"
		w a "$header"
		ok boot a
		is a new
	done
	equal "$(cat .redo/a.orig .redo/a.orig.1 .redo/a.orig.2 | xargs)" 'GOREDO tinyredo 2 tinyredo 99'
}

test_a_generated_rule_and_a_hard_link_are_not_stale() {
	install_do sh
	w src 'echo 1'
	w a.do.do 'redo-ifchange src' 'cat src'
	w b.do 'redo-ifchange src' 'ln src $3'
	ok boot a.do a b
	w src 'echo 2'
	w next 'echo 3'
	ok boot b
	mv next src
	ok boot a b
	is a 3
	is b 'echo 3'
}

test_a_signal_leaves_the_tree_in_order() { in_each_shell signalled; }
signalled() {
	need setsid
	w a.do 'echo old'
	ok boot a
	w a.do 'echo new >$3' 'kill -TERM 0'
	w all.do 'redo-ifchange a'
	exits 143 setsid ./do
	tidy
	is a old
	w a mine
	ok boot a
	says 'a was modified'
}

test_after_a_kill_nothing_passes_for_a_source() {
	need setsid
	install_do sh
	w a.do 'echo half >$1' 'kill -KILL 0'
	no setsid ./do a
	w a.do 'echo whole'
	ok boot a
	is a whole
	is .redo/a.orig half
}

test_a_rule_of_another_user_in_an_open_folder_is_refused() {
	need_root
	install_do sh
	rule default.do
	chown 65534 default.do
	chmod 1777 .
	fails boot a
	says 'anyone can write'
	ran
}

test_busybox_alone_is_enough() {
	need busybox
	mkdir "$SIDE/bin"
	busybox --install -s "$SIDE/bin"
	install_do 'busybox sh'
	kinds
	ok env PATH="$SIDE/bin" ./do
	edit_outputs
	ok env PATH="$SIDE/bin" ./do
	edits_are_kept
}

test_it_needs_neither_bin_sh_nor_tmp() {
	need busybox chroot
	need_root
	mkdir tools dev
	cp "$(path_of busybox)" tools
	chroot . /tools/busybox true || skip 'cannot chroot, or busybox is not static'
	for tool in cat chmod ln mkdir mktemp mv rm sed sh sha256sum; do ln -s busybox "tools/$tool"; done
	: >dev/null
	mkdir project
	cp "$TOP/bootstrap/do" project
	w project/a.do 'echo a'
	w project/all.do 'redo-ifchange a' 'cat a'
	ok env -i PATH=/tools "$(path_of chroot)" . sh -c 'cd project && sh do'
	is project/all a
}

test_cksum_will_do_but_proves_no_edit() {
	mkdir "$SIDE/bin"
	for tool in awk cat chmod cksum find grep ln mkdir mktemp mv rm sed; do ln -s "$(path_of $tool)" "$SIDE/bin"; done
	install_do sh
	w a.do 'echo $$'
	ok env PATH="$SIDE/bin" ./do a
	ok env PATH="$SIDE/bin" ./do a
	nothing_saved
	w a mine
	ok env PATH="$SIDE/bin" ./do a
	is .redo/a.orig mine
}

test_the_c_example_builds_and_cleans() {
	need cc
	cp -R "$TOP"/examples/c/. "$TOP/bootstrap/do" .
	ok boot
	./hello | grep Hello
	ok boot clean
	no test -e hello -o -e main.o -o -e version.h
}

test_the_parser_example_builds() {
	need cc bison
	cp -R "$TOP"/examples/parser/. "$TOP/bootstrap/do" .
	for _ in 1 2; do ok boot; done
	equal "$(echo '2 * (3 + 4)' | ./calc)" 14
	nothing_saved
}
