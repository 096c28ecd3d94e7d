# shellcheck shell=sh disable=SC2016
# On a real terminal: its keys, its colours and the status line.

COUNT='trap "echo \$1 >>\"\$SIDE/interrupts\"" INT'

# debugs TARGET: like a debugger, the script takes a Ctrl-C in its stride and goes on reading the terminal.
debugs() {
	w debug.do "$COUNT" ': >"$SIDE/ready"' 'until read -r line; do [ -d "$SIDE" ]; done' 'echo "$line" >"$SIDE/typed"'
	w all.do 'redo-ifchange debug'
	terminal 80
	enter "redo $1"
	await ready
	tmux send-keys C-c
	await interrupts
	# Nothing marks that redo has held its hand, so outlast the two seconds that it grants on other signals.
	sleep 2.5
	[ ! -e ../ended ]
	tmux send-keys continue Enter
	ended 130
	is ../typed continue
	is ../interrupts debug
	tidy
}

test_a_script_that_has_the_terminal_gets_one_ctrl_c_and_lives() {
	debugs debug
}

test_the_same_below_a_script_that_dies_of_the_ctrl_c() {
	debugs all
}

# Leaves a parallel run that has had a Ctrl-C, and waits for a script that is cleaning up.
interrupted() {
	w stubborn.do "$COUNT" 'echo $$ >"$SIDE/pid"' 'echo held >&2' ': >"$SIDE/ready"' \
		'until [ -e "$SIDE/go" ]; do [ -d "$SIDE" ]; sleep 0.01 || :; done' 'echo cleaned >&2'
	w meek.do "$AWAIT" ': >"$SIDE/meek"' 'await never'
	w all.do 'redo-ifchange stubborn meek'
	terminal 80
	enter "redo-ifchange -j2 $*"
	await ready
	await meek
	tmux send-keys C-c
	eventually shows 'waiting for .*stubborn.*Ctrl-C again'
	no shows 'waiting for .*meek'
	[ ! -e ../ended ]
}

test_a_parallel_run_says_what_it_waits_for_after_a_ctrl_c() {
	interrupted all
	signal go
	ended 130
	is ../interrupts stubborn
	eventually shows '^cleaned'
	shows held
	equal "$(screen | grep -c 'Ctrl-C again')" 1
	tidy
}

second_ctrl_c() {
	interrupted "$@"
	tmux send-keys C-c
	ended 130
	is_gone "$(cat ../pid)"
	eventually shows held
	no shows cleaned
	tidy
}

test_a_second_ctrl_c_kills() {
	second_ctrl_c stubborn meek
}

test_a_second_ctrl_c_kills_in_nested_calls() {
	second_ctrl_c all
}

test_an_interrupt_sent_to_redo_alone_is_passed_on() {
	w t.do "$AWAIT" 'trap ": >\"\$SIDE/told\"; exit 1" INT' 'kill -s INT $PPID' 'await never'
	terminal 80
	enter 'redo t'
	ended 130
	[ -e ../told ]
	tidy
}

two_steps() {
	w default.x.do "$AWAIT" 'await "$2"' 'echo x'
	w all.do 'redo-ifchange first.x' 'redo-ifchange second.x'
}

test_ctrl_z_and_fg() {
	two_steps
	terminal 80
	tmux send-keys redo Enter
	eventually shows '^redo: .* done'
	tmux send-keys C-z
	eventually shows Stopped
	eventually no shows '^redo: .* done'
	tmux send-keys 'fg; echo "status $?"' Enter
	signal first
	eventually shows '^redo: 1/.* second.x'
	signal second
	eventually shows '^status 0'
}

# As under `ssh -t host redo`, no shell is there to continue a stopped process, so the kernel discards the signal.
test_ctrl_z_with_no_job_control_stops_nothing() {
	two_steps
	w ../session 'echo ">"' redo 'echo "status $?"' 'read -r _'
	terminal 80 'exec sh ../session'
	eventually shows '^redo: .* done'
	tmux send-keys C-z
	eventually shows '\^Z'
	signal first
	eventually shows '^redo: 1/.* second.x'
	signal second
	eventually shows '^status 0'
}

test_stamp_refuses_to_read_the_terminal() {
	w t.do redo-stamp
	terminal 120
	enter 'redo t'
	ended 1
	eventually shows 'redo-stamp.*terminal'
}

