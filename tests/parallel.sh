# shellcheck shell=sh disable=SC2016
# Job slots, locks and cycles.

fan_out() {
	peak_job "$1"
	w default.job.do '"$SIDE/job"'
	w default.group.do 'redo-ifchange "$2.1.job" "$2.2.job" "$2.3.job" "$2.4.job"'
	w all.do 'redo-ifchange a.group b.group c.group'
}

test_the_limit_holds_across_nested_calls() {
	fan_out 1
	redo
	peaked
	fan_out 3
	redo -j3
	peaked
	fan_out 5
	REDO_JOBS=5 redo
	peaked
	fan_out 12
	redo -j
	peaked
	fan_out 2
	REDO_JOBS=5 redo --jobs=2
	peaked
	fan_out 1
	redo -j auto
	tidy
}

test_a_nested_limit_starts_its_own_pool() {
	fan_out 3
	w all.do 'redo-ifchange -j3 a.group b.group'
	redo
	peaked
	fan_out 1
	w all.do 'REDO_JOBS=1 redo-ifchange a.group b.group'
	redo -j4
	peaked
}

test_dependencies_found_in_records_are_built_in_parallel() {
	fan_out 1
	w default.group.do 'redo-ifchange "$2.1.job" "$2.2.job"' 'echo g'
	w all.do 'redo-ifchange a.group b.group c.group' 'echo all'
	redo
	peak_job 5
	redo-ifchange -j5 all
	peaked
}

test_a_script_that_waits_for_a_lock_holds_no_slot() {
	w slow.do "$AWAIT" 'await last'
	w default.w.do 'redo-ifchange slow'
	w last.do ': >"$SIDE/last"'
	redo-ifchange -j2 1.w 2.w 3.w 4.w last
	tidy
}

test_a_failure_starts_nothing_new_but_lets_the_running_finish() {
	rule slow.do "$AWAIT" ': >"$SIDE/started"' 'until grep -q "bad failed" "$SIDE/err"; do sleep 0.01; done' 'echo slow'
	rule bad.do "$AWAIT" 'await started' false
	rule default.x.do 'echo x'
	fails redo-ifchange -j2 slow bad a.x b.x
	ran_set bad slow
	is slow slow
	w all.do 'redo-ifchange bad a.x b.x'
	fails redo --keep-going
	ran bad a.x b.x
}

test_shuffle() {
	rule default.x.do :
	for command in redo-ifchange redo; do
		forget
		# shellcheck disable=SC2046
		"$command" --shuffle $(seq 10 40 | sed 's/$/.x/')
		no sort -c ../ran
		equal "$(sort -u ../ran | wc -l)" 31
	done
}

test_a_long_wait_says_what_it_is_for_unless_that_is_in_the_same_run() {
	rule t.do "$AWAIT" ': >"$SIDE/started"' 'await go' 'echo t'
	w u.do "$AWAIT" 'await started' 'redo-ifchange t'
	redo-ifchange -j2 t u 2>"$ERR" &
	eventually test -d .redo/t.wait
	# Once a later waiter has spoken, the first has had its chance.
	redo-ifchange t 2>../second &
	eventually grep -q 'waiting for the lock of t' ../second
	signal go
	wait
	ran t
	no says waiting
}

test_deleting_the_state_does_not_let_a_target_build_twice() {
	# Until u has started, redo may add files to the folder that rm is emptying.
	rule t.do "$AWAIT" 'await started' 'rm -r .redo' ': >"$SIDE/deleted"' \
		'until grep -q "waiting for" "$SIDE/err"; do sleep 0.01; done' 'echo t'
	w u.do "$AWAIT" ': >"$SIDE/started"' 'await deleted' 'redo-ifchange t'
	ok redo-ifchange -d -j2 t u
	ran t
}

