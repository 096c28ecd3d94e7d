# shellcheck shell=sh disable=SC2016
# When a target is out of date, and when it is not.

test_content_decides() {
	copy_rule t src
	for value in 1 2 3 4 5 6; do
		w src "$value"
		redo-ifchange t
		is t "$value"
	done
	forget
	touch src t.do
	redo-ifchange t
	ran
	rm t
	redo-ifchange t
	ran t
}

# The same size and timestamp, as within one tick of a coarse clock: a whole second, close to the moment of recording.
test_a_racily_clean_file_is_hashed() {
	export REDO_INODE_TRUST=mtime
	copy_rule t src
	while :; do
		now=$(date +%s)
		w src 1
		touch -d "@$now" src
		redo t
		[ "$(date +%s)" -gt $((now + 1)) ] || break
	done
	w src 2
	touch -d "@$now" src
	redo-ifchange t
	is t 2
}

test_what_each_trust_sees() {
	copy_rule t src
	w src 1
	touch -t 200101010000 src
	settle t
	w src 2
	touch -t 200101010000 src
	REDO_INODE_TRUST=mtime redo-ifchange t
	is t 1
	for distrust in REDO_INODE_TRUST=ctime REDO_INODE_TRUST=none REDO_INODE_NO_TRUST=1; do
		cp -R . ../copy
		touch -r src ../copy/src
		env REDO_INODE_TRUST=mtime "$distrust" redo-ifchange ../copy/t
		is ../copy/t 2
		rm -r ../copy
	done
}

test_dates_in_the_future_and_in_1970() {
	copy_rule t src
	for date in @0 @4000000000 @-100000; do
		for value in 1 2; do
			w src "$value"
			touch -d "$date" src
			settle t
			is t "$value"
			ran t
		done
	done
}

test_a_touched_file_is_hashed_once() {
	need strace
	copy_rule t src
	w src 1
	settle t
	touch -t 200101010000 src
	eventually sh -c 'redo-ifchange t; strace -o ../trace -e trace=open,openat redo-ifchange t; ! grep -q "/src\"" ../trace'
	ran t
}

test_a_source_changed_while_the_script_ran_and_changed_back() {
	w src 1
	w t.do 'redo-ifchange src' '[ -e "$SIDE/once" ] || echo 2 >src' 'cat src'
	redo t
	signal once
	w src 1
	redo-ifchange t
	is t 1
}

test_symlinks_folders_and_fifos() {
	w a 1
	w b 1
	w d/x 1
	ln -s a near
	ln -s near link
	mkfifo fifo
	rule t.do 'redo-ifchange link d fifo /dev/zero' 'echo t'
	w d/v.do :
	for change in : 'w a 2' 'w b 2; ln -sf b near' 'rm b' 'w b 3' 'w d/y 1' 'rm d/x'; do
		eval "$change"
		redo-ifchange t
		redo-ifchange t
		ran t
	done
	w d/y 2
	redo d/v
	redo-ifchange t
	ran
}

test_ifcreate() {
	rule t.do 'if [ -e opt/f ]; then redo-ifchange opt/f; cat opt/f; else redo-ifcreate opt/f; echo none; fi'
	redo-ifchange t
	redo-ifchange t
	ran t
	w opt/f some
	redo-ifchange t
	is t some
	rm -r opt
	redo-ifchange t
	is t none
	w u.do 'redo-ifcreate t'
	fails redo u
	says 't already exists'
}

test_always_and_stamp() {
	rule v.do redo-always 'echo "$V $$"' 'echo "$V" | redo-stamp'
	rule a.do 'redo-ifchange v' 'echo a'
	rule b.do 'redo-ifchange v' 'echo b'
	V=1 redo-ifchange a b
	ran a v b
	V=1 redo-ifchange a b
	ran v
	for value in 2 1; do
		V=$value redo-ifchange -j4 a b
		ran_set a b v
	done
}

test_early_cutoff() {
	w src code '# one'
	rule o.do 'redo-ifchange src' 'grep -v "^#" src'
	copy_rule lib o
	copy_rule app lib
	redo app
	forget
	w src code '# two'
	redo-ifchange app
	ran o
	w src other
	redo-ifchange app
	ran o lib app
}

test_what_is_no_longer_asked_for_is_not_built() {
	w choice a
	w src 1
	copy_rule list choice
	copy_rule a src
	copy_rule b src
	rule t.do 'redo-ifchange list' 'redo-ifchange "$(cat list)"' 'cat "$(cat list)"'
	redo t
	forget
	w choice b
	w src 2
	redo-ifchange t
	ran list t b
}

test_a_dependency_is_built_in_the_environment_of_its_call() {
	w src 1
	rule plain.do 'redo-ifchange src' 'echo same'
	rule a.do 'redo-ifchange src' 'echo "$FLAGS $(cat src)"'
	rule t.do '(cd /; cd "$HERE"; redo-ifchange plain)' 'export FLAGS=-O2' 'redo-ifchange a' 'cat a'
	redo t
	forget
	redo-ifchange t
	ran
	w src 2
	redo-ifchange t
	ran plain t a
	is t '-O2 2'
}

