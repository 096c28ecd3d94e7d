# shellcheck shell=sh disable=SC2016
# Sources, targets, and never losing a file.

test_a_missing_file_names_who_asked() {
	w t.do 'redo-ifchange absent'
	fails redo t
	says 'no rule to build absent' 'asked for by t'
}

test_default_rules_spare_sources() {
	w a.c mine
	rule default.do 'echo made'
	rule default.c.do 'echo made'
	ok redo-ifchange -f a.c
	prints 1 grep -c '^redo' "$ERR"
	says 'note: a.c counts as a source'
	ok redo a.c
	says 'a.c is a source'
	is a.c mine
	ran
	[ ! -e .redo ]
}

test_an_unrecorded_file_is_handed_over_by_redo() {
	w t mine
	w t.do 'echo made'
	ok redo-ifchange t
	says 'counts as a source' 'redo t'
	is t mine
	ok redo t
	says .redo/t.orig
	is t made
	is .redo/t.orig mine
	rm .redo/t.dep
	w t again
	redo t
	is .redo/t.orig mine
	is .redo/t.orig.1 again
}

test_a_source_that_is_handed_over_unchanged_becomes_a_target() {
	w src 1
	w g 1
	w t.do 'redo-ifchange g' 'cat g'
	settle t
	w g.do 'redo-ifchange src' 'cat src'
	redo g
	w src 2
	redo-ifchange t
	is t 2
}

test_a_file_made_after_a_failed_or_empty_build_is_a_source() {
	w default.do '[ "$1" = empty ]'
	fails redo-ifchange broken
	redo-ifchange empty
	w broken mine
	w empty mine
	ok redo-ifchange broken empty
	quiet
	is broken mine
	is empty mine
}

test_folders_with_rules() {
	w test/keep mine
	w other/keep mine
	rule test.do :
	rule default.do :
	redo-ifchange test other
	redo-ifchange test/
	ran test test
	redo other
	ran other
	w test.do 'echo chatter'
	fails redo test
	says 'folder that redo did not write'
	is test/keep mine
}

test_an_edit_is_kept_and_followed() {
	w src 1
	rule g.do 'redo-ifchange src' 'cat src' 'echo fixed | redo-stamp'
	rule t.do 'redo-ifchange g' 'cat g'
	redo t
	forget
	w g 9
	w src 2
	ok redo g t
	says 'g was modified'
	is t 9
	ran t
	fails env REDO_STOP_IF_MODIFIED=1 redo-ifchange t
	says REDO_STOP_IF_MODIFIED
	rm g
	ok redo-ifchange t
	quiet
	is t 2
}

test_an_edit_after_a_failure_is_kept() {
	w t.do 'echo t'
	redo t
	w t.do false
	fails redo t
	w t mine
	w t.do 'echo new'
	ok redo t
	says modified
	is t mine
}

test_an_edit_during_the_build_is_kept() {
	w t.do 'echo 1'
	redo t
	w t.do "$AWAIT" ': >"$SIDE/started"' 'await go' 'echo 2'
	redo t &
	await started
	w t mine
	signal go
	no wait $!
	is t mine
	redo t
	is .redo/t.orig mine
}

test_touching_linking_copying_and_moving_are_no_edits() {
	w p/src 1
	w outside 1
	rule p/sub/t.do 'redo-ifchange "$REDO_ROOT/src" "$HERE/outside"' 'cat ../src'
	redo -C p sub/t
	forget
	touch p/sub/t
	chmod +x p/sub/t
	ln p/sub/t p/second
	mkdir far
	cp -R p far/q
	mv p r
	ok redo-ifchange r/sub/t far/q/sub/t
	quiet
	ran
	w far/q/src 2
	redo-ifchange -C far/q sub/t
	is far/q/sub/t 2
	is r/sub/t 1
}

test_a_tree_of_hard_links_does_not_disturb_its_twin() {
	w p/src 1
	w p/t.do 'redo-ifchange src' 'cat src'
	redo p/t
	cp -Rl p q
	rm q/src
	w q/src 2
	redo-ifchange q/t
	ok redo-ifchange p/t
	quiet
	is p/t 1
	is q/t 2
}

test_a_hard_link_to_a_source_follows_it() {
	w src 1
	w t.do 'redo-ifchange src' 'ln src "$3"'
	redo t
	w src 2
	ok redo-ifchange t
	quiet
	rm src
	w src 3
	redo-ifchange t
	is t 3
	tidy
}

test_a_lost_rule_makes_a_source_until_it_returns() {
	w src 1
	w g.do 'redo-ifchange src' 'cat src'
	w t.do 'redo-ifchange g' 'cat g'
	redo t
	mv g.do away
	w src 2
	ok redo-ifchange t
	says 'g has lost its rule'
	ok redo-ifchange t
	[ ! -s "$ERR" ]
	fails redo g
	is g 1
	mv away g.do
	redo-ifchange t
	is t 2
}

