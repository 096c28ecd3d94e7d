# shellcheck shell=sh disable=SC2016
# Disks that ignore case.

on_a_caseless_disk() {
	own_mounts
	[ -c /dev/fuse ] || skip 'no /dev/fuse'
	/usr/bin/python3 -c 'import fusepy' || skip 'no fusepy'
	mkdir ../stored disk
	"$TOP/tests/caseless" ../stored disk
	trap 'cd / && umount -l "$HERE/disk"' EXIT
	cd disk || return
}

test_a_target_is_known_under_another_spelling() {
	on_a_caseless_disk
	w src 1
	rule config.h.do 'redo-ifchange src' 'cp src "$(redo-output extra.h)"' 'cat src'
	w sdk.do 'redo-ifchange src' 'mkdir "$3"' 'cp src "$3/member.h"'
	redo-ifchange config.h sdk
	for name in Config.h EXTRA.H sdk/Member.h; do
		w t.do "redo-ifchange $name" "cat $name"
		for jobs in 1 4; do
			echo "$jobs" >>src
			ok redo-ifchange -j "$jobs" t
			quiet
			cmp src t
			redo-why t
		done
	done
}

test_a_depfile_that_spells_a_target_otherwise_has_its_script_repeated() {
	on_a_caseless_disk
	w src 1
	copy_rule config.h src
	redo-ifchange config.h
	w t.do 'cat Config.h' 'echo "t: Config.h" >d' 'redo-ifchange --depfile d'
	w src 2
	redo-ifchange t
	is t 2
}

test_an_extra_output_that_is_renamed_in_case_stays() {
	on_a_caseless_disk
	for name in Parser.h parser.h PARSER.H; do
		w gen.do "echo $name >\"\$(redo-output $name)\"" 'echo gen'
		ok redo gen
		quiet
		is parser.h "$name"
		redo-why parser.h
	done
}

test_names_that_differ_in_case_are_two_files_on_other_disks() {
	w gen.do 'a=$(redo-output a)' 'echo 1 >"$a"' '[ -e one ] || ln "$a" "$(redo-output A)"' 'echo gen'
	redo gen
	w one
	redo gen
	is a 1
	[ ! -e A ]
}
