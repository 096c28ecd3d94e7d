# shellcheck shell=sh disable=SC2016
# Running a script, and what becomes of its output.

test_kinds_of_output() {
	w out.do 'echo out'
	w three.do '[ ! -e "$3" ]' 'echo three >"$3"'
	w empty.do ': >"$3"'
	w none.do :
	w link.do 'ln -s nowhere "$3"'
	w moved.do 'echo moved >"$1"' 'mv "$1" "$3"'
	w folder.do 'mkdir -p "$1"'
	w three.redo.tmp stale
	ok redo out three empty none link moved moved folder folder
	quiet
	is out out
	is three three
	is moved moved
	is empty
	[ ! -e none ]
	[ -d folder ]
	[ "$(readlink link)" = nowhere ]
	tidy
}

test_no_output_removes_the_earlier_one() {
	w t.do 'echo t'
	redo t
	w t.do :
	redo-ifchange t
	[ ! -e t ]
}

test_both_outputs_are_an_error() {
	w t.do 'echo a' 'echo b >"$3"'
	fails redo t
	says 'both $3 and standard output'
	[ ! -e t ]
	tidy
}

test_writing_the_target_directly_is_an_error_every_time() {
	w t.do 'echo a >"$1"'
	fails redo-ifchange t
	says 'changed $1' '$3'
	fails redo-ifchange t
	w t.do 'echo b'
	redo-ifchange t
	is t b
}

test_failure_keeps_the_old_target_and_leaves_it_out_of_date() {
	rule t.do 'echo new >"$3"' '[ ! -e "$SIDE/break" ]' 'echo old >"$3"'
	redo t
	signal break
	fails redo t
	is t old
	tidy
	rm "$SIDE/break"
	ok redo-ifchange t
	quiet
	ran t t t
}

test_modes_and_the_same_bytes() {
	w t.do 'echo t >"$3"' 'chmod "$MODE" "$3"'
	w u.do 'echo u'
	(umask 027 && MODE=644 redo t u)
	equal "$(stat -c %a u)" 640
	touch -t 200101010000 t
	before=$(stat -c %Y t)
	MODE=755 redo t
	equal "$(stat -c '%Y %a' t)" "$before 755"
}

test_the_script_may_delete_its_folder_and_the_state() {
	w src 1
	rule default.x.do 'redo-ifchange src' 'echo early' 'rm -rf out .redo' 'mkdir out' 'cat src'
	redo-ifchange -k out/deep/t.x a.x
	redo-ifchange out/deep/t.x
	w src 2
	ok redo-ifchange -k out/deep/t.x
	quiet
	is out/deep/t.x early 2
	redo-log out/deep/t.x
	redo-ifchange out/deep/t.x
	ran out/deep/t.x a.x out/deep/t.x out/deep/t.x
}

test_a_background_process_holds_nothing_up_and_changes_nothing() {
	w t.do "$AWAIT" 'echo t' '(await go; echo late; : >"$SIDE/wrote") 2>/dev/null &'
	redo t
	redo -k t
	signal go
	await wrote
	is t t
}

test_calls_from_elsewhere_in_pipelines_and_at_once() {
	rule t.do '(cd sub && redo-ifchange a)' 'echo b | xargs redo-ifchange' \
		'for i in 1 2 3 4 5 6 7 8; do redo-ifchange "s$i" & done' wait 'echo t'
	sources='sub/a b s1 s2 s3 s4 s5 s6 s7 s8'
	for source in $sources; do w "$source" 1; done
	redo t
	for source in $sources; do
		forget
		w "$source" 2
		redo-ifchange t
		ran t
	done
}

test_calls_through_a_program_that_closes_descriptors() {
	need python3
	peak_job 2
	w default.x.do '"$SIDE/job"' 'redo-ifchange src' 'cat src'
	w t.do '#!/usr/bin/env python3' 'import subprocess' 'subprocess.check_call(["redo-ifchange", "a.x", "b.x", "c.x"])' \
		'print(open("a.x").read(), end="")'
	w src 1
	redo -j2 t
	peaked
	w src 2
	redo-ifchange t
	is t 2
}

test_a_killed_call_leaves_the_target_out_of_date() {
	w u.do 'kill -9 $PPID'
	rule t.do 'redo-ifchange u || :' 'echo t'
	redo t
	w u.do 'echo u'
	redo-ifchange t
	ran t t
}

test_interpreters() {
	w plain.do false 'echo on'
	w marked.do '#!/bin/sh' false 'echo on'
	w direct.do '#!/bin/sh' false 'echo on'
	w bare.do false 'echo on'
	w awk.do "#!$(which awk) -f" 'BEGIN { print ARGV[1] }'
	w lost.do '#!/no/such/interpreter'
	cp /bin/echo echo.do
	chmod +x direct.do bare.do
	fails redo plain
	fails redo marked
	fails redo bare
	redo direct awk echo
	is direct on
	is awk awk
	is echo 'echo echo echo.redo.tmp'
	fails redo lost
	says /no/such/interpreter lost.do
	chmod +x lost.do
	fails redo lost
	says /no/such/interpreter
}