test_unreadable_foreign_and_newer_records() {
	rule t.do 'echo t'
	for record in '' GOREDO 'tinyredo 1' 'tinyredo 2' 'tinyredo 3' 'tinyredo 4'; do
		w .redo/t.dep "$record"
		w t "was $record"
		redo-ifchange t
		ran t
		is t t
	done
	is .redo/t.orig.1 'was GOREDO'
	w .redo/t.dep 'tinyredo 5'
	fails redo t
	says newer
	is .redo/t.dep 'tinyredo 5'
}

test_overwrite() {
	w edited.do 'echo made'
	redo edited
	w own.do 'echo made'
	w default.x.do 'echo made'
	w default.do 'echo made'
	w all.do 'redo-ifchange edited own a.x plain'
	for file in edited own a.x plain; do w "$file" mine; done
	redo --overwrite
	is plain mine
	for file in edited own a.x; do is "$file" made; is ".redo/$file.orig" mine; done
}

test_apenwarr_state_earns_a_note() {
	w .redo/db.sqlite3
	w sub/t.do :
	ok redo -C sub t
	says db.sqlite3 redo-targets
}

test_a_file_that_the_askers_record_knows_as_a_target_stays_one() {
	for jobs in 1 4; do
		for goal in lib app all; do
			afresh
			w a.c 1
			w b.c 1
			w out/by-hand.o mine
			w default.o.do 'redo-ifchange "${2#out/}.c"' 'cat "${2#out/}.c"'
			copy_rule lib 'out/a.o out/b.o out/by-hand.o'
			copy_rule app lib
			w all.do 'redo-ifchange app'
			redo-ifchange "$goal"
			rm -r out/.redo
			w a.c 2
			redo-ifchange -j "$jobs" "$goal"
			is lib 2 1 mine
			is out/.redo/a.o.orig 1
			[ ! -e out/.redo/b.o.orig ]
			w b.c 2
			ok redo-ifchange -j "$jobs" "$goal"
			quiet
			is lib 2 2 mine
		done
	done
}

test_outputs_that_lost_every_record_earn_one_note() {
	for jobs in 1 4; do
		afresh
		w default.o.do 'echo made'
		w one.do 'redo-ifchange a.o b.o' 'redo-ifchange c.o'
		w two.do 'redo-ifchange c.o d.o e.o f.o g.o'
		w all.do 'redo-ifchange one' 'redo-ifchange two'
		ok redo -j "$jobs"
		quiet
		rm -r .redo
		ok redo -j "$jobs" --no-progress
		equal "$(wc -l <"$ERR")" 1
		says 'a\.o' 7 --overwrite
		no says redo-depfix
		ok redo -j "$jobs"
		quiet
	done
}

test_the_note_points_to_depfix_beside_another_redos_records() {
	for record in sub/.dep.a.o sub/.redo/a.o.rec; do
		afresh
		w default.o.do 'echo made'
		w all.do 'redo-ifchange sub/a.o'
		w sub/a.o old
		w "$record"
		ok redo
		says sub/a.o redo-depfix
		is sub/a.o old
	done
}

test_sources_under_a_catch_all_rule_earn_no_note() {
	w a.c mine
	w default.do 'redo-ifchange a.c' 'cat a.c'
	ok redo-ifchange t
	quiet
	is t mine
}

test_state_hides_from_git_and_stays_out_of_source_folders() {
	need git
	w inc/h 1
	w .redo/top
	w t.do 'redo-ifchange inc/h'
	redo -k t
	git init -q .
	prints '.redo/top inc/h t.do' git ls-files --others --exclude-standard
	prints h ls -A inc
}

test_a_copy_does_not_go_on_watching_the_original() {
	w p/inc/h 1
	w p/sub/t.do 'redo-ifchange "$(realpath ../inc/h)"' 'cat ../inc/h'
	redo -C p/sub t
	cp -R p q
	w q/inc/h 2
	fails redo-why q/sub/t >why
	is why 'will run: q/sub/t <- q/inc/h: may be the copy of a file that was named by its absolute path'
	redo-ifchange q/sub/t
	is q/sub/t 2
	redo-why p/sub/t q/sub/t
}

test_a_new_mode_does_not_reach_a_linked_source() {
	w src 1
	w t.do 'ln src "$3"'
	redo t
	w t.do 'cp src "$3"' 'chmod 755 "$3"'
	redo t
	prints '644 755' stat -c %a src t
}

# orphan CATCH_ALL [OWN_RULE]: t reads g.c, whose own rule has just gone and left it to a default.do.
orphan() {
	afresh
	w src 1
	w "${2-g.c.do}" 'redo-ifchange src' 'cat src'
	copy_rule t g.c
	redo-ifchange t
	rm "${2-g.c.do}"
	rule default.do "$1"
	forget
}

test_a_catch_all_that_declares_and_makes_nothing_has_not_claimed_a_file() {
	for script in : 'echo "no rule for $1" >&2; exit 1'; do
		for way in '1 t g.c.do' '4 t default.c.do' '1 g.c default.c.do' '4 g.c g.c.do'; do
			# shellcheck disable=SC2086
			set -- $way
			orphan "$script" "$3"
			ok redo-ifchange -j "$1" "$2"
			says 'g.c has lost its rule'
			no says failed
			is g.c 1
			redo-ifchange t
			forget
			# A failure declines the file only while that is not known to be stale.
			[ "$script" != : ] || w src 2
			runs '' t "$1"
			[ ! -s "$ERR" ]
			w g.c mine
			runs t t "$1"
			is t mine
			tidy
		done
	done
}

