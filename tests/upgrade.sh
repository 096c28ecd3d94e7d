# shellcheck shell=sh disable=SC2016
# Trees that earlier formats wrote must open in every later release.

export FLAVOUR=plain

# unpack FORMAT: the tree that this format wrote, which is up to date.
unpack() {
	afresh
	cp -R "$TOP/tests/format-$1/." .
	mv state .redo
}

# nothing_runs ARGUMENT...: redo-ifchange has no script to run, and nothing to say.
nothing_runs() {
	ok redo-ifchange "$@"
	[ ! -s "$ERR" ]
}

test_format_1_stays_up_to_date_and_becomes_format_4() {
	for jobs in 1 4; do
		unpack 1
		nothing_runs -j "$jobs" app
		for target in app pair folder virtual; do prints 'tinyredo 4' head -n 1 ".redo/$target.dep"; done
		nothing_runs -j "$jobs" app
		prints '' find .redo -name '*.orig'
		tidy
	done
}

test_format_1_may_be_upgraded_a_target_at_a_time() {
	unpack 1
	nothing_runs folder
	(export MODE=own && nothing_runs extra)
	nothing_runs virtual
	nothing_runs app
}

test_format_1_follows_a_change_from_before_or_after_the_upgrade() {
	for first in : 'nothing_runs app'; do
		unpack 1
		eval "$first"
		w source changed
		ok redo-ifchange app
		quiet
		is app changed
		nothing_runs app
	done
}

test_queries_leave_format_1_as_it_is() {
	unpack 1
	prints 'up to date: app' redo-why app
	prints 'app extra folder pair virtual' redo-targets
	redo-sources >../sources
	grep -qx source ../sources
	diff -r "$TOP/tests/format-1/state" .redo
}

# Format 1 has no modes, so this is also the record of a tree that was built with these executables.
test_executables_in_a_format_1_tree_are_no_change() {
	unpack 1
	chmod +x source pair extra app folder/file
	nothing_runs app
	nothing_runs app
	chmod -x source
	ok redo-ifchange app
	says '^redo  *pair'
	quiet
}

test_an_edit_in_a_format_1_tree_is_kept() {
	unpack 1
	w app mine
	w source changed
	ok redo-ifchange app
	says 'app was modified'
	is app mine
}

test_format_2_stays_up_to_date() {
	for jobs in 1 4; do
		unpack 2
		prints 'up to date: app' redo-why app
		prints 'app extra folder marker pair shortcut virtual' redo-targets
		nothing_runs -j "$jobs" app
		nothing_runs -j "$jobs" app
		tidy
	done
}

test_format_2_remembers_what_format_1_could_not() {
	unpack 2
	chmod -x 'a tool'
	fails redo-why app >../why
	is ../why 'will run: app <- a tool: executable bit changed'

	unpack 2
	redo marker
	fails redo-why app >../why
	is ../why 'will run: app <- marker: is empty, and ran'

	unpack 2
	rm source
	fails redo-why shortcut >../why
	is ../why 'will run: shortcut: what it links to is gone'
}

test_format_2_follows_a_change() {
	unpack 2
	w source changed
	ok redo-ifchange app
	quiet
	is app changed
	nothing_runs app
}

# each_old_folder COMMAND...: in a tree of each format that knew no members, once one run has opened it.
each_old_folder() {
	for format in 1 2; do
		for jobs in 1 4; do
			unpack "$format"
			nothing_runs -j "$jobs" app
			"$@"
		done
	done
}

takes_an_addition() {
	w folder/added mine
	prints 'up to date: app' redo-why app
	nothing_runs -j "$jobs" app
	ok redo folder
	prints .redo/folder.orig/added find .redo -path '*.orig*' -type f
	nothing_runs -j "$jobs" app
}
test_an_addition_to_an_old_folder_changes_nothing_and_is_saved_alone() { each_old_folder takes_an_addition; }

gets_its_member_back() {
	rm folder/file
	fails redo-why app
	ok redo-ifchange -j "$jobs" app
	quiet
	is folder/file inside
	nothing_runs -j "$jobs" app
}
test_a_missing_member_of_an_old_folder_is_made_again() { each_old_folder gets_its_member_back; }

