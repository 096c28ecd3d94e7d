# shellcheck shell=sh disable=SC2016
# What the user sees, and the logs.

test_progress_is_indented_and_plain_when_piped() {
	w sub/u.do 'echo u'
	w t.do 'cd sub' 'redo-ifchange u'
	redo t >out 2>"$ERR"
	is out
	sed 's/([0-9]*\.[0-9]*s)/(T)/' "$ERR" >shown
	is shown 'redo   sub/u (T)' 'redo t (T)'
}

deep_failure() {
	for i in 1 2 3 4; do w "t$i.do" "redo-ifchange t$((i + 1))"; done
	w t5.do 'exit 3'
}

test_a_deep_failure_is_one_message() {
	deep_failure
	for flag in -j1 -j4 -s; do
		fails redo "$flag" t1
		is "$ERR" 'redo: t5 failed: t5.do exited with status 3' '  asked for by t1 -> t2 -> t3 -> t4'
	done
	fails redo -k t1
	says --keep-going
	fails env REDO_LOGS=1 redo t1
	no says --keep-going
	w t5.do 'kill -9 $$'
	fails redo t1
	says 'killed by signal 9'
}

test_a_hidden_failure_is_not_a_silent_one() {
	w u.do false
	w t.do 'redo-ifchange u 2>/dev/null'
	fails redo t
	says 't failed'
}

test_tracing() {
	w u.do ': inner'
	w t.do ': outer' 'redo-ifchange u'
	ok redo -x t
	says '+ : outer'
	no says inner
	ok redo -xx t
	says '+ : outer' '+ : inner'
}

test_debug() {
	w src 1
	w t.do 'redo-ifchange src' 'cat src'
	redo t
	w src 2
	ok redo-ifchange -d -j2 t
	says '^redo\[[0-9]*\]: building t <- src: content changed' 'locked t' token
}

test_silence_and_pids() {
	w u.do 'echo "inner $$" >&2'
	w t.do 'redo-ifchange u' 'printf "outer $$" >&2'
	ok redo -s t
	quiet
	says '^redo   u'
	ok redo --log-pid t
	says '^\[\([0-9]*\)\] inner \1$' '^\[\([0-9]*\)\] outer \1$'
}

test_logs_keep_the_latest_build() {
	w t.do 'echo "say $WORD" >&2' '[ "$WORD" = one ]'
	ok env WORD=one redo -k t
	says 'say one'
	fails env WORD=two REDO_LOGS=1 redo t
	redo-log t >log
	grep -qx '@[0-9a-f]\{24\} say two' log
	equal "$(wc -l <log) $(stat -c %a .redo/t.log-rec)" '1 600'
	redo-log -c t >log
	for field in 'Cmd: /bin/sh' 'Arg: t.redo.tmp' "Cwd: $HERE" 'Env: WORD=two' PID PPID Started Finished Duration 'ExitCode: 1'; do
		grep -q "^$field" log
	done
	for field in Started Finished; do grep -q "^@[0-9a-f]\{24\} .*$field" log; done
	WORD=one redo t
	fails redo-log t
	says 'no log'
}

test_tai64nlocal_shows_the_local_time() {
	need tai64nlocal
	w t.do 'echo hello >&2'
	export TZ=XYZ-5
	before=$(date +%s)
	redo -k t
	redo-log -c t | tai64nlocal >log
	for word in ' hello$' ' Started' ' Finished'; do
		logged=$(date +%s -d "$(grep "^[0-9].*$word" log | cut -c 1-19 | grep . || echo none)")
		[ "$before" -le "$logged" ]
		[ "$logged" -le "$(date +%s)" ]
	done
}

