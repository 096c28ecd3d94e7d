# shellcheck shell=sh disable=SC2016
# Getting redo onto a machine. These compile it, so they are no black-box tests.

# shellcheck source=tests/recipes.sh
. "$TOP/tests/recipes.sh"

unset OUT TINYREDO_OUT TINYREDO_BUILD

copy_source() {
	mkdir -p "$1"
	for part in src build.sh LICENSE ${2-}; do cp -R "$TOP/$part" "$1"; done
}

# quick_compiles: from here on redo is compiled in a sixth of the time, with no optimisation, except in the long tests.
quick_compiles() {
	need rustc cc
	RUSTC=$(command -v rustc)
	export RUSTC
	if is_long; then return; fi
	w "$SIDE/rustc" '#!/bin/sh' "exec '$RUSTC' \"\$@\" -Copt-level=0 -Clto=off"
	chmod +x "$SIDE/rustc"
	RUSTC=$SIDE/rustc
}

# stub_rustc: a compiler that logs its runs, fails on request, and makes a "redo" that prints what it is given.
stub_rustc() {
	w "$SIDE/rustc" '#!/bin/sh' 'case $1 in --version | -) exit ;; esac' 'echo "$*" >"$SIDE/flags"' \
		'if grep -q compile_error src/main.rs; then echo broken source >&2; exit 1; fi' \
		'echo rustc >>"$SIDE/ran"' 'echo chatter' 'while [ "$1" != -o ]; do shift; done' 'cp "$SIDE/stub" "$2"'
	w "$SIDE/stub" '#!/bin/sh' 'echo "$@" ${RUSTFLAGS-} ${OUT-} ${out-} ${copy-}'
	chmod +x "$SIDE/rustc"
	export RUSTC="$SIDE/rustc"
}

vendor() {
	recipe Vendoring 1 "$SIDE/vendor"
	tinyredo=$TOP sh -e "$SIDE/vendor"
}

# builds_the_example REDO: with no other redo on PATH.
builds_the_example() {
	rm -rf example
	cp -R "$TOP/examples/c" example
	PATH=/usr/bin:/bin "$1" -C example -j2
	example/hello | grep -q Hello
}

