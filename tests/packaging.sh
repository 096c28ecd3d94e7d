# shellcheck shell=sh disable=SC2016
# Getting redo onto a machine. These compile it, so they are no black-box tests.

unset OUT

copy_source() {
	mkdir -p "$1"
	for part in src build.sh LICENSE ${2-}; do cp -R "$TOP/$part" "$1"; done
}

# builds_the_example REDO: with no other redo on PATH.
builds_the_example() {
	rm -rf example
	cp -R "$TOP/examples/c" example
	PATH=/usr/bin:/bin "$1" -C example -j2
	example/hello | grep -q Hello
}

test_a_vendored_copy_is_enough_and_builds_are_reproducible() {
	need rustc cc
	copy_source 'one project/tinyredo'
	copy_source other/deeper 'redo.1 completions'
	cp "$TOP/examples/vendored/do" 'one project'
	DESTDIR=$HERE/stage PREFIX=/opt/r other/deeper/build.sh install &
	RUSTC=$(command -v rustc) builds_the_example './one project/do'
	wait $!
	cmp 'one project/tinyredo/out/bin/redo' stage/opt/r/bin/redo
	equal "$(ls stage/opt/r/bin)" "$(ls "$BIN")"
	for link in "$BIN"/*; do
		cmp "stage/opt/r/share/man/man1/${link##*/}.1" "$TOP/redo.1"
		cmp "stage/opt/r/share/bash-completion/completions/${link##*/}" "$TOP/completions/redo.bash"
	done
	prints _redo ls stage/opt/r/share/zsh/site-functions
	cmp stage/opt/r/share/zsh/site-functions/_redo "$TOP/completions/_redo"
	DESTDIR=$HERE/bare PREFIX=/usr 'one project/tinyredo/build.sh' install
	prints bin ls bare/usr
}

test_a_toolchain_that_cannot_link_statically() {
	copy_source p
	w rustc '#!/bin/sh' 'case "$*" in --version) exit ;; *crt-static*) exit 1 ;; esac' \
		'while [ "$1" != -o ]; do shift; done' 'echo "$*" >"$2"'
	chmod +x rustc
	ok env RUSTC="$HERE/rustc" RUSTFLAGS='-Cone -Ctwo' p/build.sh
	says dynamically
	grep -q -e '-Cone -Ctwo$' p/out/bin/redo-ifchange
	fails env RUSTC=/no/rustc p/build.sh
	says 'cannot run /no/rustc'
	w rustc '#!/bin/sh' 'echo /nowhere'
	fails env RUSTC="$HERE/rustc" CARGO=true p/build.sh tiny
	says "source of .* std"
}

test_cargo_install_from_git_and_from_the_crate() {
	need cargo git cc
	copy_source repo 'Cargo.toml Cargo.lock README.md redo.1'
	(cd repo && git init -q . && git add . && git -c user.name=t -c user.email=t@example.invalid commit -qm t)
	cargo install --quiet --git "file://$HERE/repo" --root from-git &
	(cd repo && cargo package --quiet --offline --no-verify --target-dir ../packed)
	tar -xzf packed/package/tinyredo-*.crate
	cargo install --quiet --offline --path tinyredo-* --root from-crate
	wait $!
	for root in from-git from-crate; do
		prints redo ls "$root/bin"
		builds_the_example "$root/bin/redo"
	done
}
