# shellcheck shell=sh disable=SC2016
# Files that change while redo is at work.

test_a_call_looks_again_at_a_target_that_it_had_found_current() {
	rule app.do 'echo app'
	w clean.do 'rm app'
	w all.do 'redo-ifchange $GOALS' '[ -e app ]'
	redo-ifchange app
	forget
	for goals in 'clean app' 'app clean'; do
		for jobs in 1 4; do
			# shellcheck disable=SC2086
			redo-ifchange -j "$jobs" $goals
			is app app
			GOALS=$goals redo -j "$jobs"
			ran app app
		done
	done
}

# updater LINE: `update` runs the line whenever `want` has changed, and tells its dependants nothing.
updater() { w update.do 'redo-ifchange want' 'read -r want <want' "$1" 'echo same'; }

# follows_want FILE: a target that asks for the file and for `update` in one call follows `want` at once, and settles.
follows_want() {
	for files in "$1 update" "update $1"; do
		rule t.do "redo-ifchange $files" "cat $1"
		for pair in 2:1 1:1 2:4 1:4; do
			w want "${pair%:*}"
			redo-ifchange -j "${pair#*:}" t
			is t "${pair%:*}"
			redo-ifchange t
			ran t
		done
	done
}

test_a_call_looks_again_at_its_sources() {
	w version.h 1
	updater 'echo "$want" >version.h'
	follows_want version.h
}

test_a_call_looks_again_at_a_link_and_its_referent() {
	w v1 1
	w v2 2
	ln -s v1 link
	updater 'ln -sf "v$want" link'
	follows_want link
	updater 'echo "$want" >v1'
	follows_want link
}

test_a_call_looks_again_at_the_links_on_the_way() {
	w v1/h 1
	w v2/h 2
	ln -s v1 current
	updater 'ln -sfn "v$want" current'
	follows_want current/h
	w want 2
	redo t
	w v2/h edited
	redo-ifchange t
	is t edited
}

test_a_target_behind_a_link_that_the_call_moved_is_built() {
	for jobs in 1 4; do
		afresh
		w want 2
		w v1/x.do 'echo 1'
		w v2/x.do 'echo 2'
		ln -s v1 current
		updater 'ln -sfn "v$want" current'
		redo-ifchange current/x
		redo-ifchange -j "$jobs" update current/x
		is v2/x 2
	done
}

test_a_source_that_the_call_made_as_a_side_effect_is_found() {
	w gen.do 'redo-ifchange schema' 'cat schema >gen.h' ': >"$3"'
	rule app.do 'redo-ifchange gen gen.h' 'cat gen.h'
	for value in 1 2; do
		w schema "$value"
		redo-ifchange app
		redo-ifchange app
		ran app
		is app "$value"
	done
}

# stashed DEPENDENCY FILE: the file holds other bytes just while t's script reads it, so t must be built again.
stashed() {
	rm -f t ../asked ../stashed ../read ../popped
	w t.do "$AWAIT" "redo-ifchange $1" ': >"$SIDE/asked"' 'await stashed' "cat $2" ': >"$SIDE/read"' 'await popped'
	redo-ifchange "$1"
	next_tick
	redo-ifchange t &
	await asked
	w "$2" evil
	signal stashed
	await read
	w "$2" good
	signal popped
	wait $!
	is t evil
	redo-ifchange t
	is t good
}

test_a_source_that_was_written_and_restored_is_unknown() {
	w src good
	stashed src src
}

test_a_referent_that_was_written_and_restored_is_unknown() {
	w src good
	ln -s src link
	stashed link src
}

test_a_target_that_was_written_and_restored_is_unknown() {
	w dep.do 'echo good'
	stashed dep dep
}

test_a_stamped_target_that_was_written_and_restored_is_unknown() {
	w dep.do 'echo good' 'echo same | redo-stamp'
	stashed dep dep
}

test_a_folder_output_that_was_written_and_restored_is_unknown() {
	w dep.do 'mkdir "$3"' 'echo good >"$3/f"'
	stashed dep dep/f
}

test_a_script_that_rewrites_what_it_has_declared_runs_once_more() {
	for write in 'echo 1 >src' 'cp src copy; mv copy src' 'touch src'; do
		afresh
		w src 1
		rule t.do 'redo-ifchange src' "$write" 'echo t'
		next_tick
		redo-ifchange t
		ran t
		for scripts in t '' ''; do
			next_tick
			runs "$scripts" t
		done
	done
}

test_chmod_and_ln_are_no_writes() {
	w src 1
	w dep.do 'echo dep'
	w stamped.do 'echo stamped' 'echo same | redo-stamp'
	w folder.do 'mkdir "$3"' ': >"$3/f"'
	rule t.do 'redo-ifchange src dep stamped folder' 'echo t' \
		'for file in src dep stamped folder/f; do chmod g+w "$file"; ln "$file" "$SIDE/${file#*/}"; done'
	redo-ifchange dep stamped folder
	next_tick
	redo-ifchange t
	redo-ifchange t
	ran t
}

# saved_during_the_commit FILE: redo is stopped once the new record of d is in place, and the file is saved just then.
saved_during_the_commit() {
	renames='?rename,?renameat,renameat2'
	w src 1
	redo-ifchange d
	w src 2
	: >../trace
	strace -f -o ../trace -P "$HERE/.redo/d.new" -e "trace=$renames" -e "inject=$renames:signal=STOP:when=1" \
		redo-ifchange d &
	eventually grep -q 'stopped by SIGSTOP' ../trace
	w "$1" mine
	kill -s CONT "$(cat ../pid)"
	wait $! || :
	grep -rqx mine d .redo
	redo-ifchange d
	grep -rqx mine d .redo
}

