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

test_make_that_only_pretends_builds_nothing() {
	need make bmake
	printf 'all:\n\t+redo-ifchange t\n' >Makefile
	printf 'out: in\n\tcp in out\n' >inner.mk
	w in 1
	rule t.do 'redo-ifchange in' 'make -B -f inner.mk >&2' 'cat out'
	make
	ran t
	w in 2
	for command in 'make -n' 'make -kn -j2' 'make -t' 'bmake -n'; do
		$command >../out
		grep -q '^will run: t <- in' ../out
		ran
	done
	for flags in n t -n 's -n' 'kn -- V=1'; do MAKEFLAGS=$flags redo t; done
	ran
	make
	is t 2
}

test_make_q_hears_whether_a_target_is_out_of_date() {
	need make
	printf 'all:\n\t+@redo-ifchange same t\n' >Makefile
	w in 1
	copy_rule t in
	rule same.do 'echo same'
	make
	forget
	ok prints '' make -q
	w in 22
	for command in 'make -q' 'make -q -j2' 'env MAKEFLAGS=q redo same' 'env MAKEFLAGS=--question redo-ifchange new'; do
		# shellcheck disable=SC2086
		fails $command >../out
		equal "$(cat ../out "$ERR")" ''
	done
	ok env MAKEFLAGS=q redo-ifchange same
	prints 'will run: t <- in: content changed' env MAKEFLAGS=q redo-ifchange -n t
	ran
	make
	is t 22
}

test_other_words_in_makeflags_are_no_dry_run() {
	need make bmake
	printf 'all:\n\t+redo t\n' >Makefile
	rule t.do :
	for command in 'make --no-print-directory' 'make -j2 -Otarget' 'make -I int' 'make --trace' 'make n=qt' 'bmake n=qt' \
		'bmake -I int' 'bmake -D nqt' 'env MAKEFLAGS=n=qt redo t'; do
		$command
		ran t
	done
}

test_make_that_ignores_errors_does_not_pass_that_on() {
	need make
	printf 'all:\n\t+redo t\n' >Makefile
	printf 'all:\n\tfalse\n' >inner.mk
	w t.do 'echo "$MAKEFLAGS" >seen' 'make -f inner.mk >&2' 'echo t'
	for flags in -ik '-ik -j2'; do
		# shellcheck disable=SC2086
		ok make $flags V=i
		says 't failed'
		grep -q '^-*k .*V=i' seen
	done
	fails env MAKEFLAGS='-k -i' redo t
	[ ! -e t ]
}

test_a_count_with_no_pool_is_left_for_the_makes_below() {
	need make
	below 3 make
	w all.do 'redo-ifchange a.x b.x'
	MAKEFLAGS=-j3 redo
	peaked
}

test_bmake_is_not_upset_by_the_offer_to_gnu_make() {
	need bmake
	printf 'all:\n\t@echo made\n' >Makefile
	w t.do bmake
	w all.do 'redo-ifchange t'
	for target in t all; do
		rm -f t
		ok redo -j3 "$target"
		quiet
		is t made
	done
}

test_an_inherited_fifo_is_passed_on_as_it_came() {
	mkfifo ../pool
	exec 8<>../pool
	printf ab >&8
	w u.do 'echo "$MAKEFLAGS"' 'ls -l /proc/$$/fd/ >descriptors'
	w t.do 'redo u' 'echo "$MAKEFLAGS"'
	export MAKEFLAGS="-j3 --jobserver-auth=fifo:$SIDE/pool"
	redo t 8>&-
	for file in t u; do grep -qF -e "--jobserver-auth=fifo:$SIDE/pool" "$file"; done
	no grep -F "$SIDE/pool" descriptors
	REDO_MAKE=gmake redo t
	for file in t u; do grep -q -e '--jobserver-auth=[0-9]*,[0-9]*' "$file"; done
	REDO_MAKE=none redo t
	no grep jobserver t u
}

# The client takes the only token for b's call, and for c's the slot that a lends while it waits for b. It wins that
# one because b's call is stopped meanwhile.
test_any_client_between_two_redos() {
	w call 'echo $$ >pid' 'exec redo-ifchange b'
	w all.do "$AWAIT" 'exec 8<>"${MAKEFLAGS##*fifo:}"' 'take() { dd bs=1 count=1 <&8 >/dev/null 2>&1; }' \
		'redo-ifchange a &' 'await a' \
		take '{ sh call; printf + >&8; } &' 'until grep -q "locked b" "$SIDE/err"; do sleep 0.01; done' \
		'kill -s STOP "$(cat pid)"' ': >"$SIDE/go"' take 'kill -s CONT "$(cat pid)"' \
		'redo-ifchange c' 'printf + >&8' wait
	rule a.do "$AWAIT" ': >"$SIDE/a"' 'await go' 'redo-ifchange b'
	rule b.do 'echo b'
	rule c.do :
	ok env REDO_MAKE=fifo redo -d -j2 --no-group
	ran_set a b c
	tidy
}

# crates NAME...: a workspace, in which each build script asks for NAME.crate whenever $ROUND changes.
crates() {
	need cargo rustc cc
	w Cargo.toml '[workspace]' 'resolver = "2"' 'members = ["crates/*"]'
	for crate; do
		w "crates/$crate/Cargo.toml" '[package]' "name = \"$crate\"" 'version = "0.0.0"'
		w "crates/$crate/src/lib.rs"
		w "crates/$crate/build.rs" 'fn main() {' 'println!("cargo:rerun-if-env-changed=ROUND");' \
			"let status = std::process::Command::new(\"redo-ifchange\").arg(\"../../$crate.crate\").status();" \
			'assert!(status.unwrap().success());' '}'
	done
}

test_cargo_between_two_redos() {
	crates a b c d
	# Each asks for those that come after it in the round's order, which other build scripts are asking for too.
	rule default.crate.do 'for crate in ${ROUND#*"$2"}; do redo-ifchange "$crate.crate"; done'
	w all.do 'cargo check --offline --quiet --target-dir target'
	for round in 'a b c d' 'd c b a' 'b d a c' 'c a d b' 'a c b d' 'd b c a'; do
		ROUND=$round redo -j2
		ran_set a.crate b.crate c.crate d.crate
	done
}

test_cargo_above() {
	crates a
	peak_job 3
	w default.x.do '"$SIDE/job"'
	w a.crate.do 'echo "${CARGO_MAKEFLAGS-unset}" >cargo' 'echo "$MAKEFLAGS" >make' 'grep -q jobserver-auth make' \
		'redo-ifchange 1.x 2.x 3.x 4.x 5.x'
	cargo check -j3 --offline --quiet --target-dir target
	peaked
	is cargo unset
}
