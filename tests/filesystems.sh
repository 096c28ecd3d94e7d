# shellcheck shell=sh disable=SC2016
# Filesystems that lack a call, or have rules of their own.

# lacking CALLS ERROR WHEN COMMAND...: sets `hit` if a call was refused.
lacking() {
	calls_=$1 fault_=error=$2:when=$3
	shift 3
	ok strace -f --seccomp-bpf -o "$SIDE/trace" -e "trace=$calls_" -e "inject=$calls_:$fault_" "$@"
	hit=$(grep INJECTED "$SIDE/trace") || :
}

# sweep SCRIPT CHECK [SETUP]: a build of t in which a kind of call is refused always, and then each one in turn.
# CHECK prints the value that the outputs hold.
sweep() {
	need strace
	w ../seed/t.do 'echo "$1" >>"$SIDE/ran"' 'redo-ifchange src' 'read -r v <src' "$1"
	w ../seed/src old
	(cd ../seed && eval "${3-}")
	w ../seed/src new
	points=0
	set +x
	for calls in flock fsync,fdatasync,syncfs '?link,linkat' renameat2 '?rename,?renameat,renameat2'; do
		for error in ENOSYS EOPNOTSUPP ENOLCK ENOTTY EXDEV; do
			for when in 1+ $(seq 100); do
				refuse "$2"
				[ -n "$hit" ] || break
				points=$((points + 1))
			done
			[ "$when" != 1+ ] || break
		done
	done
	[ "$points" -ge 30 ]
	echo "count: $points faults"
}

refuse() {
	echo "$calls: $error at call $when"
	rm -rf ../work
	cp -R ../seed ../work
	cd ../work || return
	forget
	lacking "$calls" "$error" "$when" redo-ifchange --overwrite t
	if [ "$calls" = flock ]; then [ "$(grep -c lock "$ERR")" -le 1 ]; else no says 'cannot\|warning'; fi
	prints new sh -ec "$1"
	tidy
	ok redo-ifchange t
	quiet
	ran t
	cd "$HERE" || return
}

test_sweep_first_build() {
	sweep 'echo "$v"' 'cat t'
}

test_sweep_file_and_extra_link() {
	sweep 'echo "$v" >"$3"; chmod +x "$3"; ln -s "$v" "$(redo-output extra)"' \
		'test -x t; test "$(readlink extra)" = new; cat t' ': >old; : >new; redo t'
}

test_sweep_folder() {
	sweep 'mkdir -p "$3/sub"; echo "$v" >"$3/sub/$v"; ln -s "sub/$v" "$3/link"' \
		'test -L t/link; test ! -e t/sub/old; cat t/link' 'redo t'
}

test_sweep_overwrite() {
	sweep 'echo "$v"' 'grep -qx mine .redo/t.orig; cat t' 'redo t; echo mine >t'
}

# without_locks ERROR COMMAND...: flock fails on the state of these tests' targets, and works in the run's folder.
without_locks() {
	error_=$1
	shift
	for name_ in all a.x b.x c.x shared; do set -- -P "$HERE/.redo/$name_.lock" -P "$HERE/.redo/$name_.dep" "$@"; done
	strace -f -o ../trace -e trace=flock -e "inject=flock:error=$error_" "$@"
}

test_with_no_flock_a_run_warns_once_and_builds_each_target_once() {
	need strace
	rule shared.do "$AWAIT" 'await a.x' 'await b.x' 'await c.x' 'echo shared'
	rule default.x.do ': >"$SIDE/$1"' 'redo-ifchange shared' 'cat shared'
	w all.do 'redo-ifchange a.x b.x c.x'
	ok without_locks ENOLCK redo -j4
	prints 1 grep -c '^redo.*lock' "$ERR"
	ran_set a.x b.x c.x shared
	is c.x shared
	tidy
}

test_an_input_output_error_from_flock_is_a_failure() {
	need strace
	rule a.x.do 'echo x'
	fails without_locks EIO redo a.x
	says 'Input/output error\|I/O error'
	ran
}

