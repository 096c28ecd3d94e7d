# shellcheck shell=sh disable=SC2016
# A parallel run holds each script's standard error, and prints it in one piece.

# a and b take turns to speak.
dialogue() {
	rm -f ../a1 ../a2 ../b1
	w a.do "$AWAIT" 'echo a 1 >&2' ': >"$SIDE/a1"' 'await b1' 'echo a 2 >&2' ': >"$SIDE/a2"'
	w b.do "$AWAIT" 'await a1' 'echo b 1 >&2' ': >"$SIDE/b1"' 'await a2' 'printf "b 2" >&2'
	w default.above.do 'redo-ifchange "$2"'
	w all.do 'redo-ifchange a.above b.above'
}

# Each line is under the name that it begins with. Only a script that has been called slow has two headings.
is_grouped() {
	awk '$1 == "redo" { name = $2; if (!/still running/ && ended[name]++) bad++; next }
		{ if ($1 != name) bad++ } END { exit bad }' "$ERR"
}

test_messages_come_in_one_piece_under_their_target() {
	for arguments in 'a b' all '-k all'; do
		dialogue
		# shellcheck disable=SC2086
		ok redo-ifchange -j2 $arguments
		is_grouped
		prints 'a 1 a 2' grep '^a' "$ERR"
		prints 'b 1 b 2' grep '^b' "$ERR"
	done
	prints 'a 1 a 2' sh -c 'redo-log a | cut -c 27-'
	tidy
}

test_other_flags_still_hold() {
	dialogue
	ok redo -j2 -s
	quiet
	dialogue
	ok redo -j2 --no-progress
	prints 'a 1 a 2 b 1 b 2' sort "$ERR"
	dialogue
	ok redo -j2 --log-pid
	prints 4 grep -c '^\[[0-9]*\] [ab] [12]$' "$ERR"
}

test_no_group_and_serial_runs_hand_scripts_the_real_standard_error() {
	w t.do 'readlink /proc/self/fd/2'
	w all.do 'redo t'
	for command in redo 'redo -j2 --no-group' 'env REDO_NO_GROUP=1 redo -j2'; do
		# shellcheck disable=SC2086
		ok $command
		is t "$ERR"
	done
	ok redo -j2
	no is t "$ERR"
}

test_a_long_script_is_not_mute() {
	w t.do "$AWAIT" 'echo t early >&2' 'await more' 'echo t later >&2' 'await go' 'echo t last >&2'
	w all.do 'redo-ifchange t'
	redo -j2 2>"$ERR" &
	eventually grep -q early "$ERR"
	says '^redo  *t (still running)$'
	signal more
	eventually grep -q later "$ERR"
	signal go
	wait $!
	is_grouped
	prints 't early t later t last' grep '^t' "$ERR"
}

test_a_failed_script_has_its_messages_before_the_error() {
	w t.do 'echo broken >&2' 'exit 3'
	w all.do 'redo-ifchange t'
	fails redo -j2
	says '^redo  *t (error)$'
	grep -v '^redo ' "$ERR" >shown
	is shown broken 'redo: t failed: t.do exited with status 3' '  asked for by all'
}

test_a_call_may_redirect_what_its_scripts_say() {
	w u.do 'echo u speaks >&2'
	w t.do 'redo-ifchange u 2>caught'
	ok redo -j2 t
	no says speaks
	grep -qx 'u speaks' caught
}

test_huge_and_odd_output_is_held_in_constant_memory() {
	need /usr/bin/time
	w t.do 'printf "\0\377\r\n" >&2' 'eval "$BULK" >&2' 'echo >&2'
	measured() { /usr/bin/time -o peak -f %M redo -j2 --no-progress t 2>&1; }
	export BULK=:
	equal "$(measured | cksum)" "$(sh t.do 2>&1 | cksum)"
	least=$(cat peak)
	# Lines of four bytes, so that no read ends within one.
	BULK='yes abc | head -c 40000000'
	equal "$(measured | cksum)" "$(sh t.do 2>&1 | cksum)"
	[ $(($(cat peak) - least)) -lt 10000 ]
	# Where one line takes longer than output is held, it is printed in parts, each with a line end.
	BULK='head -c 100000000 /dev/zero'
	equal "$(measured | tr -d '\n' | cksum)" "$(sh t.do 2>&1 | tr -d '\n' | cksum)"
	[ $(($(cat peak) - least)) -lt 10000 ]
	tidy
}

