# shellcheck shell=sh disable=SC2016
# As a user who is not root.

become_user() {
	if [ "$(id -u)" -eq 0 ]; then
		need chroot
		cp -R "$BIN" ../bin
		chown -R 54321 "$SIDE"
		user() { "$(which chroot)" --userspec=54321:54321 --skip-chdir / env PATH="$SIDE/bin:/usr/bin:/bin" "$@"; }
	else
		user() { "$@"; }
	fi
}

test_read_only_sources() {
	w src/a 1
	w src/default.o.do 'echo unused'
	rule out/t.do 'redo-ifchange ../src/a' 'cat ../src/a'
	chmod -R a-w src
	become_user
	ok user redo out/t
	is out/t 1
	touch src/a
	chmod -R a-w out
	ok user redo-ifchange out/t
	quiet
	ran t
}

test_an_unreadable_dependency() {
	w secret 1
	w t.do 'redo-ifchange secret' 'echo t'
	become_user
	user redo t
	chmod 000 secret
	fails user redo-ifchange t
	says 'cannot read secret: Permission denied'
}

test_an_unwritable_target_folder() {
	mkdir closed
	w default.x.do 'echo $$'
	become_user
	chmod 555 closed
	fails user redo closed/a.x
	says 'closed/.redo: Permission denied'
	chmod 755 closed
	user redo closed/a.x
	chmod 555 closed
	fails user redo closed/a.x
	says 'closed/a.x.*: Permission denied'
}

test_read_only_folder_outputs_and_records_are_replaced() {
	w t.do 'mkdir -p "$3/sub"' 'echo $$ >"$3/sub/f"' 'chmod -R a-w "$3/sub"'
	become_user
	user redo t
	chmod 444 .redo/t.dep
	ok user redo t
	quiet
	tidy
}

test_a_squatted_run_folder_is_not_used() {
	mkdir -m 777 "$TMPDIR/.redo.run-$(id -u)"
	w t.do 'echo "$REDO_JOB"'
	redo t
	no grep -F "$TMPDIR" t
}