test_a_folder_output_from_a_lower_overlay_layer() {
	own_mounts
	mount -t tmpfs tmpfs "$HERE"
	cd "$HERE" || return
	mkdir upper work merged
	w lower/src 1
	rule lower/default.d.do 'redo-ifchange src' 'mkdir -p "$3/sub"' 'cp src "$3/sub/$(cat src)"'
	redo -C lower plain.d edited.d
	w lower/edited.d/sub/mine mine
	mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work,redirect_dir=off overlay merged || skip 'no overlayfs'
	cd merged || return
	w src 2
	ok redo-ifchange --overwrite plain.d edited.d
	prints '2 2' sh -c 'ls plain.d/sub; ls edited.d/sub'
	is .redo/edited.d.orig/sub/mine mine
	forget
	ok redo-ifchange plain.d edited.d
	quiet
	ran
	tidy
}

test_installing_from_a_read_only_mount() {
	own_mounts
	w t.do 'echo t'
	w install.do 'redo-ifchange t' 'cp t "$SIDE/installed"'
	redo t
	mount --bind "$HERE" "$HERE"
	mount -o remount,bind,ro "$HERE"
	cd "$HERE" || return
	ok redo install
	is ../installed t
	fails redo t
	says 'Read-only file system'
}

# NFS refuses an exclusive lock on a descriptor that is only open for reading, and a shared one on the opposite kind.
test_locks_are_taken_as_nfs_wants_them_also_in_looking_for_an_orphan() {
	need strace
	w t.do "$AWAIT" '[ -e "$SIDE/orphan" ] || { : >"$SIDE/orphan"; kill -9 $PPID; await go; exit; }' 'echo good'
	no redo t
	strace -f -y -o ../trace -e 'trace=?open,openat,flock' redo-ifchange -d t 2>"$ERR" &
	eventually grep -q 'killed redo left building t' "$ERR"
	signal go
	wait $!
	is t good
	awk 'match($0, /[0-9]+<[^>]*\/\.redo\/[^>]*>/) { file = substr($0, RSTART, RLENGTH)
			if (/open/) opened[file] = $0
			if (/flock\(/) locks++
			if (/LOCK_EX/ && opened[file] ~ /O_RDONLY/ || /LOCK_SH/ && opened[file] ~ /O_WRONLY/) { print; bad++ } }
		END { exit bad || !locks }' ../trace
}

# CIFS lets nobody else write to a locked file.
test_standard_output_is_not_locked() {
	need flock
	w t.do 'flock -n "/proc/$$/fd/1" true' 'echo t'
	redo t
	redo -j2 t
	is t t
}

test_with_no_fifo_a_parallel_run_warns_once_and_is_serial() {
	need strace
	w default.x.do '"$SIDE/job"' 'echo "$1 speaks" >&2' 'echo x'
	w all.do 'redo-ifchange a.x b.x' 'redo c.x' 'cat a.x b.x c.x'
	for flags in -j3 '-j3 -k'; do
		peak_job 1
		rm -f ./*.x
		# shellcheck disable=SC2086
		lacking '?mknod,mknodat' EPERM 1+ redo $flags
		prints 1 grep -c 'warning: .*serially' "$ERR"
		prints 3 grep -c speaks "$ERR"
		peaked
		is all x x x
		tidy
	done
}

# squashfs numbers its inodes in order, and gives the mtime as the ctime.
test_two_images_with_the_same_stat_data_are_told_apart() {
	own_mounts
	need mksquashfs
	mkdir sdk
	ln -s sdk/h link
	w d 'listed: sdk/h'
	rule named.do 'redo-ifchange sdk/h' 'cat sdk/h'
	rule linked.do 'redo-ifchange link' 'cat link'
	rule listed.do 'redo-ifchange --depfile d' 'cat sdk/h'
	for value in 1 2; do
		w ../tree/h "$value"
		touch -d @1000000000 ../tree/h ../tree
		mksquashfs ../tree "../$value.image" -no-progress -processors 1
		mount -o loop,ro "../$value.image" sdk || skip 'cannot mount squashfs'
		redo-ifchange named linked listed
		prints "$value $value $value" cat named linked listed
		forget
		for target in named linked listed; do runs '' "$target"; done
		umount sdk
	done
}
