# shellcheck shell=sh disable=SC2016
# Every reason that the checker gives, in words.

why() {
	status_=0
	redo-why "${2-t}" >../why || status_=$?
	is ../why "$1"
	case $1 in 'up to date'* | source*) equal "$status_" 0 ;; *) equal "$status_" 1 ;; esac
}
last() { prints "ran: $1" redo-why --last "${2-t}"; }

test_reasons_in_the_target_itself() {
	why 'cannot be built: t: no rule, and it does not exist'
	w t.do 'redo-ifenv V' '[ ! -e break ]' '[ ! -e die ] || kill -9 $PPID' 'echo t'
	why 'will run: t: never built'
	fails redo-why --last t
	redo t
	why 'up to date: t'
	last 't: asked for by redo or -f'
	(export V=1 && why 'will run: t: variable changed: V')
	rm t
	why 'will run: t: file is missing'
	w break
	fails redo-ifchange t
	rm break
	why 'will run: t: last build failed'
	last 't: file is missing'
	w die
	no redo t
	rm die
	why 'will run: t: last build was cut short'
	w .redo/t.dep junk
	why "will run: t: record is unreadable, or another redo's"
	w .dep.t '!'
	redo-depfix
	why 'will run: t: record was imported from another redo'
	w .redo/t.dep 'tinyredo 9'
	fails redo-why t
	rm .redo/t.dep
	w t.do redo-always 'echo t'
	redo t
	why 'will run: t: calls redo-always'
	w t.do :
	redo t
	why 'will run: t: has no output'
}

test_reasons_in_dependencies() {
	w h 1
	w own 1
	w default.o.do 'redo-ifchange h' 'redo-ifcreate extra' 'cat h'
	w t.do 'redo-ifchange main.o' 'redo-ifchange own' 'cat main.o'
	redo t
	w h 2
	why 'may run: t <- main.o <- h: content changed'
	why 'will run: main.o <- h: content changed' main.o
	w own 2
	why 'will run: t <- own: content changed'
	redo-ifchange t
	last 't <- own: content changed'
	w h 3
	redo-ifchange t
	last 't <- main.o <- h: content changed'
	w extra
	why 'may run: t <- main.o <- extra: now exists'
	rm extra
	w main.o.do
	why 'may run: t <- main.o <- main.o.do: is now the rule'
	rm main.o.do h
	why 'will run: t <- main.o <- h: no longer exists'
	rm default.o.do
	why 'will run: t <- main.o: has lost its rule'
}

test_reasons_of_stamps_failures_and_loops() {
	w u.do 'echo $$ | redo-stamp'
	w t.do 'redo-ifchange u || :' 'echo t'
	redo t u
	why 'will run: t <- u: stamp changed'
	w u.do :
	redo t
	why 'will run: t <- u: has no output'
	redo-ifchange t
	last 't <- u: has no output'
	redo u
	(export REDO_TRACK_VIRTUAL=1 && why 'will run: t <- u: has no output, and ran')
	w u.do 'echo u'
	redo t
	w u.do false
	ok redo-ifchange -d t
	says 'building t <- u: failed in this run'
	why 'will run: t <- u: failed or changed while the script ran'
	w u.do 'echo u'
	redo t
	w .redo/u.dep 'tinyredo 9'
	why 'may run: t <- u: cannot be checked: .redo/u.dep has format 9, from a newer redo; this one reads formats 1 to 4'
	w a.do '[ -e flip ] || redo-ifchange b' 'echo a'
	w b.do '[ ! -e flip ] || redo-ifchange a' 'echo b'
	redo a
	cp .redo/a.dep ../a.dep
	w flip
	redo a b
	cp ../a.dep .redo/a.dep
	why 'may run: a <- b <- a: records form a cycle' a
}

test_a_loss_that_another_target_may_mend_first_is_no_certainty() {
	w h
	rule mid.do '[ ! -e h ] || redo-ifchange h' 'echo same'
	rule default.x.do 'redo-ifchange mid' 'cat mid'
	redo-ifchange a.x b.x
	rm h
	forget
	fails redo-why a.x b.x >../why
	is ../why 'may run: a.x <- mid <- h: no longer exists' 'may run: b.x <- mid <- h: no longer exists'
	redo-ifchange -j1 a.x b.x
	ran a.x mid
}