test_what_shells_set_is_no_change_of_environment() {
	need bash
	w src 1
	rule o.do 'redo-ifchange src' 'echo same'
	w t.do '#!/usr/bin/env bash' "$LOG" 'cd /' 'bash -c "redo-ifchange \"\$HERE/o\"; :"' 'echo t'
	env 'odd.name=1' PS1=x redo t
	forget
	w src 2
	redo-ifchange t
	ran o
}

test_a_deleted_source_is_left_to_the_script_that_globs() {
	w a.c a
	w b.c b
	rule default.o.do 'redo-ifchange "$2.c"' 'cat "$2.c"'
	rule default.bin.do 'redo-ifchange "$2.o"' 'cat "$2.o"'
	rule t.do 'set -- $(ls *.c | sed s/c$/bin/)' 'redo-ifchange "$@"' 'cat "$@"'
	redo t
	forget
	rm b.c
	ok redo-ifchange t
	quiet
	ran t
	is t a
	w b.c b
	redo t
	rm b.c
	echo '# changed' >>default.bin.do
	ok redo-ifchange t
	quiet
	ran_set a.bin t t
}

test_a_deleted_rule_is_left_to_the_script_that_globs() {
	w a.x.do 'echo a'
	w b.x.do 'echo b'
	w c.x.do 'echo c'
	w t.do 'set -- $(ls *.x.do | sed s/.do$//)' 'redo-ifchange "$@"' 'cat "$@"'
	redo t
	rm b.x.do b.x
	ok redo-ifchange t
	quiet
	rm c.x.do
	redo-ifchange t
	is t a
}

test_a_failed_dependency_fails_once_and_may_be_tolerated() {
	w src 1
	rule u.do 'redo-ifchange src' 'grep 1 src'
	rule t.do 'redo-ifchange u || redo-ifchange u || { echo without; exit; }' 'echo with'
	redo t
	forget
	w src 2
	redo-ifchange t
	ran u t
	is t without
	w src 1
	redo-ifchange t
	is t with
}

test_a_target_deleted_during_the_run_is_built_again() {
	rule u.do 'echo u'
	w all.do 'redo-ifchange u' 'rm u' 'redo-ifchange u' '[ -e u ]'
	redo
	ran u u
}

test_all_clean_all() {
	rule prog.do 'echo prog'
	rule always.do redo-always 'echo always'
	rule sub.do 'redo-ifchange prog always'
	rule all.do 'redo-ifchange sub'
	rule clean.do 'rm prog'
	redo all clean all
	ran all sub prog always clean all prog
}

test_targets_with_no_output() {
	w src 1
	rule v.do 'redo-ifchange src'
	rule stamped.do 'redo-ifchange src' 'echo same | redo-stamp'
	rule a.do 'redo-ifchange v' 'echo a'
	rule b.do 'redo-ifchange v stamped' 'echo b'
	rule c.do 'redo-ifchange stamped' 'echo c'
	redo-ifchange a b c
	forget
	redo-ifchange a b c
	ran a v b
	redo-ifchange --track-virtual a b c
	ran
	w src 2
	REDO_TRACK_VIRTUAL=1 redo-ifchange a b c
	ran a v b stamped
}

test_stacked_diamonds_take_no_longer_than_a_chain() {
	w src 1
	w a0.do 'redo-ifchange src' 'echo x'
	cp a0.do b0.do
	for i in $(seq 40); do rule "a$i.do" "redo-ifchange a$((i - 1)) b$((i - 1))" 'echo x'; cp "a$i.do" "b$i.do"; done
	export REDO_NO_SYNC=1
	redo-ifchange a40
	forget
	w src 2
	redo-ifchange a40
	ran
	rm src
	fails redo-ifchange a40
	says 'no rule to build src'
}

test_a_shared_file_and_a_shared_subgraph_are_read_once_a_run() {
	need strace
	w shared.h 1
	w default.part.do 'echo part'
	w gen.h.do 'redo-ifchange $(seq -f %g.part 50)' 'echo gen'
	w default.o.do 'redo-ifchange shared.h gen.h' 'echo o'
	w all.do 'redo-ifchange $(seq -f %g.o 100)'
	export REDO_NO_SYNC=1
	w warm.do 'redo-ifchange shared.h'
	settle gen.h warm
	strace -f -o ../trace -e trace=open,openat redo -j2
	[ "$(grep -c '/shared.h"' ../trace)" -le 2 ]
	[ "$(grep -c '/7.part.dep"' ../trace)" -le 2 ]
	strace -f -o ../trace redo-ifchange all
	[ "$(grep -c '/shared.h"' ../trace)" -le 2 ]
	[ "$(grep -c '/7.part.dep"' ../trace)" -le 2 ]
}

test_a_call_on_sources_starts_no_thread() {
	need strace
	seq 200 | xargs touch
	w t.do 'strace -f -o "$SIDE/trace" redo-ifchange $(seq 200)'
	redo t
	no grep -q 'clone\|fork' ../trace
}

test_the_smallest_change_of_environment_counts() {
	w t.do 'V=1 redo-ifchange u' 'cat u'
	w u.do 'redo-ifchange src' 'echo "$V $(cat src)"'
	for value in 1 2; do
		w src "$value"
		redo-ifchange t
		is t "1 $value"
	done
}
