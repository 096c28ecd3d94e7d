# shellcheck shell=sh disable=SC2016
# What a parallel run starts, in which order, and what it gives up.

# bad fails once lib, two calls down, has begun on its objects. Until the signal `hurry` those take their time.
branches() {
	w bad.do "$AWAIT" 'await begun' ': >"$SIDE/failing"' false
	rule default.o.do "$AWAIT" ': >"$SIDE/begun"' 'await failing' '[ -e "$SIDE/hurry" ] || sleep 0.2' 'echo o'
	w objects.do 'redo-ifchange $(seq -f %g.o 40)' 'cat ./*.o'
	w lib.do 'redo-ifchange objects' 'wc -l <objects'
}

test_a_failure_stops_the_other_branches_without_blaming_them() {
	branches
	w all.do 'redo-ifchange bad lib'
	fails redo -j2
	[ ! -e 40.o ]
	says 'bad failed'
	no says 'lib.*failed\|objects.*failed\|\.o.*failed\|failed:.* \(lib\|objects\)'
	fails redo-why lib >why
	grep -q 'cut short' why
	tidy
	signal hurry
	redo-ifchange -j2 lib
	is lib 40
}

test_what_was_stopped_can_be_asked_for_again() {
	branches
	w all.do 'redo-ifchange bad lib || :' '[ ! -e 40.o ]' ': >"$SIDE/hurry"' 'redo-ifchange lib'
	ok redo -j2
	is lib 40
	tidy
}

test_a_failure_stops_nothing_outside_its_call() {
	branches
	w tolerant.do 'redo-ifchange bad lib || :' ': >"$SIDE/hurry"'
	w other.do "$AWAIT" 'await begun' 'redo-ifchange lib' 'cat lib'
	w all.do 'redo-ifchange tolerant other'
	ok redo -j4
	is other 40
}

test_keep_going_stops_nothing() {
	branches
	signal hurry
	w all.do 'redo-ifchange bad lib'
	fails redo -j2 --keep-going
	is lib 40
}

test_why_leads_down_to_the_script_that_failed() {
	w a.o.do '[ ! -e break ]' 'redo-ifchange src' 'cat src'
	w fine.o.do 'echo fine'
	w lib.do 'redo-ifchange fine.o a.o' 'cat a.o'
	w all.do 'redo-ifchange lib'
	for jobs in 1 3; do
		w src "$jobs"
		w break
		fails redo -j "$jobs"
		fails redo-why >why
		is why 'will run: all <- lib <- a.o: last build failed'
		rm break
		redo
	done
}

# again SOURCE COMMAND...: in a copy of the built tree, after a change to one source.
again() {
	rm -rf ../copy
	cp -R "$HERE" ../copy
	w "../copy/$1" changed
	shift
	forget
	(cd ../copy && "$@")
}

test_the_slowest_starts_first() {
	w src
	w own
	rule default.x.do 'redo-ifchange src own' 'cat src own'
	rule default.slow.do 'redo-ifchange src' '[ -e "$SIDE/hurry" ] || sleep "$2"' 'cat src'
	rule above.do 'redo-ifchange own 2.5.slow' 'echo above'
	w all.do 'redo-ifchange a.x b.x 2.5.slow' 'echo all'
	redo-ifchange -j8 above all 1.1.slow c.x
	signal hurry
	# A pool with no token makes a parallel run that starts one script at a time.
	mkfifo ../pool
	exec 8<>../pool
	pool=MAKEFLAGS=--jobserver-auth=fifo:$SIDE/pool

	again src redo-ifchange b.x 1.1.slow a.x 2.5.slow
	ran b.x 1.1.slow a.x 2.5.slow
	again own env "$pool" redo-ifchange b.x above a.x
	ran b.x above a.x
	again src env "$pool" redo-ifchange b.x 1.1.slow c.x a.x 2.5.slow
	ran 2.5.slow 1.1.slow b.x c.x a.x
	again src env "$pool" redo-ifchange b.x a.x above
	prints 2.5.slow head -n 1 ../ran
	for command in redo redo-ifchange; do
		again src env "$pool" "$command" all
		ran 2.5.slow a.x b.x
	done
}

load() { echo "$1 0.00 0.00 1/100 1000" >"$SIDE/load"; }

loaded_machine() {
	own_mounts
	load 2.60
	mount --bind "$SIDE/load" /proc/loadavg
	w default.x.do ': >"$SIDE/begun"' '"$SIDE/job"'
	w default.group.do 'redo-ifchange "$2.1.x" "$2.2.x" "$2.3.x"'
	w all.do 'redo-ifchange a.group b.group'
}

test_a_high_load_keeps_one_script_running() {
	loaded_machine
	peak_job 1
	redo-ifchange -j3 -l 2.5 a.x b.x c.x
	peaked
	peak_job 1
	REDO_LOAD=2 redo -j3 a.group
	peaked
	peak_job 3
	redo -j3 -l2.7
	peaked
}

test_the_load_limit_reaches_nested_calls_and_lifts_when_the_load_falls() {
	loaded_machine
	peak_job 1
	redo -j3 -l 1
	peaked
	rm ../begun
	peak_job 3
	redo -j3 -l 1 &
	await begun
	load 0.50
	wait $!
	peaked
}

# is_parallel CGROUP: whether `-j auto` offers a pool, in a process that /proc says is in that group.
is_parallel() {
	w ../cgroup "$1"
	sh -ec 'mount --bind "$SIDE/cgroup" "/proc/$$/cgroup"; exec redo -j auto t' || exit
	grep -q jobserver t
}

test_auto_respects_a_cpu_quota() {
	own_mounts
	[ "$(nproc)" -gt 1 ] || skip 'one CPU'
	w t.do 'echo "$MAKEFLAGS"'
	groups=/sys/fs/cgroup
	mount -t tmpfs tmpfs "$groups"
	w "$groups/cgroup.controllers" cpu
	w "$groups/cpu.max" 'max 100000'
	is_parallel 0::/
	w "$groups/cpu.max" '200000 100000'
	is_parallel 0::/
	for quota in 100000 50000; do
		w "$groups/cpu.max" "$quota 100000"
		no is_parallel 0::/
	done

	rm "$groups/cgroup.controllers" "$groups/cpu.max"
	w "$groups/cpu,cpuacct/cpu.cfs_period_us" 100000
	ln -s cpu,cpuacct "$groups/cpu"
	w "$groups/cpu/cpu.cfs_quota_us" -1
	is_parallel 1:cpu,cpuacct:/
	w "$groups/cpu/cpu.cfs_quota_us" 100000
	no is_parallel 1:cpu,cpuacct:/
}

# The load here never rises, as the real one does not in the first second.
test_the_load_limit_counts_the_scripts_that_have_just_started() {
	loaded_machine
	load 0.50
	rule default.x.do "$AWAIT" 'date +%s.%N >>"$SIDE/starts"' 'await go'
	w default.group.do 'redo-ifchange $(seq -f "$2.%g.x" 12)'
	for goals in "$(seq 24 | sed 's/$/.x/')" 'a.group b.group'; do
		rm -f ../go
		: >../starts
		# shellcheck disable=SC2086
		redo-ifchange -j0 -l 4 $goals &
		eventually awk 'END { exit NR < 7 }' ../starts
		signal go
		wait $!
		sort -n ../starts | awk 'NR == 1 { first = $1 } NR == 7 { late = $1 - first > 0.5 } END { exit !late || NR != 24 }'
	done
}
