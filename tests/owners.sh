# shellcheck shell=sh disable=SC2016
# A used tree builds like a fresh clone, or says what to do: rules move, and outputs are committed.

export REDO_NO_SYNC=1

# catch_all ARM...: a default.do that refuses all else.
catch_all() { rule default.do 'case $1 in' "$@" '*) echo "no rule for $1" >&2; exit 99 ;;' 'esac'; }

# advises FILE: the last failure ended with the way to make it a source.
advises() { equal "$(tail -n 1 "$ERR")" "  if $1 is a source now, run \`redo-cleanup forget $1\`"; }

test_a_folder_in_place_of_a_file_is_judged_without_the_record() {
	w t.do 'echo file'
	redo t
	rm t t.do
	w t/mine 1
	catch_all
	forget
	ok redo-ifchange t
	quiet
	ran
	prints '' redo-targets
	rule t.do :
	redo-ifchange t
	ran t
	is t/mine 1
}

test_a_file_in_place_of_a_folder_is_judged_without_the_record() {
	w default.x.do 'mkdir "$3"' 'echo made >"$3/f"'
	redo a.x
	rm -r a.x
	w a.x mine
	ok redo-ifchange a.x
	no says modified
	redo-cleanup targets
	is a.x mine
}

test_a_maker_runs_when_a_file_has_replaced_its_folder() {
	w m.do 'd=$(redo-output d)' 'mkdir "$d"' 'echo made >"$d/f"' 'echo m'
	redo m
	rm -r d
	w d mine
	redo-ifchange m
	is d/f made
	is .redo/d.orig mine
}

test_a_generated_rule_is_made_again_only_by_the_rule_that_made_it() {
	catch_all 't) echo general ;;'
	w t.do.do 'echo "echo special"'
	redo t.do t
	rm t.do t
	redo-ifchange t
	is t special
	rm t.do t.do.do
	redo-ifchange t
	is t general
	ran t
}

# orphan: g, made from src by way of mid, has lost its rule to a catch-all that refuses it.
orphan() {
	afresh
	w src 1
	copy_rule mid src
	copy_rule g mid
	redo-ifchange g
	rm g.do
	catch_all
	forget
}

test_a_refusal_fails_once_the_file_is_known_to_be_stale() {
	for before in : 'redo-ifchange g'; do
		for change in 'w src 2' 'w src 2; redo-ifchange mid' 'echo : >>mid.do'; do
			orphan
			eval "$before"
			eval "$change"
			for _ in 1 2; do
				fails redo-ifchange g
				advises g
			done
			is g 1
		done
	done
}

test_a_refusal_fails_for_a_file_whose_last_build_failed() {
	w g.do 'echo 1'
	redo g
	w g.do false
	fails redo g
	rm g.do
	catch_all
	fails redo-ifchange g
	advises g
}

test_a_refusal_stands_for_a_file_that_is_edited_or_has_lost_an_input() {
	for change in 'w g mine' 'rm mid mid.do'; do
		orphan
		redo-ifchange g
		w src 2
		eval "$change"
		forget
		ok redo-ifchange g
		ran
	done
}

test_a_slip_on_a_folder_leaves_no_record() {
	w src/a.c
	catch_all
	fails redo src/
	advises src
	[ ! -e .redo/src.dep ]
	forget
	ok redo-ifchange src
	ran
}

# conditional RULE: the rule has written t, and will write nothing the next time.
conditional() {
	afresh
	w want yes
	w src 1
	w "$1" 'redo-ifchange want' '[ "$(cat want)" = yes ] || exit 0' 'redo-ifchange src' 'cat src'
	redo-ifchange t
	w want no
}

test_an_output_is_deleted_only_by_the_unchanged_default_rule_that_wrote_it() {
	conditional default.do
	ok redo-ifchange t
	quiet
	prints '' find . -name t -o -name '*.orig'
	for change in 'mv t.do default.do' 'echo : >>default.do' 'rm src'; do
		case $change in mv*) conditional t.do ;; *) conditional default.do ;; esac
		eval "$change"
		ok redo-ifchange t
		says 't is no longer built.* .redo/t.orig'
		[ ! -e t ]
		is .redo/t.orig 1
	done
}