keeps_an_altered_member() {
	w folder/file mine
	ok redo-ifchange -j "$jobs" app
	says '^redo app'
	is folder/file mine
	echo : >>folder.do
	redo-ifchange -j "$jobs" app
	is folder/file inside
	is .redo/folder.orig/file mine
}
test_an_altered_member_of_an_old_folder_is_followed_and_saved() { each_old_folder keeps_an_altered_member; }

# The old record cannot tell which files are members, so none may be taken for redo's.
test_an_old_folder_that_changed_before_the_upgrade_loses_nothing() {
	for format in 1 2; do
		for file in added file; do
			unpack "$format"
			w "folder/$file" mine
			redo-ifchange app
			nothing_runs app
			echo : >>folder.do
			redo-ifchange app
			is folder/file inside
			is ".redo/folder.orig/$file" mine
		done
	done
}

test_format_3_stays_up_to_date() {
	for jobs in 1 4; do
		unpack 3
		prints 'up to date: app' redo-why app
		prints 'app client extra folder formatted marker pair ready report shortcut virtual' redo-targets
		nothing_runs -j "$jobs" app
		nothing_runs -j "$jobs" app
		tidy
	done
}

# noticed CHANGE TARGET REASON: in a fresh tree of format 3.
noticed() {
	unpack 3
	eval "$1"
	fails redo-why "$2" >../why
	is ../why "will run: $2$3"
}

test_format_3_remembers_what_format_2_could_not() {
	noticed 'rm folder/sub/edition' folder ': a file in it is missing: folder/sub/edition'
	noticed 'rm source' folder ': what it links to is gone'
	noticed 'w assets/deep/new' app ' <- assets/deep: content changed'
	noticed 'w temporary' app ' <- temporary: now exists'
	noticed 'MODE=own redo pair' app ' <- ready: is empty, and ran'

	unpack 3
	redo formatted
	nothing_runs app

	unpack 3
	ok redo-ifchange report
	says 'client failed when the script of report was not running'

	unpack 3
	w folder/added mine
	w folder/sub/edition first
	w edition third
	redo-ifchange folder
	is folder/sub/edition third
	prints .redo/folder.orig/added find .redo -path '*.orig*' -type f
}

test_format_3_follows_a_change() {
	unpack 3
	w source changed
	ok redo-ifchange app
	quiet
	is app changed
	is orphan orphan
	nothing_runs app
}

test_format_3_becomes_format_4_and_still_says_why_it_ran() {
	unpack 3
	prints 'ran: orphan: never built' redo-why --last orphan
	redo-why --last app >../before
	nothing_runs app
	prints 'tinyredo 4' head -n 1 .redo/app.dep
	redo-why --last app | cmp - ../before
}

# Its script gave the usual mode, so the one on the disk stands for a script that has changed since.
test_an_old_record_takes_modes_from_the_disk() {
	for format in 2 3; do
		for first in : 'nothing_runs app'; do
			for mode in 644 600; do
				unpack "$format"
				chmod "$mode" folder/file
				eval "$first"
				redo folder
				if [ "$mode" = 644 ]; then redo-why app; else fails redo-why app; fi
			done
		done
	done
}

test_format_4_stays_up_to_date() {
	for jobs in 1 4; do
		unpack 4
		prints 'up to date: app' redo-why app
		prints 'app heir lib object sdk' redo-targets
		nothing_runs -j "$jobs" app
		nothing_runs -j "$jobs" app
		tidy
	done
}

test_format_4_remembers_what_format_3_could_not() {
	unpack 4
	redo sdk
	nothing_runs app
	w mode 640
	redo-ifchange sdk
	nothing_runs object
	fails redo-why app >../why
	is ../why 'will run: app <- sdk: mode, owner or device number changed'

	unpack 4
	w source changed
	nothing_runs --no-progress ignored handed
	prints 'original handed' cat ignored handed
	fails redo-why lib >../why
	is ../why 'may run: lib <- object <- sdk/header <- sdk <- source: content changed; lib may set its umask before it asks for object'

	unpack 4
	fails redo-ifchange heir
	says 'redo-cleanup forget heir'
	w setting 2
	redo-ifchange heir
	is .redo/heir.orig inherited
}

test_an_output_that_went_before_its_modes_were_taken_counts_as_changed() {
	unpack 3
	rm -r folder
	redo-ifchange folder
	fails redo-why app
}
