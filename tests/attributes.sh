# shellcheck shell=sh disable=SC2016
# The mode, the owners and the device number that a script gives its output count for dependants.

export REDO_NO_SYNC=1

# staged WHAT: `out` is a file, a folder or an extra output, on whose file $f its script runs the commands in `give`.
# `t` depends on the output, or on that member.
staged() {
	afresh
	w give :
	asked=out maker=out
	case $1 in
	file) making='f=$3' ;;
	folder | member) making='mkdir "$3"; f=$3/f; echo same >"$3/other"' ;;
	extra) making='f=$(redo-output out); echo m' maker=m ;;
	esac
	[ "$1" != member ] || asked=out/f
	rule "$maker.do" 'redo-ifchange give' "$making" 'echo same >"$f"' '. ./give'
	rule t.do "redo-ifchange $asked" 'echo t'
	redo-ifchange "$maker"
	redo-ifchange t
	forget
}

# counts COMMAND: giving it runs t, and giving it again does not.
counts() {
	w give "$1"
	runs "$maker t" t
	echo : >>give
	runs "$maker" t
}

test_a_mode_counts() {
	for what in file folder member extra; do
		staged "$what"
		for command in 'chmod 600 "$f"' 'chmod 640 "$f"' 'chmod 755 "$f"' 'chmod 4755 "$f"' :; do counts "$command"; done
	done
}

test_an_owner_a_group_and_a_device_number_count() {
	need_root
	mknod probe c 1 3 || skip 'cannot make a device'
	for what in file folder member extra; do
		staged "$what"
		for command in 'chown 7 "$f"' 'chown 8 "$f"' 'chown 8:8 "$f"' 'rm "$f"; mknod "$f" c 1 3' 'rm "$f"; mknod "$f" c 1 5' \
			'rm "$f"; ln -s other "$f"' 'rm "$f"; ln -s other "$f"; chown -h 7 "$f"'; do
			counts "$command"
		done
	done
}

test_a_folders_own_mode_counts_and_another_members_does_not() {
	staged folder
	counts 'chmod 700 "$3"'
	counts 'mkdir -m 0 "$3/hidden"'
	counts 'mkdir -m 1777 "$3/hidden"'
	staged member
	w give 'chmod 600 "$3/other"'
	runs out t
}

test_why_names_a_new_mode() {
	staged file
	w give 'chmod 600 "$f"'
	redo-ifchange out
	fails redo-why t >../why
	is ../why 'will run: t <- out: mode, owner or device number changed'
}

test_what_the_umask_gives_anyway_is_no_change() {
	for command in : 'chmod 644 "$f"' 'chmod 600 "$f"' 'chmod +x "$f"'; do
		staged folder
		counts "$command; mkdir \"\$3/sub\""
		for mask in 002 077 022; do
			(umask "$mask" && redo out)
			forget
			runs '' t
		done
	done
}

test_another_user_building_the_same_is_no_change() {
	need_root
	need setpriv
	rule version.do redo-always 'echo 1 >"$3"' 'chmod 644 "$3"'
	rule t.do 'redo-ifchange version' 'echo t'
	cp -R "$BIN" ../bin
	: >../ran
	chmod 755 ..
	chown -R 65534:65534 . ../ran ../tmp
	as_user() { (umask 002 && PATH=$SIDE/bin:$PATH setpriv --reuid=65534 --regid=65534 --clear-groups "$@"); }
	as_user redo-ifchange t
	redo-ifchange t
	as_user redo-ifchange t
	ran t version version version
}

test_a_folder_that_hands_down_its_group_is_no_change() {
	need_root
	staged folder
	chgrp 7 .
	chmod g+s .
	redo out
	forget
	runs '' t
}

test_the_disk_is_not_compared() {
	staged folder
	counts 'chmod 4750 "$f"'
	(umask 077 && cp -R . ../copy)
	cd ../copy || return
	runs '' t
	[ ! -s "$ERR" ]
	echo : >>give
	runs out t
}

test_a_stamp_decides_alone() {
	staged file
	counts 'echo same | redo-stamp'
	w give 'chmod 600 "$f"' 'echo same | redo-stamp'
	runs out t
}

test_a_folder_in_use_takes_the_mode_that_an_always_script_gives() {
	w d.do redo-always 'mkdir "$3"' 'echo same >"$3/f"' 'chmod "$MODE" "$3/f"'
	MODE=644 redo-ifchange d
	w d/cache used
	MODE=600 redo-ifchange d
	prints 600 stat -c %a d/f
}