test_a_targets_own_rule_may_always_stop_writing_it() {
	conditional t.do
	rm src
	w t.do :
	ok redo-ifchange t
	quiet
	prints '' find . -name t -o -name '*.orig'
}

test_a_failure_does_not_make_an_inherited_file_the_heirs_own() {
	w t.do 'echo mine'
	redo t
	rm t.do
	w mode false
	w default.do 'redo-ifchange mode' '$(cat mode)'
	fails redo-ifchange t
	w mode :
	redo-ifchange t
	is .redo/t.orig mine
}

test_an_extra_output_that_is_dropped_is_saved_unless_that_is_sure() {
	for change in : 'echo : >>m.do' 'rm src'; do
		afresh
		w want yes
		w src 1
		w m.do 'redo-ifchange want' 'echo m' '[ "$(cat want)" = yes ] || exit 0' 'redo-ifchange src' 'cp src "$(redo-output x)"'
		redo-ifchange m
		w want no
		eval "$change"
		redo-ifchange m
		[ ! -e x ]
		if [ "$change" = : ]; then [ ! -e .redo/x.orig ]; else is .redo/x.orig 1; fi
	done
}

test_a_folder_is_saved_with_its_maker() {
	w default.do 'd=$(redo-output d)' 'mkdir "$d"' 'echo made >"$d/f"' 'echo m'
	redo m
	w default.do :
	redo-ifchange m
	is .redo/m.orig m
	is .redo/d.orig/f made
}

test_a_maker_that_fails_fails_its_extra_output() {
	for script in : false 'redo-ifchange m || :'; do
		for change in 'w src bad' 'rm src'; do
			afresh
			w src 1
			w m.do 'redo-ifchange src' 'grep -v bad src >"$(redo-output x)"' 'echo m'
			w default.do "$script"
			redo m
			eval "$change"
			for _ in 1 2; do fails redo-ifchange x; done
			is x 1
			w src 2
			redo-ifchange x
			is x 2
		done
	done
}

test_a_maker_that_no_longer_needs_a_lost_input_makes_its_extra_output() {
	w optional
	w m.do '[ ! -e optional ] || redo-ifchange optional' 'echo "$(ls optional)." >"$(redo-output x)"' 'echo m'
	w default.do :
	redo m
	rm optional
	redo-ifchange x
	is x .
}

test_what_a_script_writes_in_place_is_never_removed() {
	for script in 'cp src d/sub/f' 'echo new >d/sub/g' 'echo new >d/g'; do
		afresh
		w src 1
		w d.do 'mkdir -p "$3/sub"' 'cp src "$3/sub/f"'
		redo d
		rule d.do "$script"
		next_tick
		redo-ifchange d
		is d/sub/f 1
		prints '' find . -name '*.orig'
		redo-ifchange d
		ran d d
	done

	w t.do 'cp -p src "$3"'
	redo t
	w t.do 'cp -p src new' 'mv new t'
	fails redo-ifchange t
	says 'changed $1 itself'
	is t 1

	w m.do 'echo 1 >"$(redo-output x)"' 'echo m'
	redo m
	w m.do 'echo 1 >x' 'echo m'
	next_tick
	redo-ifchange m
	is x 1
}

test_forget_hands_back_a_file_a_folder_and_extra_outputs() {
	for output in 'cat "$2.md"' 'mkdir "$3"; cp "$2.md" "$3"'; do
		afresh
		w a.md text
		rule default.html.do 'redo-ifchange "$2.md"' 'cp "$2.md" "$(redo-output sub/x)"' "$output"
		rule site.do 'redo-ifchange a.html sub/x' 'cat sub/x'
		redo-ifchange site
		rm a.md
		for _ in 1 2; do
			fails redo-ifchange a.html
			advises a.html
		done
		prints 'a.html sub/x' redo-cleanup -n forget a.html
		fails redo-ifchange site
		prints 'a.html sub/x' redo-cleanup forget a.html
		forget
		ok redo-ifchange site
		quiet
		ran site
		runs '' site
		prints site redo-targets
		redo-cleanup targets
		[ -e a.html ]
		is sub/x text
	done
}

