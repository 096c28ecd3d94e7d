# shellcheck shell=sh disable=SC2016
# Building a dependency ahead of its parent is a guess, and may only ever save work.

# steady_rule TARGET FILE: it depends on the file, and always comes out the same.
steady_rule() { rule "$1.do" "redo-ifchange $2" 'echo same'; }

test_a_difference_in_a_later_call_runs_the_parent_first() {
	w src 1
	w own 1
	w referent 1
	w v1/h 1
	w v2/h 1
	ln -s referent link
	ln -s v1 current
	steady_rule dep src
	rule t.do 'redo-ifchange dep' 'redo-ifchange own link current/h' '[ -e extra ] || redo-ifcreate extra' 'echo t'
	steady_rule top t
	redo-ifchange top
	forget
	for way in '1 t' '4 t' '1 top' '4 top'; do
		for change in 'echo >>own' 'echo >>referent' 'rm current; ln -s v2 current' 'w extra'; do
			echo >>src
			eval "$change"
			redo-ifchange -j "${way% *}" "${way#* }"
			ran t dep
		done
		rm extra current
		ln -s v1 current
		redo-ifchange top
		forget
	done
}

test_a_failure_that_a_later_call_tolerated_runs_the_parent_first() {
	w src 1
	steady_rule dep src
	w broken.do false
	rule t.do 'redo-ifchange dep' 'redo-ifchange broken || :' 'echo t'
	redo-ifchange t
	forget
	w src 2
	redo-ifchange t
	ran t dep
}

test_a_file_that_the_parent_writes_reaches_its_dependency() {
	for way in '1 app' '4 app' '1 top' '4 top'; do
		afresh
		copy_rule child config.h
		w app.do 'cat config >config.h' 'redo-ifchange child' 'cat child' 'redo-ifchange config'
		copy_rule top app
		for value in 1 2; do
			w config "$value"
			redo-ifchange -j "${way% *}" "${way#* }"
			is "${way#* }" "$value"
		done
	done
}

test_what_counts_as_changed_whenever_it_runs_is_left_to_the_parent() {
	for output in : ': >"$3"'; do
		for jobs in 1 4; do
			afresh
			rule tests.do 'redo-ifchange src' '[ -e server ]' "$output"
			rule report.do ': >server' 'redo-ifchange tests' 'rm server' 'echo passed'
			for value in 1 2; do
				w src "$value"
				ok redo-ifchange -j "$jobs" report
				quiet
				ran report tests
			done
		done
	done
}

test_nothing_is_built_ahead_of_a_parent_that_a_later_marker_will_run() {
	for output in : ': >"$3"'; do
		afresh
		steady_rule dep src
		rule marker.do 'redo-ifchange src' "$output"
		rule t.do 'redo-ifchange dep' 'redo-ifchange marker' 'echo t'
		for value in 1 2; do
			w src "$value"
			redo-ifchange t
			ran t dep marker
		done
	done
}

test_the_cutoff_holds_above_the_parent_of_a_marker() {
	for output in : ': >"$3"'; do
		afresh
		w src 1
		rule marker.do 'redo-ifchange src' "$output"
		steady_rule mid marker
		steady_rule top mid
		redo-ifchange top
		forget
		w src 2
		redo-ifchange top
		ran mid marker
	done
}

test_a_call_with_its_own_setup_is_left_to_the_parent() {
	for call in 'umask 077; redo-ifchange' 'redo-ifchange -j1' 'redo-ifchange -j2' 'redo-ifchange -f' \
		'redo-ifchange -x' 'redo-ifchange --keep-going' 'redo-ifchange -s' 'REDO_SHUFFLE=1 redo-ifchange'; do
		afresh
		w src 1
		steady_rule dep src
		rule t.do "$call dep" 'echo t'
		redo-ifchange t
		redo-ifchange t
		ran t dep
		for jobs in 1 4; do
			echo >>src
			redo-ifchange -j "$jobs" t
			ran t dep
		done
	done
}

test_a_parents_umask_holds_at_any_depth() {
	copy_rule key src
	copy_rule ring key
	w bundle.do 'umask 077' 'redo-ifchange ring' 'cat ring'
	copy_rule top bundle
	for jobs in 1 1 4; do
		echo >>src
		redo-ifchange -j "$jobs" top
		prints '600 600 644' stat -c %a key ring top
	done
}

