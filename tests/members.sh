# shellcheck shell=sh disable=SC2016
# A member of a folder output is a dependency in its own right.

export REDO_NO_SYNC=1

# sdk ASK [extra]: a.o and b.o each read a header of the folder sdk, which they ask for in this way. All is up to date.
sdk() {
	afresh
	w a 1
	w b 1
	making='mkdir -p "$d/inc"; cp a "$d/inc/a.h"; cp b "$d/inc/b.h"'
	case ${2-} in
	extra) maker=m && rule m.do 'redo-ifchange a b' 'd=$(redo-output sdk)' "$making" 'echo m' ;;
	*) maker=sdk && rule sdk.do 'redo-ifchange a b' 'd=$3' "$making" ;;
	esac
	rule default.o.do 'h=sdk/inc/$2.h' "$1" 'cat "$h"'
	redo-ifchange "$maker"
	next_tick
	redo-ifchange a.o b.o
	forget
}

BY_NAME='redo-ifchange "$h"'
BY_DEPFILE='echo "$1: $h" >"$2.d"; redo-ifchange --depfile "$2.d"'
BY_LINK='[ -L "$2.link" ] || ln -s "$h" "$2.link"; redo-ifchange "$2.link"'

test_a_member_updates_its_folder_and_counts_alone() {
	for ask in "$BY_NAME" "$BY_DEPFILE" "$BY_LINK"; do
		for way in 'main 1' 'main 4' 'extra 1' 'extra 4'; do
			sdk "$ask" "${way% *}"
			w a 2
			runs "a.o $maker" a.o "${way#* }"
			is a.o 2
			runs '' b.o "${way#* }"
			w a 3
			runs "$maker" b.o "${way#* }"
			runs a.o a.o "${way#* }"
		done
	done
}

test_a_script_that_read_a_member_before_it_was_rebuilt_runs_again() {
	sdk :
	rule a.o.do 'cat sdk/inc/a.h' 'echo "a.o: sdk/inc/a.h" >d' 'redo-ifchange --depfile d'
	w a 2
	redo-ifchange a.o
	ran a.o sdk a.o
	is a.o 2
}

test_a_missing_member_is_made_again_and_a_dropped_one_is_an_error() {
	sdk "$BY_NAME"
	for gone in sdk/inc/a.h sdk; do
		rm -r "$gone"
		runs sdk a.o
	done
	w t.do 'redo-ifchange sdk' 'rm sdk/inc/a.h' 'redo-ifchange sdk/inc/a.h' 'cat sdk/inc/a.h'
	redo t
	w sdk.do 'mkdir "$3"'
	fails redo-ifchange a.o
	says 'no rule to build sdk/inc/a.h'
}

test_a_folder_that_fails_fails_its_members() {
	sdk "$BY_NAME"
	w sdk.do false
	fails redo-ifchange a.o
	says 'sdk failed'
}

test_a_member_is_a_source_once_its_folder_is_one() {
	for change in 'rm sdk.do' 'redo-cleanup forget sdk'; do
		sdk "$BY_NAME"
		w default.do false
		w a 2
		eval "$change"
		w sdk/inc/a.h mine
		redo-ifchange a.o
		is a.o mine
		redo-sources a.o | grep -qx sdk/inc/a.h
	done
	sdk "$BY_NAME"
	fails redo-cleanup forget sdk/inc/a.h
	says 'member of sdk'
}

test_a_source_that_has_become_a_member_updates_its_folder() {
	w sdk/a.h 1
	copy_rule t sdk/a.h
	settle t
	w a 1
	w sdk.do 'redo-ifchange a' 'mkdir "$3"' 'cp a "$3/a.h"'
	redo-ifchange sdk t
	w a 2
	redo-ifchange t
	is t 2
}

test_a_folder_that_leads_back_to_the_asker_is_left_alone() {
	for jobs in 1 4; do
		for goal in sysroot a.o; do
			afresh
			w sysroot.do 'redo-ifchange a.o' 'mkdir "$3"' 'cp a.o "$3"' 'echo same >"$3/a.h"'
			rule a.o.do 'redo-ifchange a.c' '[ ! -e sysroot/a.h ] || redo-ifchange sysroot/a.h' 'cat a.c'
			w a.c 1
			redo-ifchange sysroot
			for value in 2 3; do
				w a.c "$value"
				ok redo-ifchange -j "$jobs" "$goal"
				quiet
				is a.o "$value"
			done
			redo-ifchange sysroot
			is sysroot/a.o 3
			forget
			runs '' "$goal" "$jobs"
		done
	done
}

test_a_run_that_began_inside_the_folder_leaves_it_in_place() {
	sdk "$BY_NAME"
	w a 2
	(cd sdk/inc && redo-ifchange a.h ../../a.o)
	ran
	runs 'a.o sdk' a.o
}

test_a_target_inside_the_folder_outlasts_the_update_that_it_causes() {
	sdk :
	rule default.x.do 'echo first >"$3"' 'redo-ifchange sdk/inc/b.h' 'echo second >>"$3"'
	w a 2
	redo-ifchange sdk/t.x
	is sdk/t.x first second
	forget
	runs '' sdk/t.x
}