test_a_file_that_no_rule_claimed_is_no_target_to_clean_up() {
	orphan :
	redo-ifchange t
	prints t redo-targets
	redo-sources | grep -qx g.c
	redo-cleanup targets
	is g.c 1
}

test_a_file_that_no_rule_claimed_is_built_once_one_does() {
	for claim in g.c.do default.c.do default.do; do
		orphan false
		redo-ifchange t
		forget
		rule "$claim" 'echo claimed'
		runs 'g.c t' t
		quiet
		is t claimed
	done
}

test_a_catch_all_that_declares_or_makes_something_has_claimed_the_file() {
	orphan 'echo made'
	runs 'g.c t' t
	is t made
	for declaration in 'redo-ifchange src' 'redo-ifcreate absent' redo-always 'redo-ifenv V'; do
		orphan "$declaration; false"
		fails redo-ifchange t
		says 'g.c failed'
		is g.c 1
	done
	orphan 'redo-ifchange src'
	redo-ifchange g.c
	[ ! -e g.c ]
}

test_a_catch_all_that_built_the_file_itself_may_fail() {
	w default.do 'echo made'
	redo-ifchange t
	w default.do false
	fails redo-ifchange t
	says 't failed'
}

test_a_catch_all_has_not_claimed_a_folder_a_link_or_an_extra_output() {
	for script in : false; do
		afresh
		w d.do 'mkdir "$3"' 'echo d >"$3/f"'
		w link.do 'ln -s d/f "$3"'
		w m.do 'echo extra >"$(redo-output extra)"' 'echo m'
		rule t.do 'redo-ifchange d link extra' 'cat d/f link extra'
		redo-ifchange m t
		rm d.do link.do m.do
		rule default.do "$script"
		redo-ifchange t
		prints 'd d m extra' cat d/f link m extra
		redo-ifchange t
		forget
		runs '' t
	done
}

test_the_note_on_lost_records_comes_after_a_failure_and_for_a_named_file() {
	w a.o old
	w own old
	w default.o.do 'echo made'
	w own.do 'echo made'
	w app.do 'redo-ifchange a.o own' false
	for jobs in 1 4; do
		rm -rf .redo
		fails redo-ifchange -j "$jobs" app
		prints 1 grep -c 'note:\|warning:' "$ERR"
		says '2 files count as sources'
		for files in a.o own 'a.o own'; do
			rm -rf .redo
			# shellcheck disable=SC2086
			ok redo-ifchange -j "$jobs" $files
			prints 1 grep -c 'note:\|warning:' "$ERR"
			case $files in *' '*) says '2 files count as sources' ;; *) says "$files counts as a source" ;; esac
		done
	done
	prints 'old old' cat a.o own
}

test_an_extra_output_stays_when_its_maker_loses_its_rule() {
	for catch_all in '' 'exit 1' :; do
		afresh
		w src 1
		w p.c.do 'redo-ifchange src' 'cp src "$(redo-output p.h)"' 'echo c'
		w p.h.do 'redo-ifchange p.c'
		[ -z "$catch_all" ] || w default.do "$catch_all"
		redo-ifchange p.h
		mv p.c.do away
		ok redo-ifchange p.h
		says 'p.h has lost its rule'
		ok redo-ifchange p.h
		quiet
		is p.h 1
		mv away p.c.do
		w src 2
		redo-ifchange p.h
		is p.h 2
	done
}

test_a_failure_does_not_turn_a_target_with_a_lost_record_into_a_source() {
	w src 1
	w default.o.do 'redo-ifchange src' 'cat src'
	w t.do 'redo-ifchange src' '[ ! -e bad ]' 'redo-ifchange out/a.o' 'cat out/a.o'
	redo-ifchange t
	rm -r out/.redo
	w src 2
	w bad
	for _ in 1 2; do fails redo-ifchange t; done
	rm bad
	redo-ifchange t
	is t 2

	# Here no record knows it any more.
	w src 3
	w bad
	fails redo-ifchange t
	rm -r bad out/.redo
	ok redo-ifchange t
	says 'out/a.o counts as a source'
}

test_an_extra_output_follows_its_maker_to_a_default_rule() {
	making='redo-ifchange src; cp src "$(redo-output x)"; echo m'
	for own_rule in '' 'redo-ifchange m'; do
		afresh
		w src 1
		w m.do "$making"
		[ -z "$own_rule" ] || w x.do "$own_rule"
		redo-ifchange m
		rm m.do
		w default.do '[ "$1" = m ]' "$making"
		w src 2
		ok redo-ifchange x
		quiet
		is x 2
	done

	afresh
	w src 1
	w m.do "$making"
	w x.do 'redo-ifchange m'
	redo-ifchange x
	rm m.do
	w default.do 'echo only m'
	redo-ifchange x
	[ ! -e x ]
}
