# shellcheck shell=sh disable=SC2016
# redo-cleanup beside builds, damaged state, and what a maker's many outputs cost.

export REDO_NO_SYNC=1

test_cleanup_leaves_an_inherited_file_and_its_record() {
	w m.do 'echo x >"$(redo-output x)"' 'echo m'
	redo m
	rm m.do
	w default.do 'echo heir'
	ok redo-cleanup targets full
	says 'm is left in place: the rule that wrote it is gone' 'x is left in place'
	redo-cleanup full
	prints 'm x' cat m x
	redo-ifchange m
	is m heir
}

test_cleanup_says_what_it_spares_and_keeps_those_records() {
	w default.x.do 'echo made'
	w default.d.do 'mkdir "$3"' 'echo made >"$3/f"'
	w lost.do 'echo made'
	redo edited.x plain.x altered.d added.d lost
	rm lost.do
	for file in edited.x altered.d/f added.d/new; do w "$file" mine; done
	ok redo-cleanup targets full
	says 'edited.x is left in place: .*modified' 'altered.d is left in place: .*modified' \
		'added.d is left in place: it holds added.d/new' 'lost is left in place: its rule is gone'
	no says plain.x
	prints 'added.d.dep altered.d.dep edited.x.dep lost.dep' ls .redo
}

test_a_file_that_has_lost_its_rule_does_not_go_with_the_folder_around_it() {
	w d.do 'mkdir "$3"' 'echo made >"$3/f"'
	w default.x.do 'echo inner'
	redo d d/a.x
	rm default.x.do
	ok redo-cleanup targets
	says 'd is left in place: it holds d/a.x'
	redo d
	is .redo/d.orig/a.x inner
}

test_cleanup_spares_a_folder_that_gains_a_file_meanwhile() {
	need strace
	w a.do 'echo a'
	w d.do 'mkdir "$3"' 'echo made >"$3/f"'
	redo a d
	: >../trace
	strace -f -o ../trace -P "$HERE/a" -e 'inject=?unlink,unlinkat:signal=STOP:when=1' redo-cleanup targets &
	eventually grep -q 'stopped by SIGSTOP' ../trace
	w d/new mine
	kill -s CONT "$(sed -n 's/ .*stopped by SIGSTOP.*//p' ../trace | head -n 1)"
	wait $!
	prints 'mine made' cat d/new d/f
}

test_forget_refuses_a_folder_that_holds_the_project() {
	fails redo-cleanup forget ..
	says 'cannot forget'
	no test -e ../../.redo
}

test_cleanup_keeps_the_record_of_a_build_that_ends_meanwhile() {
	need strace
	w a.do 'echo a'
	w default.o.do "$AWAIT" ': >"$SIDE/started"' 'await go' 'echo made'
	redo a
	redo b.o &
	build=$!
	await started
	: >../trace
	strace -f -o ../trace -P "$HERE/a" -e 'inject=?unlink,unlinkat:signal=STOP:when=1' redo-cleanup targets full &
	eventually grep -q 'stopped by SIGSTOP' ../trace
	signal go
	wait "$build"
	kill -s CONT "$(sed -n 's/ .*stopped by SIGSTOP.*//p' ../trace | head -n 1)"
	wait $!
	prints b.o redo-targets
}

test_cleanup_spares_the_extra_outputs_of_a_build_elsewhere() {
	w gen/m.do "$AWAIT" 'x=$(redo-output ../inc/x)' 'echo one >"$x"' ': >"$SIDE/started"' 'await go' 'echo two >>"$x"' 'echo m'
	for _ in first again; do
		rm -f ../started ../go
		redo gen/m &
		await started
		w inc/left.redo.redo.tmp
		prints left.redo.redo.tmp redo-cleanup -C inc targets full
		signal go
		wait $!
		is inc/x one two
		prints inc/x redo-targets inc
		tidy
	done
}