test_nothing_held_is_lost_on_a_signal() {
	w default.x.do "$AWAIT" 'trap "echo $1 cleans up >&2; exit 1" TERM HUP' 'echo "$1 began" >&2' \
		': >"$SIDE/$1"' 'await never'
	w all.do 'echo all began >&2' 'redo-ifchange a.x b.x'
	for name in TERM HUP; do
		rm -f ../?.x
		redo -j2 2>"$ERR" &
		await a.x
		await b.x
		kill -s "$name" $!
		no wait $!
		says '^all began' '^a.x began' '^b.x began' '^a.x cleans up' '^b.x cleans up' '^redo  *a.x (stopped)$'
		tidy
	done
}

test_a_background_process_is_heard_after_its_script_and_holds_nothing_up() {
	w t.do "$AWAIT" '(await go; echo late >&2; : >"$SIDE/survived") &'
	ok redo -j2 t
	signal go
	await survived
	eventually grep -q late "$ERR"
}

test_the_last_line_names_the_failures_that_scrolled_away() {
	w default.bad.do false
	w late.do 'until grep -q "a.bad failed" "$SIDE/err" && grep -q "b.bad failed" "$SIDE/err"; do sleep 0.01; done' \
		'seq 30 >&2'
	w lib.do 'redo-ifchange a.bad b.bad'
	w all.do 'redo-ifchange lib late'
	for jobs in 3 1; do
		fails redo -j "$jobs" --keep-going
		tail -n 1 "$ERR" | grep -x 'redo: failed: \(a.bad, b.bad\|b.bad, a.bad\)'
	done
	w all.do 'redo-ifchange lib late || :'
	ok redo -j3 --keep-going
	no says '^redo: failed'
	fails redo -j3 a.bad
	no says '^redo: failed'
}

# The message of `clock` is printed once it has been held for the longest time.
test_a_script_that_was_long_silent_still_prints_in_one_piece() {
	w late.do ': >"$SIDE/began"' 'until grep -q "^tick" "$SIDE/err"; do sleep 0.01; done' 'echo one >&2' 'sleep 0.1' \
		'echo two >&2' ': >"$SIDE/over"'
	w clock.do "$AWAIT" 'await began' 'echo tick >&2' 'await over'
	ok redo-ifchange -j2 late clock
	no says 'late (still running)'
	prints 'one two' sed -n '/^redo late/{n;p;n;p;}' "$ERR"
}

test_a_failure_is_told_once_however_many_wait_for_it() {
	w bad.do 'echo broken >&2' 'exit 3'
	w default.x.do 'redo-ifchange bad'
	w all.do 'redo-ifchange a.x b.x c.x'
	for flags in -j1 -j4 '-j4 --keep-going' '-j1 --keep-going' '-j4 --no-group'; do
		# shellcheck disable=SC2086
		fails redo $flags
		prints 1 grep -c '^broken' "$ERR"
		prints 'redo: bad failed: bad.do exited with status 3' grep failed "$ERR"
		prints 1 grep -c '^  asked for by all -> [abc].x$' "$ERR"
	done
}

test_the_last_line_blames_no_failure_that_a_script_tolerated() {
	w probe.do false
	w bad.do 'redo-ifchange config' false
	w late.do 'until grep -q "bad failed" "$SIDE/err"; do sleep 0.01; done' 'echo later >&2'
	w all.do 'redo-ifchange bad late'
	for probing in 'redo-ifchange probe || :' 'redo-ifchange probe 2>/dev/null || :' 'redo probe || :'; do
		w config.do "$probing" 'echo none'
		for jobs in 1 3; do
			rm -f config
			fails redo -j "$jobs" --keep-going
			prints 'redo: failed: bad' tail -n 1 "$ERR"
		done
	done
}

test_a_script_that_fails_after_it_tolerated_a_failure_is_blamed_itself() {
	w probe.do false
	w fine.do 'echo fine'
	w t.do 'redo-ifchange probe || :' 'redo-ifchange fine' false
	for jobs in 1 3; do
		fails redo -j "$jobs" t
		says '^redo: t failed'
		no says 'failed:.* probe$\|failed: probe,'
	done
}