test_a_vendored_copy_is_enough_and_builds_are_reproducible() {
	quick_compiles
	copy_source 'one project/tinyredo'
	copy_source other/deeper 'redo.1 completions'
	cp "$TOP/examples/vendored/do" 'one project'
	DESTDIR=$HERE/stage PREFIX=/opt/r other/deeper/build.sh install &
	builds_the_example './one project/do'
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

test_a_vendored_copy_is_compiled_once_for_each_update() {
	stub_rustc
	vendor
	ok prints 'a b' ./do a b
	says 'compiling redo'
	ran rustc
	touch tinyredo/src/main.rs
	ok prints a ./do a
	quiet
	mkdir sub
	(cd sub && prints a ../do a)
	ran
	for update in 'echo >>src/main.rs' 'echo >>build.sh' ': >src/new.txt' 'mv src/new.txt src/other.txt' 'rm src/other.txt' \
		'rm out/bin/redo' 'chmod -x build.sh; echo >>src/main.rs'; do
		(cd tinyredo && eval "$update")
		find tinyredo/src tinyredo/build.sh -exec touch -t 200001010000 {} +
		ok ./do
		says 'compiling redo'
		ok ./do
		ran rustc
	done
}

test_a_vendored_update_that_does_not_compile_runs_nothing() {
	stub_rustc
	vendor
	./do
	echo 'compile_error!("");' >>tinyredo/src/main.rs
	for _ in 1 2; do
		fails ./do all >printed
		says 'broken source'
		is printed ''
	done
	cp "$TOP/src/main.rs" tinyredo/src
	prints all ./do all
}

test_a_vendored_copy_leaves_the_projects_variables_to_its_rules() {
	stub_rustc
	vendor
	prints 'all --target=other theirs 1 2' env RUSTFLAGS=--target=other OUT=theirs out=1 copy=2 ./do all
	no grep -e --target ../flags
	prints 'do tinyredo' ls
}

test_a_vendored_copy_can_be_linked_dynamically() {
	stub_rustc
	vendor
	./do
	grep -q -e =+crt-static ../flags
	TINYREDO_BUILD=dynamic ./do
	grep -q -e =-crt-static ../flags
	ran rustc rustc
}

test_a_vendored_copy_builds_with_no_rust() {
	vendor
	w all.do 'echo built'
	ok env PATH="${PATH#"$BIN":}" RUSTC=no-such-rustc ./do -j4 all
	says bootstrap/do
	is all built
}

test_a_vendored_copy_in_a_read_only_tree() {
	stub_rustc
	vendor
	chmod -R a-w .
	fails as_user ./do
	says 'set TINYREDO_OUT'
	for _ in 1 2; do prints all as_user env TINYREDO_OUT='../else where' ./do all; done
	ran rustc
	[ -x '../else where/bin/redo-ifchange' ]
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

test_a_linker_that_takes_no_script_still_links_statically() {
	stub_rustc
	copy_source p
	w picky '#!/bin/sh' 'case "$*" in *-Clink-arg=-T*) exit 1 ;; esac' 'exec "$SIDE/rustc" "$@"'
	chmod +x picky
	ok env RUSTC="$HERE/picky" p/build.sh
	quiet
	grep -q -e =+crt-static ../flags
}

test_cargo_install_from_git_and_from_the_crate() {
	need cargo git cc
	is_long || export CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off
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

is_dynamic() { ldd "$1" | grep -q 'libc[.-]'; }

# Unless the redo under test is one, the first test that wants this build makes it, beside the tests' own folders.
use_dynamic_redo() {
	need flock ldd
	if is_dynamic "$BIN/redo"; then
		use_redo_in "$BIN"
		return
	fi
	quick_compiles
	OUT=${SIDE%/*}/dynamic flock "$SIDE/../dynamic.lock" sh -c '[ -d "$OUT/bin" ] || "$TOP/build.sh" dynamic'
	use_redo_in "$SIDE/../dynamic/bin"
	is_dynamic "$SIDE/bin/redo"
}

# under_fakeroot and under_pseudo SCRIPT: run it as a false root.
under_fakeroot() { as_user fakeroot sh -ec "$1"; }
under_pseudo() {
	PSEUDO_PREFIX=$(dirname "$(dirname "$(realpath "$(command -v pseudo)")")")
	PSEUDO_LIBDIR=$(dirname "$(find "$PSEUDO_PREFIX"/lib*/ -maxdepth 3 -name libpseudo.so | head -n 1)")
	export PSEUDO_PREFIX PSEUDO_LIBDIR PSEUDO_LOCALSTATEDIR="$SIDE/pseudo"
	mkdir -p "$PSEUDO_LOCALSTATEDIR"
	result=0
	as_user pseudo sh -ec "$1" || result=$?
	# Its server stays until it is told to go.
	as_user pseudo -S >"$SIDE/stopped" 2>&1 || :
	return "$result"
}

# packs_an_image TOOL: every file has the owner, kind and mode that its last build gave it, and none that an earlier
# one gave to the same name or inode.
packs_an_image() {
	need "$1"
	use_dynamic_redo
	w tool.do 'redo-ifchange version' 'cat version >"$3"' 'chown 7:8 "$3"' 'chmod 4755 "$3"' \
		'mknod "$(redo-output console)" c 5 1'
	w dev.do 'redo-ifchange version' 'mkdir "$3"' 'for i in $(seq 20); do mknod "$3/tty$(cat version).$i" c 4 "$i"; done'
	w etc.do 'redo-ifchange dev' 'mkdir "$3"' 'for i in $(seq 60); do echo setting >"$3/$i.conf"; done'
	w default.txt.do 'redo-ifchange tool' 'cat tool'
	w image.tar.do 'redo-ifchange a.txt b.txt dev etc' 'tar --numeric-owner -cf "$3" tool console a.txt b.txt dev etc'
	ok "under_$1" 'echo 1 >version; redo tool dev; echo 2 >version; redo -j3 image.tar; redo-ood >stale'
	quiet
	no says 'build.sh dynamic'
	is stale ''
	tar --numeric-owner -tvf image.tar | awk '{ print $1, $2 }' | sort | uniq -c | sed 's/^ *//' >listed
	is listed '62 -rw-r--r-- 0/0' '1 -rwsr-xr-x 7/8' '21 crw-r--r-- 0/0' '2 drwxr-xr-x 0/0'
	prints '2 2 2' tar -xOf image.tar tool a.txt b.txt
	tidy
}

test_a_dynamic_redo_packs_an_image_under_fakeroot() {
	packs_an_image fakeroot
}

test_a_dynamic_redo_packs_an_image_under_pseudo() {
	packs_an_image pseudo
	no grep mismatch ../pseudo/pseudo.log
}

test_the_same_bytes_take_their_new_owner_and_device_number() {
	need fakeroot
	use_dynamic_redo
	w tool.do 'echo x >"$3"' 'chown "$N:$N" "$3"'
	w device.do 'mknod "$3" c 4 "$N"'
	under_fakeroot 'N=7 redo tool device; N=8 redo tool device; { stat -c %u:%g tool; stat -c %T device; } >found'
	is found 8:8 8
}

test_the_recipe_for_a_whole_build_under_fakeroot() {
	need fakeroot
	use_dynamic_redo
	recipe 'Around the whole build' 1 rootfs.do 2 rootfs.tar.do 3 build
	# packs PATTERN: and then has nothing more to do.
	packs() {
		ok as_user sh -e build
		quiet
		real tar --numeric-owner -tvf rootfs.tar | grep -e "$1"
		prints '' built as_user sh -e build
		quiet
	}
	packs '^crw------- 0/0 *5,1 .*/console$'
	sed -i 's/c 5 1/c 4 64/' rootfs.do
	packs '^crw------- 0/0 *4,64 .*/console$'
	sed -i 's/-m 600/-m 620/' rootfs.do
	packs '^crw--w---- .*/console$'
	sed -i 's/1000:/1001:/' rootfs.do
	packs ' 1001/1000 .*/guest/$'
	sed -i 's/:1000/:100/' rootfs.do
	packs ' 1001/100 .*/guest/$'
	sed -i /chown/d rootfs.do
	packs ' 0/0 .*/guest/$'
	echo '# a remark' >>rootfs.do
	prints rootfs built as_user sh -e build
}

# warns_once TOOL
warns_once() {
	need "$1" ldd
	if is_dynamic "$BIN/redo"; then skip 'this redo is not static'; fi
	use_redo_in "$BIN"
	w default.x.do 'redo-ifchange inner' 'echo x'
	w inner.do 'echo inner'
	w all.do 'redo-ifchange a.x b.x' 'redo c.x'
	ok "under_$1" 'redo -j2'
	prints 1 grep -c '\./build\.sh dynamic' "$ERR"
	is c.x x
	ok as_user redo c.x
	quiet
}

test_a_static_redo_warns_once_under_fakeroot() {
	warns_once fakeroot
}

test_a_static_redo_warns_once_under_pseudo() {
	warns_once pseudo
}

test_install_keeps_the_dynamic_build() {
	stub_rustc
	copy_source p
	p/build.sh dynamic
	DESTDIR=stage PREFIX=/usr p/build.sh install
	ran rustc
	grep -q -e =-crt-static ../flags
	cmp ../stub stage/usr/bin/redo-ifchange
}

test_testing_and_installing_use_the_kind_that_was_last_built() {
	stub_rustc
	copy_source p test.sh
	w p/tests/harness :
	run_tests() { env -u BIN -u LEAVE_OUT "$@" p/test.sh any:test; }
	p/build.sh dynamic
	ran rustc
	run_tests RUSTC= RUSTFLAGS=
	ran
	built_dynamically() {
		ran rustc
		grep -q -e =-crt-static ../flags
	}
	run_tests RUSTFLAGS=-Cother
	built_dynamically
	echo >>p/src/main.rs
	run_tests
	built_dynamically
	echo >>p/src/main.rs
	touch -t 200001010000 p/src/main.rs
	DESTDIR=stage p/build.sh install
	built_dynamically
	p/build.sh
	echo >>p/src/main.rs
	DESTDIR=stage p/build.sh install
	ran rustc rustc
	grep -q -e =+crt-static ../flags
}

# An empty program stands in for redo's source, and a test that does nothing for the suite.
test_the_recipe_for_packaging_redo_with_its_symbols() {
	need rustc cc readelf ldd
	recipe 'Packaging redo itself' 1 "$SIDE/package" 2 "$SIDE/symbols"
	for folder in one other; do
		copy_source "$folder" test.sh
		w "$folder/src/main.rs" 'fn main() {}'
		w "$folder/tests/harness" :
		for topic in limits crashes packaging; do w "$folder/tests/$topic.sh" 'test_nothing() { :; }'; done
		(cd "$folder" && cat ../../symbols ../../package | real env -u BIN -u LEAVE_OUT BLACK_BOX_ONLY=1 sh -e)
	done
	is_dynamic one/stage/usr/bin/redo
	readelf -S one/stage/usr/bin/redo >sections
	grep -F .symtab sections
	grep -F .debug_info sections
	cmp one/stage/usr/bin/redo other/stage/usr/bin/redo
}

test_the_page_on_records_is_installed() {
	stub_rustc
	copy_source p
	w p/docs/redo-dep.5 page
	DESTDIR=stage PREFIX=/usr p/build.sh install
	prints redo-dep.5 ls stage/usr/share/man/man5
}