test_rules_saved_on_windows() {
	w src s
	body='redo-ifchange src\r\nif true; then\r\n  echo "$1 ${0##*/}" \\\r\n    ok\r\nfi\r\n'
	# shellcheck disable=SC2059
	for head in '' '\357\273\277' '#!/bin/sh\r\n' '\357\273\277#!/usr/bin/env sh\r\n'; do
		for mode in 644 755; do
			printf "$head$body" >t.do
			chmod "$mode" t.do
			rm -f t
			redo t
			is t 't t.do ok'
		done
	done
	printf '\377\376e\0c\0h\0o\0' >t.do
	fails redo t
	says UTF-16
	fails redo-ifchange "$(printf 'src\r')"
	says 'src\\r' 'carriage return'
}

test_standard_input_and_signals() {
	w t.do cat 'sed -n "s/^Sig\(Ign\|Blk\):.*\(...\)$/\2/p" /proc/self/status'
	echo input | (trap '' PIPE && redo t)
	is t 000 000
	(trap '' PIPE INT && redo t)
	is t 000 002
}

test_a_signal_that_came_ignored_stays_ignored() {
	w u.do 'for signal in HUP INT QUIT TERM; do kill -s "$signal" $$ $PPID "$OUTER"; done' 'echo u'
	w t.do 'OUTER=$PPID redo-ifchange u' 'cat u'
	for jobs in 1 2; do
		rm -f t u
		(trap '' HUP INT QUIT TERM && redo -j "$jobs" t)
		is t u
	done
}

test_cdpath_does_not_reach_scripts() {
	w sub/src text
	w t.do 'cd sub' 'redo-ifchange src' 'cat src' 'echo "${CDPATH-unset}"'
	CDPATH=.:/usr redo-ifchange t
	is t text unset
}

test_a_daemon_does_not_hold_the_pipe_that_redo_writes_to() {
	w u.do "$AWAIT" '(exec </dev/null >/dev/null 2>&1; await go; echo >>"$SIDE/alive") &'
	w t.do 'redo u'
	for flag in -j1 -k -s --log-pid -j2; do
		redo "$flag" u t 2>&1 | cat >out
		grep -q '^redo   u' out
	done
	signal go
	eventually awk 'END { exit NR != 10 }' ../alive
}

test_any_byte_in_a_name() {
	w default.out.do "$LOG" 'redo-ifchange "./$2"' 'cat "./$2"'
	for name in 'a b' "$(printf 'new\nline')" 'back\nslash' "$(printf '\377\033[1m')" '-x' '*' ' end ' '$(x)'; do
		printf 1 >"./$name"
		redo-ifchange -- "$name.out"
		printf 2 >"./$name"
		ok redo-ifchange -- "$name.out"
		no grep -q "$(printf '\033')" "$ERR"
		is "./$name.out" 2
		forget
		redo-ifchange -- "$name.out"
		ran
	done
}

test_the_run_folder_is_private_and_made_only_for_work() {
	w t.do 'stat -c %a "${REDO_JOB%/*}"'
	redo t
	is t 700
	touch -t 200101010000 "$TMPDIR"
	redo-ifchange t
	equal "$(find "$TMPDIR" -newer t)" ''
	TMPDIR=/no/such/folder redo t
	tidy
}

test_a_rule_with_bare_cr_line_ends_is_refused() {
	for text in 'echo one\recho two\r' '#!/bin/sh\recho one' 'echo one\recho two\recho three\n'; do
		# shellcheck disable=SC2059
		printf "$text" >t.do
		fails redo t
		says 't.do has bare CR line ends'
		[ ! -e t ]
	done
	printf 'echo "a\rb"\n' >t.do
	redo t
	is t "$(printf 'a\rb')"
}

test_env_keeps_its_quotes() {
	/usr/bin/env -S true || skip 'no env -S'
	w command.do '#!/usr/bin/env -S sh -c "echo one  two \$0 \$1"'
	w variable.do '#!/usr/bin/env -S V="a  b" sh' 'echo "$V"'
	for mode in 755 644; do
		chmod "$mode" command.do variable.do
		redo command variable
		is command 'one two ./command.do command'
		is variable 'a  b'
	done
	w variable.do '#!/usr/bin/env -S V="a  b" sh' false 'echo on'
	fails redo variable
}

