# shellcheck shell=sh disable=SC2016
# Kills, signals and failing disks.

# The value in each output, or `none`. A folder has two files, which must agree.
outputs() {
	for file in t extra; do
		if [ -d "$file" ]; then
			cmp "$file/a" "$file/sub/b" && cat "$file/a"
		elif [ -e "$file" ]; then cat "$file"; else echo none; fi
	done
}

# sweep 'BEFORE' 'AFTER' SCRIPT [SETUP]: a build from the outputs BEFORE (none: a first build) to AFTER, with each
# call that changes the disk made to kill redo, and to fail, in turn.
sweep() {
	need strace
	before=$1 after=$2 points=0
	w ../seed/t.do 'redo-ifchange src' 'read -r v <src' "$3"
	w ../seed/extra.do 'redo-ifchange t'
	w ../seed/src old
	[ "$before" = 'none none' ] || (cd ../seed && redo t && eval "${4-}")
	w ../seed/src new
	set +x
	calls='write pwrite64 rename renameat renameat2 unlink unlinkat rmdir mkdir mkdirat linkat fsync'
	# One build that the fault never reaches shows which calls there are.
	inject "$(echo "$calls" | sed 's/ /,?/g')" signal=KILL 65535 "${4:+--overwrite}"
	equal "$status$hit" 0
	mv ../trace ../calls
	for call in $calls; do
		for fault in signal=KILL error=ENOSPC error=EIO; do
			for nth in $(seq "$(grep -c "^$call(" ../calls)"); do
				inject "$call" "$fault" "$nth" "${4:+--overwrite}"
				[ -n "$hit" ] || break
				points=$((points + 1))
			done
		done
	done
	[ "$points" -ge 24 ]
	echo "count: $points faults"
	rm -r ../seed
}

inject() {
	echo "$before -> $after: $1 $2 at call $3"
	rm -rf ../work
	cp -R ../seed ../work
	cd ../work || return
	status=0
	# shellcheck disable=SC2086
	strace -o ../trace -e "trace=?$1" -e "inject=?$1:$2:when=$3" redo-ifchange $4 t 2>"$ERR" || status=$?
	hit=$(grep 'INJECTED\|killed by' ../trace) || :
	outputs | paste -s -d ' ' - >../now
	read -r first second <../now
	case $first in "${before% *}" | "${after% *}") ;; *) false ;; esac
	case $second in "${before#* }" | "${after#* }") ;; *) false ;; esac
	case $status:$1:$hit in
	0:fsync:?* | 0:rename*:?*) false ;;
	0:*) is ../now "$after" ;;
	1:*) says 'No space left\|Input/output error\|I/O error' ;;
	*) equal "$status $2" '137 signal=KILL' ;;
	esac
	# A script that outlives the kill still has this file open, and what it says is not the next run's doing.
	rm "$ERR"
	if redo-why t >../why 2>"$ERR"; then
		[ -n "$4" ] || is ../now "$after"
	else
		grep -q '^will run: t\|^may run: t' ../why
	fi
	# shellcheck disable=SC2086
	ok redo-ifchange $4 t
	prints "$after" outputs
	if [ -z "$4" ]; then quiet; [ ! -e .redo/t.orig ]; else is .redo/t.orig mine; fi
	w src last
	ok redo-ifchange t
	quiet
	prints "$(echo "$after" | sed s/new/last/g)" outputs
	cd "$HERE" || return
}

test_sweep_file() {
	sweep 'none none' 'new none' 'echo "$v" >"$3"'
	sweep 'old none' 'new none' 'echo "$v" >"$3"'
}

test_sweep_standard_output() {
	sweep 'none none' 'new none' 'echo "$v"'
	sweep 'old none' 'new none' 'echo "$v"'
}

test_sweep_removal_and_overwrite() {
	sweep 'old none' 'none none' '[ "$v" != old ] || echo old'
	sweep 'mine none' 'new none' 'echo "$v"' 'echo mine >t'
}

test_sweep_extra_outputs() {
	script='redo-ifenv V; echo "t: src" >d; redo-ifchange --depfile d; echo "$v" >"$(redo-output extra)"; echo "$v"'
	sweep 'none none' 'new new' "$script"
	sweep 'old old' 'new new' "$script"
	sweep 'old old' 'new none' '[ "$v" != old ] || echo "$v" >"$(redo-output extra)"; echo "$v"'
}

test_sweep_folder() {
	script='mkdir -p "$3/sub"; echo "$v" >"$3/a"; echo "$v" >"$3/sub/b"'
	sweep 'none none' 'new none' "$script"
	sweep 'old none' 'new none' "$script"
}

sync_order() {
	strace -y -o ../trace -e 'trace=fsync,?rename,?renameat,renameat2' redo "$@"
	sed -n 's/^fsync([0-9]*<\(.*\)>).*/sync:\1/p; s/^rename[^"]*"[^"]*"[^"]*"\([^"]*\)".*/move:\1/p' ../trace |
		sed "s|$HERE/||; s|$HERE|.|"
}

