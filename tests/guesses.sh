# shellcheck shell=sh disable=SC2016
# What is concluded while a parent's record is only replayed may save work, and never changes a result.

export REDO_NO_SYNC=1

# stack DEPTH: level1 copies version, and each further level the one below. The last is copied to `last`.
stack() {
	copy_rule level1 version
	for level in $(seq 2 "$1"); do copy_rule "level$level" "level$((level - 1))"; done
	last=level$1
}

test_a_source_that_the_parent_writes_is_seen_at_any_depth() {
	for way in '1 1 app' '1 4 top' '2 1 top' '2 4 app' '4 1 app' '4 4 top'; do
		for declared in '' version; do
			afresh
			# shellcheck disable=SC2086
			set -- $way
			stack "$1"
			copy_rule main.o main.c
			w app.do 'cmp -s tag version || cp tag version' "redo-ifchange $declared $last main.o" "cat $last main.o"
			copy_rule top app
			for value in 1 2 3; do
				w tag "$value"
				w main.c "$value"
				redo-ifchange -j "$2" "$3"
				is "$3" "$value" "$value"
			done
		done
	done
}

test_a_target_that_was_built_ahead_is_built_again_after_the_parents_write() {
	for jobs in 1 4; do
		afresh
		copy_rule a.o 'version a.c'
		copy_rule lib a.o
		w app.do 'cp tag version' 'redo-ifchange lib' 'cat lib'
		for value in 1 2 3; do
			w tag "$value"
			w a.c "$value"
			redo-ifchange -j "$jobs" app
			is app "$value" "$value"
		done
	done
}

test_a_file_that_the_parent_creates_is_seen_below() {
	w a.o.do '[ -e local ] || redo-ifcreate local' 'cat local || echo none'
	copy_rule lib a.o
	copy_rule main.o main.c
	w app.do '[ ! -e want ] || cp want local' 'redo-ifchange lib main.o' 'cat lib'
	w main.c 1
	redo-ifchange app
	w main.c 2
	w want mine
	redo-ifchange app
	is app mine
}

test_a_failure_ahead_is_tried_again_once_the_parent_has_mended_its_source() {
	w a.o.do 'redo-ifchange version' 'grep -v bad version'
	w app.do 'echo good >version' 'redo-ifchange a.o' 'cat a.o'
	redo-ifchange app
	w version bad
	redo-ifchange app
	is app good
}

