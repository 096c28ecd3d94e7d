# shellcheck shell=sh disable=SC2016
# Sharing one job limit with make, bmake, cargo and any other speaker of the protocol.

jobs_makefile() { printf 'all: 1 2 3 4 5 6\n1 2 3 4 5 6:\n\t@"$$SIDE/job"\n' >"$1"; }

below() {
	peak_job "$1"
	jobs_makefile Makefile
	w default.x.do "$2 >&2"
}

test_gnu_make_below() {
	need make
	below 3 make
	w all.do 'redo-ifchange a.x b.x'
	ok redo -j3
	peaked
	no grep -i warning "$ERR"
	below 1 make
	redo a.x
	peaked
	below 1 make
	REDO_MAKE=none redo -j3 a.x
	peaked
}

test_bmake_below() {
	need bmake
	below 3 'bmake -j 8'
	REDO_MAKE=bmake redo-ifchange -j3 a.x b.x
	peaked
}

test_cargo_below() {
	need cargo rustc
	peak_job 3
	w Cargo.toml '[workspace]' 'resolver = "2"' 'members = ["a", "b", "c", "d", "e", "f"]'
	for crate in a b c d e f; do
		w "$crate/Cargo.toml" '[package]' "name = \"$crate\"" 'version = "0.0.0"'
		w "$crate/src/lib.rs"
	done
	w wrapper '#!/bin/sh' 'case "$*" in *src/lib.rs*) "$SIDE/job" ;; esac' 'exec "$@"'
	chmod +x wrapper
	w all.do 'RUSTC_WRAPPER=$PWD/wrapper cargo check --offline --quiet --target-dir target'
	redo -j3
	peaked
}

test_gnu_make_above() {
	need make
	w default.x.do '"$SIDE/job"'
	w default.group.do 'redo-ifchange "$2.1.x" "$2.2.x" "$2.3.x" "$2.4.x"'
	printf 'all: a b\na b:\n\t+@redo $@.group\nplain:\n\t@redo a.group\nserial:\n\t+@redo -j1 flags\n' >Makefile
	peak_job 4
	ok make -j4
	peaked
	quiet
	peak_job 1
	make -j4 plain
	grep -q . ../peaks
	make --version | grep -q ' 4\.[4-9]' || peaked
	w flags.do 'echo "$MAKEFLAGS"'
	make -j4 serial
	no grep -e jobserver -e -j flags
}

test_make_between_two_redos() {
	need make
	peak_job 3
	w default.x.do '"$SIDE/job"'
	printf 'all: a b\na b:\n\t@redo-ifchange $@1.x $@2.x $@3.x\n' >Makefile
	w all.do 'make >&2'
	redo -j3
	peaked
}

test_joining_a_pool_returns_the_same_tokens() {
	w default.x.do '"$SIDE/job"' '[ "$1" != 6.x ]'
	w all.do 'redo-ifchange 1.x 2.x 3.x 4.x 5.x 6.x'
	mkfifo ../pool
	exec 8<>../pool
	exec 9>../pool
	for flags in "--jobserver-auth=fifo:$SIDE/pool" '--jobserver-auth=5,6 --jobserver-fds=8,9' '-j3 --jobserver-auth=8,9'; do
		peak_job 3
		printf ab >&8
		before=$(grep flags /proc/self/fdinfo/8)
		fails env MAKEFLAGS="$flags" redo
		peaked
		equal "$(grep flags /proc/self/fdinfo/8)" "$before"
		echo >&8
		read -r tokens <&8
		[ "$tokens" = ab ] || equal "$tokens" ba
	done
}

test_a_void_offer_means_serial() {
	w default.x.do '"$SIDE/job"'
	w file +++
	for offer in 3,4 7,7 fifo:file fifo:/nowhere -1,-1 99999,5; do
		peak_job 1
		MAKEFLAGS=--jobserver-auth=$offer redo-ifchange a.x b.x c.x 7<>file
		peaked
	done
	is file +++
}

test_a_client_of_the_fifo_form() {
	w t.do 'exec 8<>"${MAKEFLAGS##*fifo:}"' 'echo >&8' 'read -r tokens <&8' 'printf %s "$tokens" >&8' 'echo "$tokens"'
	REDO_MAKE=fifo redo -j4 t
	is t +++
}