test_data_is_synced_before_the_rename_that_publishes_it() {
	need strace
	w t.do 'echo $$'
	prints 'sync:. sync:.redo/t.dep sync:t.redo.tmp sync:.redo move:t sync:.' sync_order t
	prints 'sync:.redo/t.new sync:t.redo.tmp move:.redo/t.dep sync:.redo move:t sync:.' sync_order t
	export REDO_NO_SYNC=1
	prints 'move:.redo/t.dep move:t' sync_order t
}

# Each rename must follow a sync, of the file or of its filesystem, that began after redo had read the finished file.
test_shared_syncs_keep_the_order() {
	need strace
	w default.x.do 'echo x >"$3"'
	# shellcheck disable=SC2046
	strace -f --seccomp-bpf -y -o ../trace -e 'trace=fsync,syncfs,pwrite64,?rename,?renameat,renameat2' \
		redo-ifchange -j4 $(seq 200 | sed 's/$/.x/')
	awk 'function name() { match($0, /[0-9]+\.x\./); return substr($0, RSTART, RLENGTH) }
		/pwrite64.*\.dep>, "tinyredo/ { written[name()] = NR; delete synced[name()] }
		/fsync.*\.x\.redo\.tmp/ { synced[name()] = 1 }
		/syncfs\(/ { began[$1] = NR }
		/syncfs.*= 0/ { if (began[$1] > whole) whole = began[$1] }
		/rename.*redo\.tmp/ { moves++; if (!(name() in synced) && whole < written[name()]) bad++ }
		END { exit bad || moves != 200 }' ../trace
}

test_a_script_killed_halfway_leaves_no_false_source() {
	w t.do 'echo half >"$1"' '[ -e "$SIDE/once" ] || { kill -9 $PPID; exit 1; }' 'echo whole >"$1"' 'mv "$1" "$3"'
	no redo-ifchange t
	signal once
	ok redo-ifchange t
	quiet
	is t whole
	tidy
}

test_a_script_that_outlives_redo_cannot_corrupt_the_next_build() {
	w t.do "$AWAIT" 'exec >&2' 'if [ ! -e "$SIDE/orphan" ]; then' ': >"$SIDE/orphan"' 'kill -9 $PPID' 'await go' \
		'echo garbage >>"$3"' exit 'fi' 'echo good >>"$3"'
	no redo t
	redo-ifchange -d t 2>"$ERR" &
	eventually grep -q 'killed redo left building t' "$ERR"
	signal go
	wait $!
	is t good
}

test_a_daemon_that_outlives_redo_holds_up_no_build() {
	w t.do "$AWAIT" '[ -e "$SIDE/daemon" ] || { : >"$SIDE/daemon"; await never & kill -9 $PPID; exit; }' 'echo good'
	no redo t
	redo-ifchange t
	is t good
}

test_signals_stop_everything_and_leave_nothing() {
	w default.x.do 'echo half >"$3"' 'sh -c "echo \$\$ >\"\$SIDE/$1.new\"; mv \"\$SIDE/$1.new\" \"\$SIDE/$1\"; exec sleep 1000"'
	w all.do 'redo-ifchange a.x b.x c.x d.x'
	mkfifo ../pool
	exec 8<>../pool
	for pair in TERM:143 HUP:129 INT:130; do
		rm -f ../?.x
		printf ++ >&8
		# A shell has its background commands ignore SIGINT, and redo would keep to that.
		MAKEFLAGS=--jobserver-auth=fifo:$SIDE/pool "$(which env)" --default-signal redo 2>"$ERR" &
		await a.x
		await b.x
		await c.x
		kill -s "${pair%:*}" $!
		status=0
		wait $! || status=$?
		equal "$status" "${pair#*:}"
		for job in a b c; do is_gone "$(cat "../$job.x")"; done
		[ ! -e ../d.x ]
		[ ! -e a.x ]
		tidy
		echo >&8
		read -r tokens <&8
		equal "$tokens" ++
	done
}

test_a_script_that_ignores_the_signal_is_killed() {
	w t.do 'trap "" TERM' 'echo $$ >"$SIDE/pid"' ': >"$SIDE/started"' 'sleep 1000'
	redo t &
	await started
	kill $!
	no wait $!
	is_gone "$(cat ../pid)"
	tidy
}

test_a_damaged_record_never_hides_a_change() {
	w src 1
	w t.do 'redo-ifchange src' 'cat src'
	settle t
	cp .redo/t.dep ../record
	w src 2
	for edit in 1d 2d 3d 5d 6d 7d 8d '$d' '8,$d' '7,8d' 's/ src$/ t/' 's/^src/see/' '8s/ =/ ?/' 's/$/\r/'; do
		sed "$edit" ../record >.redo/t.dep
		w t 1
		redo-ifchange t
		is t 2
	done
}

test_an_edit_after_an_interrupted_build_is_kept() {
	w t.do '[ ! -e stop ] || kill $PPID' 'echo t'
	redo t
	w stop
	no redo t
	w t mine
	ok redo-ifchange t
	says modified
	is t mine
}