test_a_parent_that_runs_does_not_read_all_the_records_below_again() {
	need strace
	w src 1
	w 0.n.do 'redo-ifchange src' 'cat src'
	w default.n.do 'redo-ifchange "$(($2 - 1)).n"' 'cat "$(($2 - 1)).n"'
	redo-ifchange 60.n
	w src 2
	strace -f -o ../trace -e 'trace=?open,openat' redo-ifchange 60.n
	is 60.n 2
	[ "$(grep -c '\.n\.dep"' ../trace)" -le 900 ]
}

variants() {
	w a.do 'V=1 redo-ifchange x' 'cat x'
	w b.do 'V=2 redo-ifchange x' 'cat x'
	w x.do 'redo-ifenv V' 'echo "$V"'
}

test_a_parent_that_is_no_longer_asked_for_causes_no_conflict() {
	for jobs in 1 4; do
		for m in 'cat mode' '[ "$(cat mode)" = a ] || redo-ifchange b; cat mode'; do
			afresh
			variants
			w m.do 'redo-ifchange mode' "$m"
			w p.do 'redo-ifchange $(cat mode) m' 'cat $(cat mode)'
			w mode a
			redo-ifchange p
			w mode b
			ok redo-ifchange -j "$jobs" p
			quiet
			is p 2
		done
	done
}

test_a_parent_that_is_up_to_date_for_a_real_asker_still_conflicts() {
	variants
	copy_rule top a
	w all.do 'redo-ifchange top' 'redo-ifchange b'
	redo-ifchange top
	for goals in 'top b' all; do
		# shellcheck disable=SC2086
		fails redo-ifchange $goals
		says 'two values.* by a and by b'
	done
}

test_a_call_is_replayed_only_under_what_was_set_above_it() {
	for setting in 'export V=set' 'unset GONE' 'umask 077'; do
		afresh
		export GONE=there
		w config.sh "$setting"
		w all.do '. ./config.sh' 'redo-ifchange lib'
		rule lib.do '. ./config.sh' 'redo-ifchange a.o' 'echo lib'
		rule a.o.do 'redo-ifchange a.c' 'echo "${V-} ${GONE-} $(umask)"'
		w a.c 1
		redo
		cp a.o first
		forget
		w a.c 2
		redo
		ran a.o
		w a.c 3
		fails redo-why lib >../why
		grep -q '^will run: lib <- a.o <- a.c: content changed; lib may set ' ../why
		redo-ifchange lib
		ran lib a.o
		cmp a.o first
	done
}

test_a_dry_run_is_sure_only_of_what_will_be_asked_for() {
	copy_rule first src
	copy_rule second src
	w all.do 'redo-ifchange own first' 'redo-ifchange second'
	w src 1
	w own 1
	redo
	w src 2
	redo-ifchange -n all | cut -d ' ' -f 1,3 >../said
	is ../said 'will first' 'may second' 'will all'
	redo-ifchange -n all second | grep -q '^will run: second'
	for change in 'w own 2' 'echo : >>all.do'; do
		eval "$change"
		redo-ifchange -n all | cut -d ' ' -f 1,3 >../said
		is ../said 'may first' 'may second' 'will all'
		w own 1
	done
}

test_a_step_with_no_output_runs_once_in_a_command() {
	rule step.do :
	rule all.do 'redo-ifchange step'
	redo all all
	ran all step all
}

test_pwd_counts_as_the_rules_folder() {
	rule one/default.x.do 'redo-ifenv PWD' 'echo "$PWD"'
	copy_rule one/t sub/a.x
	redo-ifchange one/t
	forget
	(cd one/sub && redo-ifchange a.x ../t)
	ran
	mv one two
	redo-ifchange two/t
	is two/t "$HERE/two"
}

test_a_file_that_a_tool_left_beside_3_is_named_and_kept() {
	w t.do 'echo packed >"$3.zip"'
	for _ in 1 2; do
		ok redo t
		says 'warning: t.do has no output for t, but left t.redo.tmp.zip'
	done
	is t.redo.tmp.zip packed
	w u.do 'echo "u: u.do" >"$3.d"' 'redo-ifchange --depfile "$3.d"'
	w v.do 'echo debug >"$3.dwo"' 'echo v'
	ok redo u v
	quiet
	is v.redo.tmp.dwo debug
}

test_a_script_that_ran_ahead_and_wrote_its_own_input_runs_once() {
	for script in 'redo-ifchange src; cat src >new; mv new src' 'cp src mid; echo "t: mid" >d; redo-ifchange src --depfile d' \
		'redo-ifchange src; redo-ifchange absent || :'; do
		afresh
		w src 1
		copy_rule t src
		copy_rule top t
		redo-ifchange top
		rule t.do "$script" 'cat src'
		w src 2
		next_tick
		forget
		redo-ifchange top
		ran t top
	done
}

test_a_script_that_ran_ahead_conflicts_once_it_is_really_asked_for() {
	variants
	w a.do 'redo-ifchange src' 'V=1 redo-ifchange x' 'cat src x'
	copy_rule top a
	w src 1
	redo-ifchange top
	V=2 redo-ifchange x
	w src 2
	fails redo-ifchange top x
	says 'two values'
}

test_a_dry_run_is_not_sure_of_a_variable_that_a_script_may_set() {
	variants
	w top.do 'V=1 redo-ifchange a' 'cat a'
	redo-ifchange top
	redo-ifchange -n a | cut -d ' ' -f 1,3 >../said
	is ../said 'may x:' 'will a'
}

test_a_file_is_not_built_anew_under_a_script_that_ran_ahead_and_reads_it() {
	variants
	w a.do "$AWAIT" 'redo-ifchange src' 'V=1 redo-ifchange x' '[ ! -e slow ] || { : >"$SIDE/asked"; await tried; }' 'cat src x'
	w b.do "$AWAIT" 'await asked' 'trap ": >\"\$SIDE/tried\"" EXIT' 'V=2 redo-ifchange x'
	copy_rule top a
	w src 1
	redo-ifchange top
	w src 2
	w slow
	fails redo-ifchange -j2 top b
	says 'two values'
}