test_the_setup_of_the_whole_run_leaves_the_cutoff_alone() {
	w src 1
	steady_rule dep src
	steady_rule t dep
	(umask 077 && redo-ifchange -j4 --keep-going -x t)
	forget
	w src 2
	redo-ifchange t
	ran dep
}

test_a_guess_never_recreates_a_folder() {
	for script in 'redo-ifchange "${1%/*}/src"' :; do
		for way in '1 index' '4 index' '1 top' '4 top'; do
			afresh
			for name in a b c; do w "pkg/$name/src"; done
			w default.out.do "$script" 'echo "$1"'
			w index.do 'set -- $(for d in pkg/*; do echo "$d/x.out"; done)' 'redo-ifchange "$@"' 'cat "$@"'
			copy_rule top index
			redo-ifchange top
			rm -r pkg/b
			ok redo-ifchange -j "${way% *}" "${way#* }"
			quiet
			is "${way#* }" pkg/a/x.out pkg/c/x.out
			prints 'a c' ls pkg
		done
	done
}

test_a_lost_record_runs_all_above_it() {
	rule sub/dep.do 'echo dep'
	steady_rule mid sub/dep
	steady_rule top mid
	redo-ifchange top
	forget
	for jobs in 1 4; do
		rm -r sub/.redo sub/dep
		redo-ifchange -j "$jobs" top
		ran top mid dep
	done
}

# reversal FILE: builds a above b. Then b needs FILE, which is or needs a, and a no longer needs b.
reversal() {
	w src 1
	w a.do '[ -e reversed ] || redo-ifchange b' 'echo a'
	w b.do 'redo-ifchange src' "[ ! -e reversed ] || { redo-ifchange $1; cat $1; }" 'echo b'
	copy_rule between a
	redo-ifchange a
	w reversed
	w src 2
}

test_a_cycle_through_a_guess_is_not_reported() {
	for pair in a:a between:a between:between; do
		for jobs in 1 4; do
			afresh
			reversal "${pair%:*}"
			ok redo-ifchange -j "$jobs" "${pair#*:}" b
			quiet
			is b a b
			tidy
		done
	done
}

test_a_real_cycle_behind_a_guess_is_reported() {
	for jobs in 1 4; do
		afresh
		w src 1
		steady_rule a b
		w b.do 'redo-ifchange src' 'grep 1 src || redo-ifchange a'
		redo-ifchange a
		w src 2
		fails redo-ifchange -j "$jobs" a
		says cycle
		tidy
	done
}

test_an_extra_output_follows_its_renamed_maker() {
	for way in '1 tokens.h' '4 tokens.h' '1 user' '4 user'; do
		afresh
		w parse.y 1
		w default.c.do 'redo-ifchange "$2.y"' 'cat "$2.y" >"$(redo-output tokens.h)"' 'cat "$2.y"'
		w tokens.h.do 'redo-ifchange parse.c'
		copy_rule user tokens.h
		redo-ifchange user
		rm parse.y
		w grammar.y 2
		w tokens.h.do 'redo-ifchange grammar.c'
		ok redo-ifchange -j "${way% *}" "${way#* }"
		no says 'parse\.y'
		is "${way#* }" 2
	done
}

test_an_extra_output_whose_maker_cannot_be_built_goes_to_its_own_rule() {
	for gone in gen.y gen.do; do
		afresh
		w gen.y 1
		w gen.do 'redo-ifchange gen.y' 'cat gen.y >"$(redo-output x)"' 'echo gen'
		redo-ifchange gen
		rm "$gone"
		w x.do 'echo own'
		redo-ifchange x
		is x own
	done
}

# needs_its_parent JOBS: dep has just failed ahead of t, for want of what t's script sets up.
needs_its_parent() {
	afresh
	w src 1
	rule dep.do 'redo-ifchange src' '[ -e server ]' 'grep -v bad src'
	rule t.do ': >server' 'trap "rm server" EXIT' 'redo-ifchange dep' 'cat dep'
	redo-ifchange t
	forget
	w src 2
	next_tick
	fails redo-ifchange -j "$1" t
	no says 'was not running\|cutoff'
	ran dep t
}

