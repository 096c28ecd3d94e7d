# shellcheck shell=sh disable=SC2016
# As a user who is not root, and as root in that user's tree.

become_user() {
	if [ "$(id -u)" -eq 0 ]; then
		need chroot
		cp -R "$BIN" ../bin
		chown -R 54321:54321 "$SIDE"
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
	says 'closed/.*: Permission denied'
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

test_state_that_root_creates_belongs_to_the_owner_of_its_folder() {
	need_root
	w src 1
	w app/t.do 'redo-ifchange ../src' 'echo more >"$(redo-output extra)"' 'cat ../src'
	w app/t mine
	w default.o.do 'redo-ifchange src' 'cat src'
	w install.do 'redo-ifchange app/t new/deep/a.o'
	become_user
	redo -k --overwrite install
	is app/.redo/t.orig mine
	prints './app/extra ./app/t ./new/deep/a.o' sh -c 'find . ! -user 54321 -o ! -group 54321 | sort'
	echo 2 >src
	ok user redo -k install
	quiet
	prints '2 2' cat app/t new/deep/a.o
	redo -k install app/t
	prints '' find .redo app/.redo ! -user 54321
	user rm -rf .redo app new
}

test_root_follows_no_link_in_handing_state_over() {
	need_root
	w default.x.do 'echo x'
	mkdir -p linked planted/.redo
	ln -s "$SIDE/roots/folder" linked/.redo
	for name in .gitignore t.x.log t.x.log-rec t.x.new t.x.lock; do ln -s "$SIDE/roots/file" "planted/.redo/$name"; done
	ln -s "$SIDE/roots/file" planted/t.x
	become_user
	w ../roots/file precious
	mkdir ../roots/folder
	redo -k linked/t.x || :
	redo -k --overwrite planted/t.x
	prints '0 0' stat -c %u ../roots/file ../roots/folder
	is ../roots/file precious
}

test_a_script_with_no_output_runs_where_nothing_can_be_recorded() {
	w tree/src 1
	w tree/t.do 'redo-ifchange src' 'cat src'
	rule tree/fresh/folders.do 'mkdir -p "$SIDE/stage"'
	w tree/default.part.do 'redo-ifchange fresh/folders'
	rule tree/install.do 'redo-ifchange t a.part b.part' 'cp t "$SIDE/stage"'
	redo tree/t
	become_user
	chmod -R a-w tree
	before=$(find tree | sort)
	for flag in -j1 -j3; do
		rm -rf ../stage
		ok user redo "$flag" tree/install
		is ../stage/t 1
		ran install folders
	done
	equal "$(find tree | sort)" "$before"
	tidy
}

test_a_script_may_make_its_folder_writable() {
	mkdir three out
	rule three/t.do 'chmod u+w .' 'redo-ifchange ../src' 'cat ../src >"$3"'
	rule out/t.do 'chmod u+w .' 'redo-ifchange ../src' 'cat ../src'
	w src 1
	become_user
	chmod a-w three out
	ok user redo-ifchange three/t out/t
	prints '1 1' cat three/t out/t
	forget
	ok user redo-ifchange three/t out/t
	ran
	echo 2 >src
	ok user redo-ifchange three/t out/t
	quiet
	prints '2 2' cat three/t out/t
	tidy
}

test_no_mode_of_an_output_fails_the_build() {
	w default.file.do 'redo-ifchange src' 'cp src "$3"' 'chmod "$2" "$3"' \
		'extra=$(redo-output "$2.extra")' 'cp src "$extra"' 'chmod "$2" "$extra"'
	w default.top.do 'redo-ifchange src' 'mkdir "$3"' 'cp src "$3/f"' 'chmod "$2" "$3"'
	w default.inner.do 'redo-ifchange src' 'mkdir -p "$3/sub/deep"' 'cp src "$3/sub/deep/f"' 'cp src "$3/f"' \
		'chmod "$2" "$3/f" "$3/sub/deep/f" "$3/sub/deep" "$3/sub"'
	rule default.all.do 'redo-ifchange "$2.file" "$2.top" "$2.inner"' 'redo-ifchange "$2.extra"' 'echo all'
	w src
	forget
	become_user
	for mode in 555 444 111 0; do
		for jobs in 1 1 4; do
			echo "$jobs" >>src
			ok user redo-ifchange -j "$jobs" "$mode.all"
			quiet
			ran "$mode.all"
			ok user redo-why "$mode.all"
			ok user redo-ifchange -j "$jobs" "$mode.all"
			no says '^redo'
			prints "$mode $mode $mode $mode $mode" \
				stat -c %a "$mode.file" "$mode.extra" "$mode.top" "$mode.inner/f" "$mode.inner/sub"
		done
	done
	prints '' sh -c 'ls . .redo | grep "orig\|tmp" || :'
}

test_an_addition_to_a_closed_folder_output_is_saved() {
	w d.do 'redo-ifchange src' 'mkdir -p "$3/sub/open"' 'cp src "$3/f"' 'chmod "$MODE" "$3/sub" "$3"'
	w src
	become_user
	for mode in 555 111; do
		export MODE="$mode"
		user redo d
		user sh -c 'echo mine >d/sub/open/notes'
		echo "$mode" >>src
		ok user redo-ifchange d
		cmp src d/f
		is .redo/d.orig/sub/open/notes mine
		user rm -r .redo/d.orig
	done
}

test_queries_pass_over_a_folder_output_that_cannot_be_entered() {
	w d.do 'mkdir "$3"' ': >"$3/f"' 'chmod 444 "$3"'
	become_user
	user redo d
	prints d user redo-targets
	prints '' user redo-ood
}

test_a_run_under_an_odd_umask_does_not_spoil_later_ones() {
	w t.do 'echo t'
	become_user
	fails user sh -c 'umask 277; redo t'
	ok user redo t
	is t t
}
