# shellcheck shell=sh disable=SC2016
# The commands that list, convert and clean.

project() {
	w .redo/top
	w a.c a
	w sub/b.c b
	w h h
	rule default.o.do 'redo-ifchange "$2.c" h' 'cat "$2.c"'
	rule app.do 'redo-ifchange a.o sub/b.o' 'redo-ifcreate config' 'cat a.o sub/b.o'
	redo -k app
	forget
}

snapshot() { find . -type f -exec cksum {} + | sort; }

test_lists() {
	project
	ln -s sub link
	mkdir .git
	cp -R sub .git
	prints 'a.o app sub/b.o' redo-targets
	prints 'sub/b.o' redo-targets sub link
	prints '../a.o ../app b.o' redo-targets -C sub ..
	equal "$(redo-targets -0 | tr '\0' :)" a.o:app:sub/b.o:
	prints 'a.c app.do default.o.do h sub/b.c' redo-sources
	prints 'a.c default.o.do h' redo-sources a.o
	prints 'app sub/b.o' redo-affects sub/b.c
	prints 'app sub/b.o' redo-affects sub/default.o.do
	prints 'app' redo-affects config
	prints 'b.o' redo-affects -C sub ../h
	prints '' redo-ood
	fails redo-sources typo
	fails redo-targets nowhere
}

test_queries_run_and_write_nothing() {
	project
	w a.c changed
	touch h
	before=$(snapshot)
	prints 'a.o app' redo-ood
	redo-sources
	redo-dot
	redo-affects h
	redo-targets
	no redo-why app
	rm app.do
	prints 'a.o sub/b.o' redo-targets
	rule app.do 'redo-ifchange a.o sub/b.o' 'redo-ifcreate config' 'cat a.o sub/b.o'
	equal "$(snapshot)" "$before"
	ran
}

test_a_closed_pipe_is_quiet() {
	project
	mkfifo ../pipe
	exec 8<>../pipe
	exec 9>../pipe 8<&-
	ok redo-targets >&9
	[ ! -s "$ERR" ]
	fails redo-targets >/dev/full
}

odd_names() {
	w t.do 'redo-ifchange odd/*' 'redo-ifcreate absent' redo-always 'redo-ifenv V' 'echo t | redo-stamp' 'echo t'
	for name in 'q"uote' "end\\" "$(printf 'new\nline')" 'new\nline' "$(printf 'x\377')" 'x\xff'; do w "odd/$name" 1; done
	V="$(printf 'two\nlines\377\134')" redo -k t
}

test_graphviz_reads_the_graph() {
	need dot
	odd_names
	redo-dot t >graph
	ok dot -Tplain -o plain graph
	[ ! -s "$ERR" ]
	equal "$(grep -c '^edge' plain) $(grep -c '^edge.*dotted' plain)" '8 1'
}

test_recutils_reads_the_recfiles() {
	need recfix recsel
	odd_names
	redo-dep2rec .redo/t.dep >t.rec
	recfix --check t.rec
	recfix --check .redo/t.log-rec
	head -n 1 t.rec | grep '^Build: .'
	prints "$(sha256sum <t.do | cut -c 1-64) $(stat -c '%s %i %Y %Z' t.do)" \
		recsel -C -e 'Target = "t.do"' -P Hash,Size,InodeNum,MtimeSec,CtimeSec t.rec
	prints 'output stamp ifchange ifchange ifchange ifchange ifchange ifchange ifchange ifcreate always ifenv' \
		sh -c 'recsel -C -P Type t.rec | sed "1{h;d};2G"'
	fails redo-dep2rec t.do
}

test_cleanup() {
	project
	w x.redo.tmp/junk
	w .redo/gone.lock
	w .redo/a.o.orig mine
	w sub/b.o edited
	before=$(snapshot)
	prints '.redo/a.o.dep .redo/app.dep a.o app x.redo.tmp' redo-cleanup -n targets tmp
	equal "$(snapshot)" "$before"
	prints '.redo/gone.lock x.redo.tmp' redo-cleanup lock tmp
	prints 'b.o.log b.o.log-rec' sh -c 'redo-cleanup -C sub log | sed s,.redo/,,'
	prints '.redo/a.o.dep .redo/app.dep a.o app' redo-cleanup targets
	is sub/b.o edited
	redo-cleanup full
	prints '.gitignore a.o.orig top' ls -A .redo
	[ ! -e sub/.redo ]
}

test_cleanup_spares_a_build_in_progress() {
	w t.do 'echo t >"$3"' 'redo-cleanup full targets >"$SIDE/removed"'
	redo t
	is t t
	is ../removed
}

test_depfix_refreshes_but_hides_nothing() {
	project
	cp -R . ../copy
	cd ../copy || return
	w a.c A
	eventually sh -c 'redo-depfix; redo-dep2rec sub/.redo/b.o.dep | grep -qx "InodeNum: $(stat -c %i h)"'
	prints 'a.o app' redo-ood
}

test_depfix_converts_other_records() {
	w src 1
	w g stale
	w c 1
	rule default.do 'redo-ifchange src' 'cat src'
	w .redo/g.rec 'Build: 1234' '' 'Type: ifcreate' 'Target: g.do' '' 'Type: ifchange' 'Target: src' 'Ctime: 1.2' 'Hash: ab' \
		'' 'Type: always' '' 'Type: stamp' 'Hash: cd'
	w .dep.c '=0123 0000000063 src' '-c.do' '!'
	w .dep.junk 'not a record'
	ok redo-depfix
	says .dep.junk
	prints 'c g' redo-ood
	prints src redo-sources g c
	redo-ifchange g c
	redo-depfix
	redo-ifchange g c
	ran g c
	is g 1
	is .redo/g.orig stale
}

test_a_dry_run_lists_a_named_target_that_another_depends_on() {
	w src 1
	copy_rule part src
	copy_rule app part
	redo-ifchange app
	prints 'app part' sh -c 'redo -n app part | cut -d " " -f 3 | tr -d :'
}

test_cleanup_keeps_the_record_of_a_maker_whose_extra_output_stays() {
	for maker in a z; do
		afresh
		w "$maker.do" 'd=$(redo-output d)' 'mkdir "$d"' 'echo made >"$d/f"' 'echo maker'
		redo-ifchange "$maker"
		w d/notes mine
		redo-cleanup targets
		[ ! -e "$maker" ]
		redo-ifchange "$maker"
		prints notes ls .redo/d.orig
	done
}