test_a_file_saved_during_its_commit_is_kept() {
	need strace
	w d.do 'echo $PPID >"$SIDE/pid"' 'redo-ifchange src' 'cat src'
	saved_during_the_commit d
}

test_a_file_saved_into_a_folder_during_its_commit_is_kept() {
	need strace
	for file in d/notes d/sub/notes d/sub/src; do
		afresh
		w d.do 'echo $PPID >"$SIDE/pid"' 'redo-ifchange src' 'mkdir -p "$3/sub"' 'cp src "$3/sub"'
		saved_during_the_commit "$file"
	done
}

# Since m has lost a source, the request for its extra output goes to that file's own rule.
test_an_extra_output_whose_own_rule_starts_while_its_maker_commits_is_kept() {
	need strace
	w m.do 'echo $PPID >"$SIDE/pid"' '[ ! -e optional ] || redo-ifchange optional' 'echo extra >"$(redo-output e)"' \
		'echo $$'
	w e.do ': >"$SIDE/asking"' 'redo-ifchange m'
	w all.do "$AWAIT" 'redo-ifchange -j2 m &' 'await go' 'redo-ifchange -j2 e' 'wait $!'
	w optional
	redo-ifchange m
	rm optional
	: >../trace
	strace -f -o ../trace -P "$HERE/.redo/m.new" -e 'trace=?open,openat' -e 'inject=?open,openat:signal=STOP:when=1' redo &
	eventually grep -q 'stopped by SIGSTOP' ../trace
	signal go
	await asking
	kill -s CONT "$(cat ../pid)"
	wait $!
	is e extra
	prints 'up to date: e' redo-why e
}

# costs_one_more_build ASK WRITE [SETUP]: t's script writes an input with the bytes that it has, after asking for it.
costs_one_more_build() {
	for jobs in 1 4; do
		afresh
		w src 1
		w d 't: src'
		eval "${3-}"
		rule t.do "$1" "$2" 'cat src'
		copy_rule top t
		next_tick
		redo-ifchange -j "$jobs" top
		forget
		for scripts in t '' ''; do
			next_tick
			runs "$scripts" top "$jobs"
		done
		w src 2
		redo-ifchange -j "$jobs" top
		is top 2
		redo-ifchange -j "$jobs" top
		forget
		runs '' top "$jobs"
	done
}

FORMAT='format() { cat "$1" >copy; mv copy "$1"; }; format'

test_a_formatter_settles() { costs_one_more_build 'redo-ifchange src' "$FORMAT src"; }
test_a_formatter_of_what_a_depfile_names_settles() { costs_one_more_build 'redo-ifchange --depfile d' "$FORMAT src"; }
test_a_formatter_ahead_of_its_depfile_settles() { costs_one_more_build "$FORMAT src" 'redo-ifchange --depfile d'; }
test_a_formatter_of_a_referent_settles() { costs_one_more_build 'redo-ifchange link' "$FORMAT src" 'ln -s src link'; }
test_a_formatter_of_its_own_rule_settles() { costs_one_more_build 'redo-ifchange src' "$FORMAT t.do"; }

test_a_link_that_the_script_makes_anew_settles() {
	costs_one_more_build 'redo-ifchange link' 'ln -s src new; mv new link' 'ln -s src link'
}

test_a_script_that_touches_a_target_settles() {
	costs_one_more_build 'redo-ifchange src lib' 'touch lib' 'w lib.do "echo lib"; redo lib'
}

test_a_script_that_touches_an_extra_output_settles() {
	w ../maker 'echo lib >"$(redo-output lib)"' 'echo m'
	costs_one_more_build 'redo-ifchange src lib' 'touch lib' 'cp ../maker m.do; redo m'
}

test_an_edit_during_the_script_is_never_excused() {
	for ask in 'redo-ifchange src' 'redo-ifchange link' 'redo-ifchange --depfile d'; do
		for jobs in 1 4; do
			afresh
			w src 0
			w d 't: src'
			ln -s src link
			rule t.do "$ask" "$FORMAT src" 'cat src' '[ ! -e edit ] || mv edit src'
			redo t t
			for value in 1 2 3; do
				w edit "$value"
				next_tick
				redo -j "$jobs" t
				is t $((value - 1))
				fails redo-why t
			done
			forget
			runs t t "$jobs"
			is t 3
		done
	done
}

test_an_input_that_the_script_changes_each_time_never_settles() {
	w count
	rule t.do 'redo-ifchange count' 'echo >>count' 'echo t'
	redo-ifchange t
	forget
	for jobs in 1 4 1; do runs t t "$jobs"; done
}

test_the_excuse_ends_with_a_build_that_found_no_write() {
	w src 1
	rule t.do 'redo-ifchange src' "[ ! -e format ] || { $FORMAT src; }" 'echo t'
	w format
	redo t
	redo t
	rm format
	next_tick
	redo t
	w format
	redo t
	forget
	runs t t
	runs '' t
}

test_a_dependency_that_is_built_again_alike_is_no_write() {
	w dep.do 'echo same' 'echo same >"$(redo-output extra)"'
	w link.do 'ln -s dep "$3"'
	w folder.do 'mkdir "$3"' 'echo same >"$3/f"'
	w d 't: dep extra link folder'
	for ask in 'dep extra link folder' '--depfile d'; do
		rule t.do "$AWAIT" "redo-ifchange $ask" ': >"$SIDE/asked"' 'await built' 'echo t'
		rm -f ../asked ../built
		redo-ifchange dep link folder
		next_tick
		redo-ifchange t &
		await asked
		redo dep link folder
		signal built
		wait $!
		ran t
		runs '' t
	done
}