test_the_status_line_names_the_longest_running_and_counts_the_known() {
	w slow.do "$AWAIT" ': >"$SIDE/slow"' 'await go'
	w quick.do "$AWAIT" 'await slow' 'await next'
	w default.o.do "$AWAIT" 'await go'
	w all.do 'redo-ifchange quick slow a.o b.o'
	terminal 120
	enter 'redo -j2'
	eventually shows '^redo: 0/5 done: .*slow [1-9][0-9]*s'
	signal next
	eventually shows '^redo: 1/5 done: slow [1-9][0-9]*s, a.o [0-9]*s$'
	signal go
	ended 0
}

test_the_status_line_is_cut_to_the_width() {
	w default.o.do "$AWAIT" 'await go'
	w all.do 'redo-ifchange $(seq -f a-long-name-%g.o 4)'
	terminal 40
	enter 'redo -j4 --no-progress'
	eventually shows '^redo: 0/5 done: a-long-name-..o [1-9]'
	equal "$(screen | grep -vc '^>\|^$')" 1
	signal go
	ended 0
	eventually no shows 'done\|name'
}

test_a_c_project_with_warnings_and_one_error() {
	need gcc
	for name in a b c; do w "$name.c" "int $name(void) { int unused_$name; return 0; }"; done
	w bad.c 'int bad(void) { return missing; }'
	w default.o.do 'case $2 in c) until [ -e "$SIDE/go" ]; do [ -d "$SIDE" ]; sleep 0.01; done ;; esac' \
		'gcc -Wall -c -o "$3" "$2.c"'
	w all.do 'redo-ifchange a.o b.o bad.o c.o'
	unset GCC_COLORS
	for width in 40 120; do
		rm -f ./*.o ../go
		terminal "$width"
		enter 'redo -j4 --keep-going'
		eventually shows 'bad.o failed'
		signal go
		ended 1
		eventually shows '^redo: failed: bad.o$'
		screen -J | awk '$1 == "redo" { name = $2 }
			/^[a-z]*\.c:/ { lines++; if (substr($1, 1, index($1, ".")) "o" != name) bad++ } END { exit bad || lines < 8 }'
		screen -e | grep -q "$(printf '\033')\[35mwarning"
		no shows ' done: '
		tmux kill-server
	done
}

test_a_script_has_a_terminal_only_if_redo_has_one() {
	w t.do '[ -t 2 ] && echo terminal || echo none'
	w all.do 'redo t'
	terminal 80
	enter 'redo -j2'
	ended 0
	is t terminal
	enter 'redo -j2 2>&1 | cat'
	ended 0
	is t none
}

test_messages_are_held_where_no_pty_can_be_had() {
	own_mounts
	w t.do 'echo spoken >&2'
	terminal 80
	mount --bind /dev/null /dev/ptmx
	enter 'redo -j2 t'
	ended 0
	eventually shows '^spoken'
	screen | grep -B 1 '^spoken' | grep -q '^redo t ('
}

objects() {
	w default.o.do 'case $2 in 2) echo "a warning" >&2 ;; esac' 'redo-ifchange src' 'cat src'
	w lib.do 'redo-ifchange $(seq -f %g.o 10)' 'redo-ifchange $(seq -f %g.o 30)' 'cat 1.o'
	w all.do 'redo-ifchange lib'
	w src 1
}

# leaves COMMAND STATUS: runs it on a cleared terminal. `shown` gets all that it left there, without times or indents, and
# `visible` the part that has not scrolled away.
leaves() {
	tmux send-keys -R
	tmux clear-history
	enter "$1; status=\$?; echo END; (exit \$status)"
	ended "$2"
	eventually shows '^END'
	screen -J | sed '/^END/,$d; /SIDE.entered/d; /^[> ]*$/d; s/[0-9]*\.[0-9]*s/T/; s/  */ /g; s/ $//' >"$SIDE/shown"
	tmux capture-pane -p >"$SIDE/visible"
}

test_a_parallel_run_leaves_only_messages_and_a_closing_line() {
	objects
	terminal 80
	leaves 'redo -j4' 0
	is ../shown 'redo 2.o (T)' 'a warning' 'redo: 32 built in T'
	w src 2
	leaves 'redo-ifchange -j4 lib' 0
	is ../shown 'redo 2.o (T)' 'a warning' 'redo: 31 built in T'
	leaves 'redo-ifchange -j4 lib' 0
	is ../shown
}

test_pipes_serial_runs_and_no_status_keep_a_line_for_each_target() {
	objects
	terminal 80
	for command in redo 'redo -j4 --no-status' 'redo -j4 2>&1 | cat' 'redo -j4 2>log; cat log'; do
		echo >>src
		leaves "$command" 0
		prints 32 grep -c '^redo [a-z0-9.]* (T)$' ../shown
		prints 'a warning' grep -v '^redo [a-z0-9.]* (T)$' ../shown
	done
}