test_a_parallel_build_is_untangled() {
	w a.do "$AWAIT" 'echo a1 >&2' ': >"$SIDE/a"' 'await b' 'redo-ifchange shared' 'echo a2 >&2'
	w b.do "$AWAIT" 'await a' 'echo b1 >&2' ': >"$SIDE/b"' 'redo-ifchange shared'
	w shared.do 'echo s >&2'
	w bad.do 'echo broken >&2' false
	w all.do 'echo first >&2' 'redo-ifchange bad a b || :' 'echo last >&2'
	redo -k -j3 --keep-going
	redo-log -r all >stamped
	no grep -v '^@[0-9a-f]\{24\} \|^ *redo ' stamped
	sed 's/^@[0-9a-f]* //; s/^ *done \(.*\) ([0-9.]*s)$/done \1/; s/^ *failed/failed/' stamped >log
	is log 'redo all' '  all: first' \
		'  redo a' '    a: a1' '    redo shared' '      shared: s' 'done shared' '    a: a2' 'done a' \
		'  redo b' '    b: b1' 'done b' '  all: last' \
		'  redo bad (failed with status 1)' '    bad: broken' 'failed bad (status 1)' 'done all'
}

test_odd_and_huge_output_passes_in_constant_memory() {
	need /usr/bin/time
	w t.do 'printf "\0\377\n" >&2' 'head -c 100000000 /dev/zero >&2'
	equal "$(/usr/bin/time -o ../peak -f %M redo -k --no-progress t 2>&1 | wc -c)" 100000004
	[ "$(cat ../peak)" -lt 20000 ]
	equal "$(/usr/bin/time -o ../peak -f %M redo-log t | wc -c)" $((100000004 + 2 * 26))
	[ "$(cat ../peak)" -lt 20000 ]
}

test_the_status_line_leaves_no_debris() {
	w default.x.do "$AWAIT" '[ -t 2 ]' 'printf "\033[31mred\033[0m\n" >&2' 'await more' 'seq -f "$1 %g" 30 >&2' 'await go'
	w all.do 'redo-ifchange a.x b.x'
	for width in 40 120; do
		rm -f ../more ../go
		terminal "$width"
		tmux send-keys 'redo -j2; echo "status $?"' Enter
		eventually shows '^redo: 0/[0-9] done: [ab].x [0-9]*s, [ab].x [0-9]*s$'
		signal more
		eventually shows 'a.x 30'
		eventually shows 'b.x 30'
		if [ "$width" -eq 40 ]; then signal go; else tmux send-keys C-c '' 'echo "status $?"' Enter; fi
		eventually shows 'status [0-9]'
		no shows ' done'
		equal "$(screen | grep -c '^[ab].x [0-9]*$')" 60
		screen -e | grep -q "$(printf '\033')\[31mred"
		tmux kill-server
	done
	tidy
}

test_no_status_drops_the_status_line() {
	w default.x.do "$AWAIT" 'echo "$1 began" >&2' 'await go'
	terminal 80
	tmux send-keys 'redo --no-status a.x; : >"$SIDE/a"' Enter
	eventually shows 'a.x began'
	# Once a later run has drawn its line, this one has had its chance.
	tmux new-window 'redo b.x; : >"$SIDE/b"'
	eventually shows ' done: b.x'
	tmux last-window
	shows 'a.x began'
	no shows ' done: '
	signal go
	await a
	await b
}

test_only_a_serial_run_reads_the_terminal() {
	w default.x.do '[ -t 0 ] && echo terminal || echo none'
	w t.do 'echo a.x | xargs redo'
	terminal 80
	tmux send-keys 'redo t; redo -j2 --no-color --no-status b.x; : >"$SIDE/done"' Enter
	await 'done'
	is a.x terminal
	is b.x none
	eventually shows '^redo b.x'
	screen -e | grep -q "$(printf '\033')\[32mredo.* t "
	screen -e | grep -q '^redo b.x'
}

test_a_background_process_may_write_after_its_script() {
	w t.do "$AWAIT" '(await go; echo late >&2; : >"$SIDE/survived") &'
	ok redo -k t
	signal go
	await survived
	eventually grep -q late "$ERR"
}
