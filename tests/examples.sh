# shellcheck shell=sh disable=SC2016,SC2317
# The examples, and a machine with nothing else on it.

test_the_c_project() {
	need cc
	cp -R "$TOP/examples/c/." .
	redo clean
	redo -j2
	./hello | grep -q '^Hello, world, from version '
	built() { ok "$@"; sed -n 's/^redo  *\([^ ]*\) .*/\1/p' "$ERR" | grep -vx 'all\|version.h' | sort; }
	prints '' built redo
	echo '/* remark */' >>greet.h
	prints 'greet.o main.o' built redo
	prints 'greet.o hello main.o' built env CFLAGS=-O0 redo
	redo clean
	[ ! -e hello ]
	[ ! -e main.o ]
}

test_the_parser() {
	need cc bison
	cp -R "$TOP/examples/parser/." .
	redo -j8
	equal "$(echo '2 * (3 + 4)' | ./calc)" 14
}

test_the_vendored_script_falls_back_where_there_is_no_rust() {
	mkdir tinyredo
	cp -R "$TOP/src" "$TOP/bootstrap" "$TOP/build.sh" tinyredo
	cp "$TOP/examples/vendored/do" .
	w sub/all.do 'echo built'
	PATH=${PATH#"$BIN":}
	unset TINYREDO_OUT
	(cd sub && ok env RUSTC=no-such-rustc ../do -j4)
	says 'cannot run no-such-rustc, so .*bootstrap/do builds'
	is sub/all built
	[ ! -e tinyredo/out ]
	fails env RUSTC=no-such-rustc ./do missing
	# A compiler that fails is no reason to build in another way.
	w rustc '#!/bin/sh' 'test "$1" = --version'
	chmod +x rustc
	fails env RUSTC="$HERE/rustc" ./do sub/all
	no says bootstrap
	rm -r tinyredo/bootstrap
	fails env RUSTC=no-such-rustc ./do sub/all
	says 'install Rust'
}

test_a_chroot_with_only_redo_and_busybox() {
	need_root
	need busybox chroot
	mkdir -p root/bin root/p
	cp "$(which busybox)" "$BIN/redo" root/bin
	ln -s busybox root/bin/sh
	w root/p/default.x.do 'redo-ifchange src' ': >"$1.on"' 'until [ -e a.x.on ] && [ -e b.x.on ]; do :; done' \
		'read -r v <src' 'echo "$v" >"$3"'
	w root/p/all.do 'redo-ifchange a.x b.x c.x'
	"$(which chroot)" root /bin/redo --version || skip 'redo is not static'
	"$(which chroot)" root /bin/sh -c : || skip 'busybox is not static'
	for value in 1 2; do
		w root/p/src "$value"
		env -i PATH=/bin "$(which chroot)" root redo -C p -j2 -k
		is root/p/c.x "$value"
	done
	prints 'bin p' ls -A root
	equal "$(find root -name '.redo.run*')" ''
}