test_one_failure_on_a_terminal_is_told_once() {
	objects
	w 30.o.do 'echo "an error" >&2' 'exit 4'
	terminal 80
	leaves 'redo -j4' 1
	sed '$s/[0-9][0-9]*/N/' ../shown >../counted
	is ../counted 'redo 2.o (T)' 'a warning' 'redo 30.o (error)' 'an error' \
		'redo: 30.o failed: 30.o.do exited with status 4' ' asked for by all -> lib' 'redo: N built in T'
}

test_a_failures_messages_are_in_sight_at_the_end() {
	w bad.do "$AWAIT" 'await begun' 'echo "an error" >&2' false
	w noisy.do "$AWAIT" ': >"$SIDE/begun"' 'await go' 'seq 40 >&2'
	w all.do 'redo-ifchange bad noisy'
	terminal 80
	for flags in -j2 '-j2 --keep-going'; do
		rm -f ../go ../begun
		tmux send-keys -R
		tmux clear-history
		enter "redo $flags"
		eventually shows 'bad failed'
		signal go
		ended 1
		eventually shows '^redo: 1 built'
		tmux capture-pane -p >../visible
		grep -q '^an error' ../visible
		grep -q '^redo: bad failed' ../visible
	done
}

# counts_are_true COMMAND STATUS BUILT: in all that it sends to the terminal.
counts_are_true() {
	rm -f ../sent
	tmux pipe-pane "cat >'$SIDE/sent'"
	enter "$1"
	ended "$2"
	eventually grep -qs "$3 built in" ../sent
	tmux pipe-pane
	grep -ao '[0-9]*/[0-9]* done' ../sent | tr / ' ' >../counts
	awk -v built="$3" -v failed="$2" '$1 < done || $2 < known || $1 > $2 { bad++ } { done = $1; known = $2 }
		END { exit bad || done != built || !failed && known != built }' ../counts
}

# Some targets turn out not to need building, some are asked for twice, and some are no longer asked for. The objects
# take a little time only so that the line is drawn more often.
test_the_counts_never_go_back_and_end_at_the_closing_lines() {
	rule default.o.do 'redo-ifchange src' \
		'until grep -qs " done" "$SIDE/sent"; do [ -d "$SIDE" ]; sleep 0.01; done' 'sleep 0.05' \
		'[ "$2" != "$(cat src)" ]' 'echo same'
	rule default.a.do 'redo-ifchange "$2.o" 1.o' 'echo same'
	rule all.do 'redo-ifchange count' 'redo-ifchange $(seq -f %g.a "$(cat count)")' 'echo all'
	terminal 80
	w src first
	w count 8
	counts_are_true 'redo-ifchange -j3 all' 0 17
	w src second
	counts_are_true 'redo-ifchange -j3 all' 0 8
	w src third
	w count 4
	counts_are_true 'redo-ifchange -j3 all' 0 5
	w src 4
	counts_are_true 'redo-ifchange -j3 --keep-going all' 1 3
}

# pages COMMAND: it starts a pager on the 100 lines of `text`, twice.
pages() {
	need less
	unset PAGER GIT_PAGER LESS
	seq 100 | sed 's/^/line /' >text
	w t.do "$1 >&2" "$1 >&2" 'echo t'
	w all.do 'redo-ifchange t'
	terminal 80
	leaves 'redo -j2' 0
	is t t
	prints 2 grep -c 'line 100$' ../shown
	tidy
}

test_a_pager_ends_by_itself() { pages 'less -X text'; }
test_a_pager_that_reads_a_pipe_ends_by_itself() { pages 'cat text | less -X'; }

test_the_pager_of_git_ends_by_itself() {
	need git
	export HOME="$SIDE" GIT_CONFIG_NOSYSTEM=1
	pages '! git -p diff --no-index /dev/null text'
}

test_a_script_whose_log_is_kept_writes_to_a_pipe() {
	w t.do '[ -p /dev/stderr ]' 'if [ -t 2 ]; then printf "\033[31m" >&2; fi' 'echo plain >&2'
	w all.do 'redo t'
	terminal 80
	for command in 'redo -k' 'redo -k -j2' 'REDO_LOGS=1 redo -j2'; do
		leaves "$command" 0
		grep -qx plain ../shown
		prints plain sh -c 'redo-log t | cut -c 27-'
	done
}

test_a_pager_that_takes_the_whole_screen_gives_it_back() {
	need less
	unset LESS
	seq 100 >text
	w t.do 'less text >&2' 'echo after >&2' 'echo t'
	terminal 80
	leaves 'redo -j2 t' 0
	grep -q after ../visible
	prints 0 tmux display-message -p '#{alternate_on}'
}