test_reasons_of_extra_outputs() {
	w src 1
	w t.do 'redo-ifchange src' 'cp src "$(redo-output x)"' 'cat src'
	redo t
	last 'x <- t: asked for by redo or -f' x
	w x mine
	w src 2
	why 'will run: x <- t <- src: content changed' x
	redo t
	w x 1
	why 'will run: t <- x: holds the output of an earlier build'
	rm x
	why 'will run: t <- x: file is missing'
}

test_why_a_file_is_a_source() {
	w a.c
	why 'source: a.c: redo did not build it, and no rule matches' a.c
	w default.c.do
	why 'source: a.c: redo did not build it, and only the default rule default.c.do matches' a.c
	w t
	w t.do 'echo t'
	why 'source: t: redo did not build it; `redo t` hands it over to t.do'
	(export REDO_OVERWRITE=1 && why "will run: t: not redo's output, and --overwrite is given")
	redo t
	w t mine
	why 'source: t: modified outside redo, so kept as it is'
	rm t.do
	why 'source: t: its rule is gone'
}

test_a_parents_own_setup_is_named() {
	for pair in 'export FLAGS=1:FLAGS' 'unset GONE:GONE' 'umask 077:its umask' 'set -- -j2:flags'; do
		afresh
		w src 1
		copy_rule a src
		w t.do 'set --' "${pair%:*}" 'redo-ifchange "$@" a' 'echo t'
		export GONE=1
		redo-ifchange t
		w src 2
		no redo-why t >../why
		grep -q "t <- a <- src: content changed.* ${pair#*:}" ../why
		ok redo-ifchange -d t
		says "t <- a <- src: content changed.* ${pair#*:}"
	done
}

test_a_parent_that_exports_above_a_stamp_is_a_certainty() {
	rule v.do redo-always 'echo same | redo-stamp'
	rule t.do 'export FLAGS=1' 'redo-ifchange v' 'echo t'
	redo-ifchange t
	forget
	why 'will run: t <- v: calls redo-always; t sets FLAGS before it asks for v'
	ran
	redo-ifchange t
	ran t v
}

test_a_parent_above_a_stale_marker_is_a_certainty() {
	w src 1
	w marker.do 'redo-ifchange src' ': >"$3"'
	w t.do 'redo-ifchange marker' 'echo t'
	redo-ifchange t
	w src 2
	why 'will run: t <- marker <- src: content changed'
}

test_a_referent_that_another_goal_may_put_back_is_no_certainty() {
	w src 1
	copy_rule made src
	ln -s made link
	copy_rule t link
	redo-ifchange made t
	w src 2
	redo-ifchange made
	w src 1
	no redo-why made t >../why
	grep -q '^may run: t <- made: content changed' ../why
	forget
	redo-ifchange made t
	ran made
}

test_a_referent_that_a_script_writes_on_the_side_is_no_certainty() {
	w link.do 'redo-ifchange src' 'echo same >side' 'ln -s side "$3"'
	w t.do 'redo-ifchange link' 'cat link'
	w src 1
	redo-ifchange t
	w side other
	w src 2
	no redo-why link t >../why
	grep -q '^may run: t <- side' ../why
}

test_an_edit_is_preferred_to_what_runs_anyway() {
	for file in a.c b.c own; do w "$file" 1; done
	w list.do redo-always 'redo-ifchange own' 'ls ./*.c'
	w lib.do 'redo-ifchange list' 'redo-ifchange a.c' 'cat a.c'
	copy_rule app b.c
	w step.do 'redo-ifchange lib' 'redo-ifchange app'
	w all.do 'redo-ifchange step'
	redo
	why 'will run: all: has no output' all
	w b.c 2
	why 'will run: all <- step <- app <- b.c: content changed' all
	w b.c 1
	w own 2
	why 'may run: lib <- list <- own: content changed' lib
	why 'will run: all <- step <- lib <- list <- own: content changed' all
}