test_with_no_bin_sh_the_one_on_the_path_serves() {
	need_root
	need chroot dash ldd
	mkdir -p root/tools root/p root/tmp
	cp "$BIN/redo" root/tools/redo
	cp "$(command -v dash)" root/tools/sh
	for library in $(ldd root/tools/* | grep -o '/[^ :]*\.so[^ :]*'); do
		mkdir -p "root${library%/*}"
		cp "$library" "root$library"
	done
	inside() { env -i PATH=/tools "$(command -v chroot)" root /tools/redo -C /p "$@"; }
	inside --version || skip 'cannot run in another root'
	w root/p/plain.do 'echo plain'
	w root/p/marked.do '#!/bin/sh' 'echo marked'
	w root/p/direct.do '#!/bin/sh' false 'echo direct'
	w root/p/failing.do false 'echo on'
	chmod +x root/p/direct.do
	inside plain marked direct
	for name in plain marked direct; do is "root/p/$name" "$name"; done
	fails inside failing

	# With no `cat` to take over its pipe, a background process would die of its next message.
	cp "$(which cat)" root/tools/cat
	w root/dev/null
	mkfifo root/p/gate
	w root/p/t.do '(read -r _ <gate; echo late >&2) &'
	ok inside -k t
	echo >root/p/gate
	eventually grep -q late "$ERR"
}

test_scripts_find_closed_standard_descriptors_open() {
	w t.do 'readlink /proc/$PPID/fd/0 /proc/$PPID/fd/1' 'echo lost >&2'
	redo t <&- >&- 2>&-
	is t /dev/null /dev/null
}

# remade SCRIPT: builds t, the extra output e and the member d/f with the same bytes as before. SCRIPT finishes each, as $f.
remade() {
	w finish 'f=$1' 'echo same >"$f"' "$1"
	w t.do 'sh -e finish "$3"' 'sh -e finish "$(redo-output e)"' 'd=$(redo-output d)' 'mkdir "$d"' 'sh -e finish "$d/f"'
	ok redo t
	quiet
	tidy
}

# all_have FORMAT VALUE: by stat.
all_have() { prints "$2 $2 $2" stat -c "$1" t e d/f; }

test_the_same_bytes_keep_only_their_old_date() {
	remade 'chmod 600 "$f"; touch -d @1000000000 "$f"'
	ln t second
	remade 'chmod 640 "$f"'
	all_have '%Y %a %h' '1000000000 640 1'
	prints 600 stat -c %a second
	remade 'echo more >>"$f"'
	prints 't e d/f' find t e d/f -newer second
}

test_the_same_bytes_take_a_date_that_the_script_set() {
	for date in 1000000000 1200000000 900000000 2100000000; do
		remade "touch -d @$date \"\$f\""
		all_have %Y "$date"
	done
}

test_the_same_bytes_take_their_new_owner() {
	need_root
	remade :
	remade 'chown 7:8 "$f"; chmod 4755 "$f"'
	all_have '%u:%g %a' '7:8 4755'
}

test_the_same_bytes_take_their_new_attributes() {
	need python3
	w ../attribute 'import os, sys' 'if sys.argv[1]: os.setxattr(sys.argv[2], "user.v", sys.argv[1].encode())' \
		'else: print(*(os.getxattr(name, "user.v").decode() for name in sys.argv[2:]))'
	python3 ../attribute 0 . || skip 'no extended attributes'
	remade :
	remade 'python3 ../attribute new "$f"'
	prints 'new new new' python3 ../attribute '' t e d/f
}

test_no_old_date_reaches_a_hard_link() {
	remade 'touch -d @1000000000 "$f"'
	remade 'ln "$f" "$(mktemp -u twin.XXXXXX)"'
	all_have %h 2
	prints '' find . -name 'twin.*' -mtime +1
}

test_no_old_date_reaches_a_referent() {
	w t.do 'echo same >referent' 'ln -s referent "$3"'
	redo t
	touch -h -d @1000000000 t referent
	redo t
	prints '' find referent -mtime +1
}

test_a_cache_that_links_its_files_has_not_changed_the_target() {
	w cached object
	rule t.do 'ln cached "$3"' 'touch "$3"'
	for jobs in 1 1 4; do
		next_tick
		ok redo -j "$jobs" t
		quiet
		ran t
		runs '' t
		tidy
	done
	prints 2 stat -c %h t
}

test_changing_the_target_is_an_error_whatever_its_date() {
	w t.do 'echo one'
	redo t
	w t.do 'touch -r t date' 'echo two >t' 'touch -r date t' 'echo new >"$3"'
	fails redo t
	says 'changed $1'
}

test_a_run_outlasts_the_removal_of_its_tmpdir() {
	w default.x.do 'redo-ifchange src' 'echo "$1 speaks" >&2' 'cat src'
	w all.do 'redo-ifchange a.x b.x'
	w nested.do 'redo clean' 'redo-ifchange all'
	for clean in 'rm -r work' 'rm -r work; mkdir -p work/tmp'; do
		w clean.do "$clean"
		for arguments in 'clean all' '-j3 clean all' '-k nested' '-j3 nested'; do
			mkdir -p work/tmp
			echo "$arguments" >>src
			# shellcheck disable=SC2086
			ok env TMPDIR="$HERE/work/tmp" redo $arguments
			says 'b.x speaks'
			cmp src b.x
			redo-why a.x b.x
		done
	done
}