test_16_runs_at_once_for_50_rounds() {
	rule default.leaf.do 'redo-ifchange src' 'cat src'
	rule default.mid.do 'redo-ifchange 1.leaf 2.leaf "$2.leaf"' 'cat "$2.leaf"'
	rule top.do 'redo-ifchange a.mid b.mid' 'cat a.mid b.mid'
	mkfifo ../pool
	exec 8<>../pool
	printf +++ >&8
	for round in $(seq 50); do
		w src "$round"
		[ $((round % 10)) -ne 0 ] || rm -r .redo ./*.leaf ./*.mid top
		pids=
		for _ in $(seq 16); do
			MAKEFLAGS=--jobserver-auth=fifo:$SIDE/pool redo-ifchange --shuffle top b.mid 2.leaf 2>>"$ERR" &
			pids="$pids $!"
		done
		for pid in $pids; do wait "$pid"; done
		ran_set 1.leaf 2.leaf a.leaf a.mid b.leaf b.mid top
		is top "$round" "$round"
	done
	quiet
	echo >&8
	read -r tokens <&8
	equal "$tokens" +++
	tidy
}

test_a_cycle_is_printed() {
	w a.do 'redo-ifchange b'
	w b.do 'redo-ifchange c'
	w c.do 'redo a'
	fails redo a
	says 'cycle: a -> b -> c -> a'
	w self.do 'rm -r .redo' 'redo-ifchange self'
	fails redo self
	says 'cycle: self -> self'
}

meeting_cycle() {
	w a.do "$AWAIT" ': >"$SIDE/a"' 'await b' 'await c' 'redo-ifchange b'
	w b.do "$AWAIT" ': >"$SIDE/b"' 'await a' 'await c' 'redo-ifchange sub/c'
	w sub/c.do "$AWAIT" ': >"$SIDE/c"' 'await a' 'await b' 'redo-ifchange ../a'
}

test_a_cycle_across_jobs() {
	meeting_cycle
	fails redo-ifchange -j3 a b sub/c
	says 'cycle: .*a -> b' 'sub/c -> a'
	tidy
}

test_a_cycle_across_runs() {
	meeting_cycle
	pids=
	for target in a b sub/c; do
		redo "$target" 2>>"$ERR" &
		pids="$pids $!"
	done
	for pid in $pids; do no wait "$pid"; done
	says 'cycle: '
	tidy
}

# Which way the two depend on each other is decided by an input that neither declares.
test_a_cycle_that_only_old_records_have() {
	w a.do '[ -e flip ] || redo-ifchange b' 'echo a'
	w b.do 'redo-ifchange src' '[ ! -e flip ] || redo-ifchange a' 'cat src'
	for first in a b; do
		for jobs in 1 4; do
			rm -f flip
			w src 1
			redo b a
			w flip
			w src 2
			ok redo-ifchange -j "$jobs" "$first" a b
			quiet
			is b 2
		done
	done
}

test_calls_made_at_once_share_the_limit() {
	for limit in 1 2 3; do
		fan_out "$limit"
		w all.do 'for group in a b c d; do redo-ifchange "$group.group" & done' wait
		redo -j "$limit"
		peaked
	done
	mkfifo ../pool
	exec 8<>../pool
	printf ++ >&8
	MAKEFLAGS=--jobserver-auth=fifo:$SIDE/pool redo
	peaked
	echo >&8
	read -r tokens <&8
	equal "$tokens" ++
}

# The holder's call lends its slot, and by the time that it is done, scripts that wait for the lock have them all.
test_scripts_that_wait_for_a_lock_of_their_own_do_not_starve_its_holder() {
	need flock
	w slow.do "$AWAIT" ': >"$SIDE/slow"' 'await 1.waiter' 'echo slow'
	w holder.do "$AWAIT" 'await slow' 'exec 9>"$SIDE/lock"' 'flock 9' 'redo-ifchange slow 9>&-' 'echo held'
	w default.waiter.do ': >"$SIDE/$1"' 'flock "$SIDE/lock" echo waited'
	w all.do 'redo-ifchange slow holder 1.waiter 2.waiter 3.waiter 4.waiter'
	ok redo -j2
	prints 'held waited waited waited waited' cat holder ./*.waiter
	tidy
}