test_cleanup_spares_a_folder_with_a_build_inside() {
	w d.do 'mkdir "$3"'
	w default.x.do 'redo-cleanup targets >&2' 'echo made'
	redo d d/a.x
	is d/a.x made
}

test_a_clean_rule_removes_what_a_killed_maker_left() {
	w m.do 'echo x >"$(redo-output x)"' 'kill -9 $PPID'
	no redo m
	w clean.do 'rm -r .redo' 'echo cleaned >"$3"' 'redo-cleanup full >&2'
	redo clean
	is clean cleaned
	prints '' find . -name '*.tmp' -o -name '*.claim'
}

test_two_cleanups_at_once_meet_no_error() {
	w default.x.do 'echo made'
	for _ in 1 2 3 4 5; do
		# shellcheck disable=SC2046
		redo -k $(seq 20 | sed 's|.*|sub/&.x|')
		redo-cleanup targets full &
		redo-cleanup targets full
		wait $!
		prints '' find sub -name '*.x'
	done
}

test_only_orig_removes_saved_files() {
	w default.x.do 'echo made'
	w x.orig.do 'echo made'
	for _ in 1 2; do
		w sub/a.x mine
		redo --overwrite sub/a.x
	done
	redo x.orig
	prints 'sub/.redo/a.x.orig sub/.redo/a.x.orig.1' redo-cleanup -n orig
	redo-cleanup full
	prints 'sub/.redo/a.x.orig sub/.redo/a.x.orig.1' redo-cleanup orig
	prints .gitignore ls -A sub/.redo
}

test_whatever_is_in_a_records_place_is_an_unreadable_record() {
	for damage in 'mkdir "$1"; w "$1/f" mine' 'mkfifo "$1"' 'ln -s nowhere "$1"' 'ln -s t.dep "$1"' 'ln -s /dev/zero "$1"' \
		'truncate -s 300M "$1"' 'w "$1" "tinyredo 4"; truncate -s 3G "$1"'; do
		afresh
		w t.do 'echo made'
		w t old
		mkdir .redo
		set -- .redo/t.dep
		eval "$damage"
		fails redo-why t >../why
		is ../why "will run: t: record is unreadable, or another redo's"
		prints t redo-ood
		fails redo-dep2rec .redo/t.dep
		says damaged
		redo-sources
		redo-depfix
		redo-cleanup targets
		redo-ifchange t
		is t made
		grep -rq old .redo
		case $damage in mkdir*) grep -rq mine .redo ;; esac
		redo-why t
	done
}

test_a_huge_record_and_many_extra_outputs_take_little_memory() {
	need /usr/bin/time
	w m.do 'for i in $(seq 1000); do echo 1 >"$(redo-output "x$i")"; done' 'echo m'
	w t.do 'echo made'
	redo m
	truncate -s 300M .redo/t.dep
	for command in redo-ood redo-dot 'redo-ifchange t' 'redo-cleanup targets full'; do
		# shellcheck disable=SC2086
		/usr/bin/time -o ../peak -f %M $command >../out
		[ "$(cat ../peak)" -lt 30000 ]
	done
	[ ! -e x1000 ]
}

test_a_depfile_past_the_limit_is_refused() {
	truncate -s 65M big
	for depfile in big /dev/zero; do
		fails redo-ifchange --depfile "$depfile"
		says '64 MiB'
	done
}

test_a_folder_output_that_no_path_can_reach_is_refused_and_removed() {
	w t.do 'mkdir "$3"' 'step=$(printf %0200d 0)' \
		'for i in $(seq 25); do mv "$3" "$step"; mkdir "$3"; mv "$step" "$3"; done'
	fails redo t
	says 'longer than the system allows'
	tidy
}

test_a_list_on_a_terminal_shows_control_codes_as_text() {
	w default.x.do 'echo made'
	redo "$(printf 'a\033]0;title\007.x')"
	terminal 80
	enter redo-targets
	ended 0
	shows 'a\\x1b]0;title\\x07.x'
}