test_a_failed_guess_is_explained_once_it_succeeds_under_its_parent() {
	for jobs in 1 4; do
		needs_its_parent "$jobs"
		ok redo-ifchange -j "$jobs" t
		prints 1 grep -c 'dep failed when the script of t was not running.*--no-cutoff' "$ERR"
		is t 2
		w server
		ok redo -j "$jobs" dep t
		quiet
	done
}

test_no_advice_on_the_cutoff_where_something_else_mended_the_failure() {
	for jobs in 1 4; do
		for mend in 'w src 3' 'echo : >>dep.do' 'w server; ok redo-ifchange dep; quiet'; do
			needs_its_parent "$jobs"
			eval "$mend"
			ok redo-ifchange -j "$jobs" t
			quiet
		done
	done
}

test_a_compile_error_gets_no_advice_on_the_cutoff() {
	for jobs in 1 4; do
		afresh
		w a.c 1
		w a.o.do 'grep -v bad a.c' 'echo "a.o: a.c" >a.d' 'redo-ifchange --depfile a.d'
		copy_rule app a.o
		redo-ifchange app
		w a.c bad
		for _ in 1 2; do
			fails redo-ifchange -j "$jobs" app
			says 'a.o failed'
			no says 'was not running\|cutoff'
		done
		w a.c 2
		ok redo-ifchange -j "$jobs" app
		quiet
	done
}

test_a_parent_that_exports_runs_above_a_stamp_and_no_script_runs_without_it() {
	for setup in 'export PLACE=inner' 'umask 077; export PLACE=inner'; do
		for goal in app top; do
			for jobs in 1 4; do
				afresh
				rule probe.do redo-always 'echo "${PLACE-nowhere}" >>places' 'echo same | redo-stamp'
				rule app.do "$setup" 'redo-ifchange probe' 'echo app'
				steady_rule top app
				redo-ifchange top
				forget
				runs 'app probe' "$goal" "$jobs"
				is places inner inner
			done
		done
	done
}

test_a_stamp_that_is_asked_for_before_the_export_spares_the_parent() {
	rule version.do redo-always 'cat number' 'redo-stamp <number'
	steady_rule part version
	rule app.do 'redo-ifchange version' 'export FLAGS=1' 'redo-ifchange part' 'cat version'
	w number 1
	redo-ifchange app
	forget
	for jobs in 1 4; do
		runs version app "$jobs"
		echo "$jobs" >>number
		runs 'app part version' app "$jobs"
		cmp number app
	done
}

test_a_failure_under_a_running_parent_is_no_failed_guess() {
	w dep.do false
	copy_rule t dep
	fails redo-ifchange t
	no says 'was not running'
}

test_no_cutoff_runs_all_above_a_stale_target() {
	w src 1
	steady_rule dep src
	steady_rule mid dep
	steady_rule top mid
	w all.do 'redo-ifchange top'
	redo-ifchange --no-cutoff top
	forget
	for command in 'redo-ifchange --no-cutoff top' 'redo -j4 --no-cutoff' 'REDO_NO_CUTOFF=1 redo'; do
		echo >>src
		eval "$command"
		eval "$command"
		ran top mid dep
	done
}

test_no_cutoff_runs_every_parent_of_a_stale_target() {
	rule gen.do 'redo-ifchange src' 'cp src undeclared' 'echo same'
	rule default.x.do 'redo-ifchange gen' 'cat undeclared'
	for jobs in 1 1 4; do
		echo "$jobs" >>src
		redo-ifchange --no-cutoff -j "$jobs" a.x b.x
		ran_set a.x b.x gen
		cmp src b.x
	done
}

test_no_cutoff_builds_stamped_and_always_run_targets_ahead() {
	export REDO_NO_CUTOFF=1
	w src 1
	rule stamped.do 'redo-ifchange src' 'echo same | redo-stamp' 'cat src'
	rule always.do redo-always 'cat src'
	steady_rule a stamped
	steady_rule b always
	redo-ifchange a b
	forget
	w src 2
	redo-ifchange a b
	ran stamped always b
}