test_whoever_names_the_folder_decides_its_variables() {
	for jobs in 1 4; do
		afresh
		rule sdk.do 'redo-ifenv V' 'redo-ifchange a' 'mkdir "$3"' 'echo "$V $(cat a)" >"$3/a.h"'
		w setup.do 'V=set redo-ifchange sdk' 'cat sdk/a.h'
		copy_rule a.o sdk/a.h
		w top.do 'redo-ifchange setup' 'redo-ifchange a.o' 'cat a.o'
		for value in 1 2 3; do
			w a "$value"
			redo-ifchange -j "$jobs" top
			is top "set $value"
			ran sdk a.o
		done
	done
}

test_the_folder_is_not_walked_for_each_asker() {
	need strace
	w sdk.do 'redo-ifchange a' 'mkdir "$3"' 'for i in $(seq 30) unread; do cp a "$3/$i.h"; done'
	w default.o.do 'redo-ifchange "sdk/$2.h"' 'cat "sdk/$2.h"'
	w all.do 'redo-ifchange $(seq -f %g.o 30)'
	w a 1
	redo-ifchange sdk
	for value in 2 3; do
		w a "$value"
		strace -f -o ../trace -e 'trace=%%stat' redo
		is 30.o "$value"
		[ "$(grep -c 'unread\.h"' ../trace)" -le 20 ]
	done
}

test_queries_show_a_member_as_built() {
	sdk "$BY_NAME"
	prints 'a b default.o.do sdk.do' redo-sources a.o
	prints 'a.o b.o sdk' redo-targets
	prints 'up to date: sdk/inc/a.h' redo-why sdk/inc/a.h
	prints 'ran: sdk/inc/a.h <- sdk: never built' redo-why --last sdk/inc/a.h
	redo-affects a | grep -qx a.o
	w a 2
	fails redo-why a.o >../why
	is ../why 'may run: a.o <- sdk/inc/a.h <- sdk <- a: content changed'
}

test_an_edited_member_is_named_once_and_an_addition_never() {
	for way in main extra; do
		sdk "$BY_NAME" "$way"
		w sdk/added mine
		ok redo-ifchange sdk a.o b.o
		quiet
		w sdk/inc/a.h mine
		w sdk/inc/b.h mine
		ok redo-ifchange sdk a.o b.o
		prints 1 grep -c warning "$ERR"
		says 'sdk/inc/a.h was modified outside redo'
		is a.o mine
		w sdk/inc/a.h again
		ok redo-ifchange a.o
		prints 1 grep -c warning "$ERR"
	done
}

test_no_link_is_followed_into_the_kernels_files() {
	[ -r /proc/uptime ] || skip 'no /proc'
	ln -s /proc/uptime direct
	ln -s /proc/self/mounts mtab
	ln -s mtab second
	ln -s /sys sys
	rule t.do 'redo-ifchange direct second sys' 'echo t'
	for root in "$HERE" /; do
		export REDO_ROOT="$root"
		redo t
		forget
		runs '' t
		no grep -E ' /?(\.\./)*(proc|sys)/' .redo/t.dep
	done
	ln -sf /proc/version mtab
	runs t t
}

test_a_members_link_into_dev_shm_is_followed() {
	[ -w /dev/shm ] || skip 'no /dev/shm'
	shared=$(mktemp /dev/shm/tinyredo.XXXXXX)
	trap 'rm -f "$shared"' EXIT
	w d.do 'mkdir "$3"' "ln -s $shared \"\$3/link\""
	w t.do 'redo-ifchange d' 'cat d/link'
	for value in 1 2; do
		w "$shared" "$value"
		redo-ifchange t
		is t "$value"
	done
}

test_a_member_that_is_named_after_it_was_read_has_the_script_repeated() {
	for script in 'cat sdk/inc/a.h >"$3"; redo-ifchange sdk/inc/a.h' 'cat sdk/inc/a.h; redo-ifchange sdk/inc/a.h' \
		'cat sdk/inc/a.h; echo "t: sdk/inc" >d; redo-ifchange --depfile d' 'cd sdk/inc; redo-ifchange a.h; cat a.h'; do
		sdk :
		rule t.do "$script"
		w a 2
		redo-ifchange t
		ran t sdk t
		is t 2
		runs '' t
	done
}

test_a_script_that_read_a_member_which_is_then_dropped_is_repeated() {
	sdk :
	w t.do 'cat sdk/inc/*' 'echo t: sdk/inc/* >d' 'redo-ifchange --depfile d'
	w sdk.do 'mkdir -p "$3/inc"' 'echo only >"$3/inc/a.h"'
	redo-ifchange t
	is t only
}

test_a_folder_that_declares_a_variable_gets_it_back_after_a_member_was_asked_for() {
	w a 1
	w sdk.do 'redo-ifchange a' 'redo-ifenv V' 'mkdir "$3"' 'echo "${V-unset} $(cat a)" >"$3/a.h"'
	copy_rule a.o sdk/a.h
	w top.do 'V=set redo-ifchange sdk' 'redo-ifchange a.o' 'cat a.o'
	redo-ifchange top
	w a 2
	redo-ifchange a.o
	is a.o 'unset 2'
	redo-ifchange top
	is top 'set 2'
}
