# shellcheck shell=sh disable=SC2016
# Several outputs from one script, and folders as outputs.

pair() {
	w src 1
	rule p.c.do 'redo-ifchange src' '[ -e one ] || cp src "$(redo-output inc/p.h)"' 'grep -v bad src'
	w inc/p.h.do 'redo-ifchange ../p.c'
	rule user.do 'redo-ifchange inc/p.h' 'cat inc/p.h'
}

test_bison_runs_once_however_it_is_asked() {
	need bison
	cp "$TOP/examples/parser/parse.y" "$TOP/examples/parser/parse.h.do" .
	rule parse.c.do "$(cat "$TOP/examples/parser/parse.c.do")"
	for order in 'parse.c parse.h' 'parse.h parse.c' parse.h parse.c; do
		for jobs in 1 8; do
			for gone in '.redo parse.c parse.h' parse.c parse.h; do
				# shellcheck disable=SC2086
				rm -rf $gone
				# shellcheck disable=SC2086
				ok redo-ifchange -j "$jobs" $order
				quiet
				ran parse.c
				grep -q yyparse parse.c
				grep -q yyparse parse.h
			done
		done
	done
	tidy
}

test_an_extra_output_follows_its_maker() {
	pair
	redo-ifchange user
	redo-ifchange user
	ran user p.c
	w src 2
	redo-ifchange user
	ran p.c user
	is user 2
	redo inc/p.h
	ran p.c
	prints 'inc/p.h p.c user' redo-affects src
	prints 'inc/p.h p.c user' redo-targets
}

test_none_appears_on_failure() {
	pair
	redo p.c
	w src bad
	fails redo-ifchange inc/p.h
	is inc/p.h 1
	is p.c 1
	tidy
	w src 3
	ok redo-ifchange inc/p.h
	quiet
	is inc/p.h 3
}

test_an_edit_to_either_is_kept_while_the_other_follows() {
	pair
	for files in p.c:inc/p.h inc/p.h:p.c; do
		edited=${files%:*} other=${files#*:}
		w src 1
		redo-ifchange p.c inc/p.h
		w "$edited" mine
		forget
		ok redo-ifchange p.c inc/p.h
		says "$edited was modified"
		ran
		w src 2
		redo-ifchange "$other"
		redo-ifchange "$other" "$edited"
		ran p.c
		is "$edited" mine
		is "$other" 2
		w "$edited" 1
		redo-ifchange "$edited"
		is "$edited" 2
	done
}

test_an_output_that_is_no_longer_declared_goes() {
	pair
	redo p.c
	w one
	w src 2
	redo-ifchange inc/p.h
	[ ! -e inc/p.h ]
	rm one
	w src 3
	redo-ifchange inc/p.h
	is inc/p.h 3
	w inc/p.h mine
	w one
	w src 4
	redo-ifchange p.c inc/p.h
	is inc/p.h mine
}

test_an_extra_deleted_during_the_run_returns() {
	pair
	w all.do 'redo-ifchange p.c inc/p.h' 'rm inc/p.h' 'redo-ifchange inc/p.h' '[ -e inc/p.h ]'
	redo
	ran p.c p.c
}

test_an_unrecorded_file_in_the_way_is_saved() {
	pair
	w inc/p.h mine
	redo p.c
	is inc/.redo/p.h.orig mine
}

test_two_makers_are_an_error() {
	w default.m.do 'echo "$1" >"$(redo-output x)"' 'echo m'
	fails redo-ifchange -j2 a.m b.m
	says 'x has two makers'
	rm -rf .redo x ./*.m
	redo a.m
	fails redo b.m
	says 'x has two makers'
	is x a.m
	w a.m.do 'echo m'
	redo b.m a.m
	is x b.m
	w y.do 'echo own'
	w c.do 'echo c >"$(redo-output y)"'
	redo y
	fails redo c
	says 'y has two makers'
	w d.do 'redo-output z >&2'
	fails redo d
	says 'did not write'
}

folder_rule() { rule d.do 'redo-ifchange src' 'mkdir -p "$3/sub"' 'cp src "$3/sub/$(cat name)"'; }

test_a_folder_is_replaced_whole_and_judged_whole() {
	folder_rule
	rule t.do 'redo-ifchange d' 'cat d/sub/*'
	w src 1
	w name a
	settle t
	w src 2
	w name b
	ok redo-ifchange t
	quiet
	prints b ls d/sub
	is t 2
	forget
	redo d
	redo-ifchange t
	ran d
	w d.do 'echo file'
	redo d
	is d file
	folder_rule
	redo d
	[ -d d ]
	w d.do :
	redo d
	[ ! -e d ]
	tidy
}

test_a_file_added_to_a_folder_is_no_edit_and_is_never_lost() {
	folder_rule
	w src 1
	w name a
	settle d
	w d/sub/added mine
	redo-cleanup targets
	is d/sub/added mine
	ok redo d
	no says modified
	says .redo/d.orig
	prints a ls d/sub
	is .redo/d.orig/sub/added mine
}

test_a_folder_that_redo_did_not_write_is_saved() {
	folder_rule
	w src 1
	w name a
	w d/keep mine
	redo-ifchange d
	is .redo/d.orig/keep mine
}

test_an_extra_passes_between_makers_that_run_at_once() {
	w default.m.do 'redo-ifchange owner' '[ "$1" != "$(cat owner)" ] || echo "$1" >"$(redo-output x)"' 'echo m'
	for _ in $(seq 10); do
		for owner in a.m b.m; do
			w owner "$owner"
			ok redo-ifchange -j2 a.m b.m
			quiet
			is x "$owner"
			redo-why a.m b.m x
		done
	done
}

test_an_output_cannot_be_an_input_or_lie_in_the_target() {
	w src mine
	w t.do 'redo-ifchange src' 'echo made >"$(redo-output src)"'
	fails redo t
	says 'both an input and an output'
	is src mine
	w t.do 'redo-output t/inside'
	fails redo t
	says 'own target'
}

test_cleanup_removes_a_folder_output_that_holds_records() {
	w default.x.do 'echo x'
	w d.do 'redo-ifchange sub/a.x' 'cp -R sub "$3"'
	redo d
	redo-cleanup targets
	[ ! -e d ]
}
