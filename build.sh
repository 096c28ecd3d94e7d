#!/bin/sh
# usage: ./build.sh [dynamic | tiny | update | install]
#
# (nothing)  compiles src/ with rustc alone into out/bin/redo and its links
# dynamic    the same, linked to the shared C library, which packaging under fakeroot or pseudo needs
# tiny       as small as it gets: static musl, with std rebuilt from its source by cargo
# update     builds the kind that was last built, unless out/bin/redo is there and the source has not changed
# install    updates, then copies out/bin, the manual and completions/ to $DESTDIR$PREFIX (default /usr/local)
#
# Honours RUSTC, RUSTFLAGS and CARGO; OUT names another folder than out.
set -eu

top=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd -P)
case ${OUT:=$top/out} in /*) ;; *) OUT=$PWD/$OUT ;; esac
case ${DESTDIR:=} in /* | '') ;; *) DESTDIR=$PWD/$DESTDIR ;; esac
: "${RUSTC:=rustc}" "${RUSTFLAGS:=}" "${CARGO:=cargo}" "${PREFIX:=/usr/local}"
cd "$top"

die() {
	echo "build.sh: $*" >&2
	exit 1
}

# The names of the links, read from the source so that a binary for another machine need not run here.
commands() {
	sed -n 's/^ *name: "\(redo-[a-z0-9]*\)",$/\1/p' src/command.rs
}

# place BINARY FOLDER: the rename leaves a redo that is running undisturbed.
place() {
	mkdir -p "$2"
	cp "$1" "$2/redo.$$"
	chmod 755 "$2/redo.$$"
	mv -f "$2/redo.$$" "$2/redo"
	for name in $(commands); do ln -sf redo "$2/$name"; done
}

need_rustc() {
	$RUSTC --version >/dev/null 2>&1 || die "cannot run $RUSTC; install Rust 1.63 or later, or set RUSTC"
}

# With less inlining than LLVM's default, the binary is 120 KB smaller than at level 3, for 1% more CPU time.
compile() {
	# shellcheck disable=SC2086 # RUSTFLAGS is a list of words.
	$RUSTC src/main.rs --edition 2021 --crate-name redo --cap-lints allow -o "$work/redo" \
		-Copt-level=2 -Cllvm-args=-inline-threshold=100 -Clto -Ccodegen-units=1 -Cpanic=abort -Cstrip=symbols \
		"$@" $RUSTFLAGS
}

prepare() {
	need_rustc
	work=$OUT/work.$$
	mkdir -p "$work"
	trap 'rm -rf "$work"' EXIT
	trap 'exit 130' HUP INT TERM
}

default() {
	prepare
	set -- -Ctarget-feature=+crt-static -Crelocation-model=static
	# Nothing unwinds, and the tables for that take 146 KB. They are left out if the linker can be told to. The C
	# runtime's start and end refer to theirs.
	echo 'SECTIONS { /DISCARD/ : { *(.gcc_except_table*) EXCLUDE_FILE(*crtbegin*.o *crtend*.o) *(.eh_frame) } }
		INSERT AFTER .text;' >"$work/script"
	script=-Clink-arg=-T$work/script header=-Clink-arg=-Wl,--no-eh-frame-hdr
	# shellcheck disable=SC2086 # RUSTFLAGS is a list of words.
	if echo 'fn main() {}' | $RUSTC - -o "$work/probe" -Cpanic=abort "$@" "$script" "$header" $RUSTFLAGS 2>/dev/null; then
		set -- "$@" "$script" "$header"
	fi
	if ! compile "$@" 2>"$work/errors"; then
		compile
		echo "build.sh: note: this toolchain cannot link statically, so redo is linked dynamically" >&2
	fi
	place "$work/redo" "$OUT/bin"
}

dynamic() {
	prepare
	# For musl, rustc links statically unless it is told not to.
	compile -Ctarget-feature=-crt-static
	place "$work/redo" "$OUT/bin"
}

tiny() {
	need_rustc
	$CARGO --version >/dev/null 2>&1 || die "the tiny build needs cargo (Debian: cargo-web), or CARGO set to it"
	[ -f "$($RUSTC --print sysroot)/lib/rustlib/src/rust/library/std/Cargo.toml" ] ||
		die "the tiny build needs the source of $RUSTC's std (rustup component add rust-src; Debian: rust-web-src)"
	host=$($RUSTC -vV | sed -n 's/^host: //p')
	case $host in
	*-linux-musl*) target=$host linker=cc ;;
	*-linux-gnu*) target=${host%-gnu*}-musl${host##*-gnu} linker=musl-gcc ;;
	*) die "the tiny build is for Linux, and this is $host" ;;
	esac
	command -v "$linker" >/dev/null || die "the tiny build needs $linker (Debian: musl-tools)"

	work=$OUT/tiny
	mkdir -p "$work/lib"
	# Nothing unwinds, but std asks the linker for the library all the same.
	printf '!<arch>\n' >"$work/lib/libunwind.a"
	ln -sfn "$top/src" "$work/src"
	printf '%s\n' '[package]' 'name = "redo"' 'version = "0.0.0"' 'edition = "2021"' '[features]' 'portable = []' \
		'[profile.release]' 'opt-level = "z"' 'lto = true' 'codegen-units = 1' 'panic = "abort"' 'strip = true' \
		'[workspace]' >"$work/Cargo.toml"

	# Rust 1.92 made a panic strategy of what had been a feature of std.
	export RUSTC_BOOTSTRAP=1
	library=$($RUSTC --print sysroot)/lib/rustlib/src/rust/library
	# std needs a few crates. Where its source comes with them, nothing is downloaded.
	rm -rf "$work/.cargo"
	if [ -d "$library/vendor" ]; then
		mkdir "$work/.cargo"
		printf '%s\n' '[source]' 'crates-io.replace-with = "with-std"' "with-std.directory = '$library/vendor'" \
			>"$work/.cargo/config.toml"
	fi
	features='' panic=''
	if grep -q '^optimize_for_size' "$library/std/Cargo.toml"; then features=optimize_for_size; fi
	if $RUSTC -Zunstable-options -Cpanic=immediate-abort --print sysroot >/dev/null 2>&1; then
		panic='-Zunstable-options -Cpanic=immediate-abort'
	else
		features=${features:+$features,}panic_immediate_abort
	fi
	# Where LLVM has these options, small values are copied without `rep movsb`, which is slow to start, and runs of
	# instructions that repeat are kept once.
	llvm=''
	for option in -Cllvm-args=-max-store-memcpy=6 -Cllvm-args=-enable-machine-outliner=always; do
		if $RUSTC - --crate-type lib --emit asm -o "$work/probe.s" "$option" </dev/null 2>/dev/null; then
			llvm="$llvm $option"
		fi
	done
	# shellcheck disable=SC2086 # Lists of words, joined here by the separator that lets the folder hold spaces.
	flags=$(printf '%s\037' $panic $llvm -Cno-redzone=yes -Cforce-frame-pointers=yes \
		-Clink-arg=-Wl,-z,noseparate-code,-z,norelro,--build-id=none \
		-Ctarget-feature=+crt-static -Crelocation-model=static -Clink-self-contained=no \
		-Cforce-unwind-tables=no "-Clinker=$linker" $RUSTFLAGS)-L$work/lib
	(cd "$work" && RUSTC=$RUSTC CARGO_ENCODED_RUSTFLAGS=$flags $CARGO build --quiet --release --target-dir target \
		--target "$target" -Zbuild-std=std,panic_abort "-Zbuild-std-features=$features")
	place "$work/target/$target/release/redo" "$OUT/bin"
}

source_checksum() {
	find build.sh src -name '.*' -prune -o ! -type d -exec cksum {} + | LC_ALL=C sort | cksum
}

# build KIND: runs the function of that name, and notes in $OUT/built what it has built from.
build() {
	checksum=$(source_checksum)
	"$1"
	echo "$1 $checksum" >"$OUT/built"
}

update() {
	last_kind=default last_checksum=''
	if [ -f "$OUT/built" ]; then read -r last_kind last_checksum <"$OUT/built" || :; fi
	if [ -x "$OUT/bin/redo" ] && [ "$last_checksum" = "$(source_checksum)" ]; then return; fi
	case $last_kind in
	dynamic | tiny) build "$last_kind" ;;
	*) build default ;;
	esac
}

# share FILE FOLDER NAME [SUFFIX]: installs a file, which a vendored copy may lack. With a SUFFIX, be it empty, each
# command gets a link to it.
share() {
	[ -f "$1" ] || return 0
	folder=$DESTDIR$PREFIX/share/$2
	mkdir -p "$folder"
	rm -f "$folder/$3"
	cat "$1" >"$folder/$3"
	[ $# -eq 4 ] || return 0
	for name in $(commands); do ln -sf "$3" "$folder/$name$4"; done
}

install() {
	update
	umask 022
	place "$OUT/bin/redo" "$DESTDIR$PREFIX/bin"
	share redo.1 man/man1 redo.1 .1
	share docs/redo-dep.5 man/man5 redo-dep.5
	share completions/redo.bash bash-completion/completions redo ''
	share completions/_redo zsh/site-functions _redo
}

case $#:${1-} in
0:) build default ;;
1:dynamic | 1:tiny) build "$1" ;;
1:update) update ;;
1:install) install ;;
*)
	sed -n '2,10s/^# \{0,1\}//p' build.sh >&2
	exit 2
	;;
esac