test_forget_outweighs_a_dependants_record() {
	w default.o.do 'echo made'
	copy_rule t a.o
	redo-ifchange t
	rm .redo/a.o.dep
	w a.o mine
	redo-cleanup forget a.o
	ok redo-ifchange t
	quiet
	is t mine
	rm a.o
	redo-ifchange t
	is t made
}

test_a_forgotten_folder_keeps_only_its_own_rule() {
	mkdir test a.x
	rule test.do :
	rule default.x.do :
	redo-cleanup forget test a.x
	redo-ifchange test a.x
	ran test
}

test_forget_refuses_what_it_cannot_do() {
	exits 2 redo-cleanup forget
	w t.do 'echo t'
	redo t
	fails redo-cleanup forget t absent
	says 'absent: it does not exist'
	prints t redo-targets
	w t.do 'redo-cleanup forget t'
	fails redo t
	says 'being built'
}

test_no_other_failure_gets_the_advice() {
	w a.c 1
	w default.o.do 'redo-ifchange "$2.c"' 'grep -v bad "$2.c"'
	w own.do 'redo-ifchange a.c' 'cat a.c'
	redo a.o own
	w a.c bad
	for target in a.o a.o never.o; do
		fails redo-ifchange "$target"
		no says forget
	done
	rm a.c
	fails redo-ifchange own
	no says forget
}

test_a_file_in_the_way_of_a_folder_is_named() {
	w default.do 'echo made'
	w out mine
	for target in out/t out/deep/t; do
		fails redo-ifchange "$target"
		says 'out is in the way'
	done
	is out mine
}

test_nothing_is_moved_out_of_a_mount_point() {
	own_mounts
	w volume/data mine
	for point in d d/sub d.redo.tmp/sub; do
		w d.do 'mkdir -p "$3/sub"' 'echo $$ >"$3/f"'
		redo d
		mkdir -p "$point"
		mount --bind volume "$point"
		for _ in 1 2 3; do
			fails redo --overwrite d
			says "$point\\b"
		done
		redo-cleanup targets tmp || :
		umount "$point"
		prints data ls volume
		prints '' find .redo -name '*.orig*'
	done
}

test_a_failure_does_not_make_a_source_of_an_extra_output_that_was_let_go_meanwhile() {
	w src
	w m.do 'redo-ifchange src' 'echo old >"$(redo-output x)"' 'echo m'
	redo m
	rm src
	w m.do 'echo m'
	w x.do 'redo-ifchange m' false
	fails redo-ifchange x
	w x.do 'redo-ifchange m' 'echo new'
	ok redo-ifchange x
	quiet
	is x new
}

test_any_kind_of_change_to_a_source_makes_a_file_known_to_be_stale() {
	for change in 'w folder/new' 'w local' 'chmod +x tool'; do
		afresh
		w folder/old
		w tool
		w g.do 'redo-ifchange folder tool' 'redo-ifcreate local' 'echo g'
		redo g
		rm g.do
		catch_all
		redo-ifchange g
		eval "$change"
		fails redo-ifchange g
	done
}

test_another_users_folder_is_refused_before_anything_is_moved() {
	need_root
	need setpriv
	w d.do 'mkdir "$3"' 'echo $$ >"$3/f"'
	cp -R "$BIN" ../bin
	chmod 755 ..
	chown -R 65534:65534 . ../tmp
	as_user() { setpriv --reuid=65534 --regid=65534 --clear-groups "$SIDE/bin/redo" "$@"; }
	redo d
	fails as_user d
	says 'd is in the way, as it belongs to user 0'
	rm -r d
	as_user d
}
