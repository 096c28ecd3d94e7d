# shellcheck shell=sh disable=SC2016
# A folder output is the members that its script made.

export REDO_NO_SYNC=1

MEMBERS='mkdir -p "$d/sub" "$d/empty"; cp src "$d/sub/f"; echo fixed >"$d/g"; ln -s g "$d/link"'

# built main|extra: t reads the folder d, which is the target of `maker` or an extra output of it. All is up to date.
built() {
	afresh
	w src 1
	case $1 in
	main) maker=d && rule d.do 'redo-ifchange src' 'd=$3' "$MEMBERS" ;;
	extra) maker=m && rule m.do 'redo-ifchange src' 'd=$(redo-output d)' "$MEMBERS" 'echo m' ;;
	esac
	rule t.do 'redo-ifchange d' 'cat d/sub/f d/g'
	redo-ifchange "$maker"
	next_tick
	redo-ifchange t
	forget
}

# each_way COMMAND...: in a fresh tree for each kind of output, with `jobs` set.
each_way() {
	for way in 'main 1' 'main 4' 'extra 1' 'extra 4'; do
		built "${way% *}"
		jobs=${way#* }
		"$@"
	done
}

# saved PATH...: just these files were saved from d.
saved() { prints "$*" sh -c 'cd .redo; find . -path "./d.orig*" ! -type d | cut -c 3- | sort'; }

additions_change_nothing() {
	for addition in 'w d/new' 'w d/sub/__pycache__/f.pyc' 'mkdir d/empty/inner' 'ln -s ../src d/other' 'echo 2 >>d/new' \
		'chmod +x d/new' 'rm -r d/new d/sub/__pycache__'; do
		eval "$addition"
		runs '' t "$jobs"
		[ ! -s "$ERR" ]
	done
	runs '' d "$jobs"
}
test_additions_change_nothing() { each_way additions_change_nothing; }

a_missing_member_is_made_again() {
	for member in sub/f g link empty sub; do
		rm -r "d/$member"
		runs "$maker" t "$jobs"
		quiet
		[ -e "d/$member" ]
		runs '' t "$jobs"
	done
	saved
}
test_a_missing_member_is_made_again() { each_way a_missing_member_is_made_again; }

test_why_says_that_a_member_is_missing() {
	built main
	rm d/g
	fails redo-why d >../why
	grep -q '^will run: d: a file in it is missing: d/g$' ../why
}

an_altered_member_is_followed() {
	w d/g mine
	runs t t "$jobs"
	is t 1 mine
	runs '' t "$jobs"
	w src 2
	runs "$maker t" t "$jobs"
	is t 2 fixed
	saved d.orig/g
	is .redo/d.orig/g mine
}
test_an_altered_member_is_followed_and_then_saved() { each_way an_altered_member_is_followed; }

only_the_rest_is_saved() {
	w src 2
	runs "$maker t" t "$jobs"
	quiet
	[ ! -e .redo/d.orig ]
	w d/sub/notes first
	w d/new/deep/notes second
	cp d/g d/copy
	ln -s g d/alias
	w src 3
	runs "$maker t" t "$jobs"
	says .redo/d.orig
	saved d.orig/alias d.orig/copy d.orig/new/deep/notes d.orig/sub/notes
	w d/sub/notes third
	rm d/g
	runs "$maker" t "$jobs"
	prints 'first second third' cat .redo/d.orig/sub/notes .redo/d.orig/new/deep/notes .redo/d.orig.1/sub/notes
	tidy
}
test_only_what_redo_did_not_write_is_saved() { each_way only_the_rest_is_saved; }

test_a_member_that_became_another_kind_of_file_is_saved() {
	for change in 'rm d/g; w d/g/inner mine' 'rm -r d/sub; w d/sub mine' 'rm d/link; w d/link mine' \
		'rmdir d/empty; w d/empty mine'; do
		built main
		eval "$change"
		w src 2
		redo-ifchange t
		is t 2 fixed
		prints mine find .redo/d.orig -type f -exec cat {} +
	done
}

test_nothing_is_deleted_through_a_member_that_became_a_link() {
	built main
	mv d/sub elsewhere
	ln -s ../elsewhere d/sub
	w elsewhere/notes mine
	w src 2
	redo-ifchange t
	is t 2 fixed
	prints '1 mine' cat elsewhere/f elsewhere/notes
}

test_additions_are_saved_whatever_takes_the_folders_place() {
	for script in 'echo file' 'ln -s src "$3"' :; do
		built main
		w d/sub/notes mine
		w d.do "$script"
		redo-ifchange d
		[ ! -d d ]
		saved d.orig/sub/notes
	done
	built extra
	w d/sub/notes mine
	w m.do 'echo m'
	redo-ifchange m
	[ ! -e d ]
	saved d.orig/sub/notes
}

test_an_addition_that_the_next_build_makes_too_is_saved() {
	built main
	w d/later mine
	echo 'echo made >"$d/later"' >>d.do
	redo-ifchange d
	is d/later made
	is .redo/d.orig/later mine
}

an_addition_that_is_named_counts() {
	w d/notes 1
	rule u.do 'redo-ifchange d d/notes' '[ -e d/option ] || redo-ifcreate d/option' 'cat d/notes'
	next_tick
	redo-ifchange u
	forget
	for change in 'w d/notes 2' 'w d/option'; do
		eval "$change"
		runs u u "$jobs"
		runs '' u "$jobs"
		runs '' t "$jobs"
	done
	is u 2
}
test_an_addition_that_a_script_names_counts() { each_way an_addition_that_is_named_counts; }

a_dependant_may_add() {
	rule t.do 'redo-ifchange d' 'echo $$ >d/used' 'echo $$ >"d/sub/$$"' 'cat d/sub/f'
	runs t t "$jobs"
	runs '' t "$jobs"
	w src 2
	runs "$maker t" t "$jobs"
	runs '' t "$jobs"
}
test_a_dependant_that_adds_to_the_folder_runs_once() { each_way a_dependant_may_add; }

targets_inside() {
	rule default.o.do 'redo-ifchange d' 'cat d/sub/f'
	rule app.do 'redo-ifchange d' 'redo-ifchange d/a.o d/sub/b.o' 'cat d/a.o d/sub/b.o'
	redo-ifchange -j "$jobs" app
	ran_set app d/a.o d/sub/b.o
	runs '' app "$jobs"
	runs '' t "$jobs"
	w src 2
	ok redo-ifchange -j "$jobs" app
	quiet
	ran_set "$(printf '%s\n' app "$maker" d/a.o d/sub/b.o | sort | paste -s -d ' ' -)"
	is app 2 2
	runs '' app "$jobs"
	saved
	w d/a.o mine
	w src 3
	redo-ifchange -j "$jobs" app
	is app 3 3
	saved d.orig/a.o
}
test_targets_inside_are_built_once_and_saved_only_if_edited() { each_way targets_inside; }

test_what_was_saved_inside_outlives_the_folder() {
	built main
	w default.o.do 'echo made'
	w d/sub/a.o mine
	redo --overwrite d/sub/a.o
	w src 2
	redo-ifchange d
	prints mine find .redo/d.orig -type f -exec cat {} +
}

test_a_member_that_is_a_link_counts_by_its_referent() {
	for referent in ../h "$HERE/h" ../alias; do
		for jobs in 1 4; do
			afresh
			w h 1
			ln -s h alias
			rule d.do 'mkdir "$3"' "ln -s '$referent' \"\$3/h\""
			rule t.do 'redo-ifchange d' 'cat d/h'
			next_tick
			redo-ifchange t
			forget
			w h 2
			runs t t "$jobs"
			is t 2
			runs '' t "$jobs"
		done
	done
}

test_a_member_that_links_to_an_addition_counts_by_it() {
	for jobs in 1 4; do
		afresh
		rule d.do 'mkdir "$3"' 'ln -s added "$3/link"'
		rule t.do 'redo-ifchange d' 'cat d/link || echo dangling'
		redo-ifchange t
		ran t d
		for value in 1 2; do
			w d/added "$value"
			next_tick
			runs t t "$jobs"
			is t "$value"
			runs '' t "$jobs"
		done
	done
}

test_a_member_that_links_to_a_target_brings_it_up_to_date() {
	copy_rule h src
	rule d.do 'mkdir "$3"' 'ln -s ../h "$3/h"'
	rule t.do 'redo-ifchange d' 'cat d/h'
	w src 1
	redo-ifchange t
	ran_set d h t
	for jobs in 1 4; do
		echo "$jobs" >>src
		runs 'h t' t "$jobs"
		cmp src t
		runs '' t "$jobs"
	done
}

test_a_folder_is_made_again_when_a_members_referent_goes() {
	rule d.do 'echo side >side' 'mkdir "$3"' 'ln -s ../side "$3/link"' 'ln -s nowhere "$3/dangling"'
	redo-ifchange d
	forget
	runs '' d
	rm side
	runs d d
	is d/link side
}

test_links_to_the_system_or_back_let_the_build_settle() {
	rule d.do 'mkdir "$3"' 'ln -s /proc/self/mounts /dev/null /tmp "$3"' 'ln -s . "$3/self"' 'ln -s loop "$3/loop"' \
		'ln -s ../t "$3/asker"'
	rule t.do 'redo-ifchange d' 'ls d'
	redo-ifchange t
	redo-ifchange t
	forget
	runs '' t
}

test_a_member_that_is_written_while_a_dependant_runs_is_no_certainty() {
	built main
	rule t.do 'redo-ifchange d' 'cat d/g' '[ ! -e next ] || cp next d/g' 'rm -f next'
	for value in 2 3; do
		w next "$value"
		next_tick
		runs t t
	done
	runs t t
	is t 3
	runs '' t
}

test_a_dependant_that_rewrites_a_member_alike_settles() {
	built main
	rule t.do 'redo-ifchange d' 'echo fixed >d/g' 'cat d/g'
	for scripts in t t '' ''; do
		next_tick
		runs "$scripts" t
	done
}

test_putting_back_a_member_that_changed_during_a_script_does_not_excuse_it() {
	for change in 'echo bad >d/g' 'rm d/g'; do
		for undo in 'rm -r d' 'cp good d/g'; do
			afresh
			built main
			cp d/g good
			rule t.do 'redo-ifchange d' "[ ! -e once ] || $change" 'rm -f once' 'cat d/g || echo none'
			w once
			redo-ifchange t
			$undo
			redo-ifchange t
			cmp t good
		done
	done
}

test_members_are_not_hashed_for_each_dependant() {
	need strace
	w d.do 'redo-ifchange src' 'mkdir "$3"' 'cp src "$3/other"' 'echo same >"$3/member"'
	w default.x.do 'redo-ifchange d' 'echo x'
	for value in 1 2; do
		w src "$value"
		# shellcheck disable=SC2046
		strace -f -o ../trace -e 'trace=?open,openat' redo-ifchange $(seq -f %g.x 20)
		[ "$(grep -c '/member"' ../trace)" -le 10 ]
	done
}
