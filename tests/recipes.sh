# shellcheck shell=sh disable=SC2016
# docs/recipes.md, run as it is printed. The recipes that compile redo are in packaging.sh. That and image.sh use the
# helpers here too.

# recipe HEADING [NUMBER FILE]...: writes the blocks of code that have these numbers under that heading.
recipe() {
	heading=$1
	shift
	while [ $# -gt 0 ]; do
		awk -v heading="$heading" -v wanted="$1" '
			/^```/ { in_block = !in_block; count += in_block; next }
			!in_block && sub(/^#+ /, "") { section = $0; count = 0 }
			in_block && section == heading && count == wanted' "$TOP/docs/recipes.md" >"$2"
		[ -s "$2" ]
		shift 2
	done
}

# real PROGRAM ARGUMENT...: the one on PATH, where busybox's shell would run its own.
real() {
	program=$(which "$1")
	shift
	"$program" "$@"
}

# as_user COMMAND...: as someone who is not root, and who has been given the test's folders.
as_user() {
	set -- env HOME="$SIDE" "$@"
	if [ "$(id -u)" -eq 0 ]; then
		need setpriv
		# Only what is not yet theirs, as chown clears a setuid bit.
		real chown -hR --from=0 65534:65534 "$SIDE"
		set -- setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
	fi
	real "$@"
}

# use_redo_in FOLDER: puts a copy first on PATH, where any user can run it.
use_redo_in() {
	cp -PR "$1" "$SIDE/bin"
	PATH=$SIDE/bin:$PATH
}

# built COMMAND...: prints, sorted, the targets whose scripts it runs. These rules keep no log, so redo's lines tell.
built() {
	ok "$@"
	sed -n 's/^redo  *\([^ ]*\) ([0-9.]*s)$/\1/p' "$ERR" | sort
}

commit() {
	git add "$@"
	git -c user.name=t -c user.email=t@example.invalid commit -qm t
}

test_building_out_of_the_tree() {
	need cc
	recipe 'Building out of the tree' 1 default.o.do
	w lib/a.c '#include "a.h"'
	w lib/a.h 'int a = LEVEL;'
	w flags.debug -DLEVEL=1
	prints build/debug/lib/a.o built redo-ifchange build/debug/lib/a.o
	prints '' built redo-ifchange build/debug/lib/a.o
	w lib/a.h 'int b = LEVEL;'
	prints build/debug/lib/a.o built redo-ifchange build/debug/lib/a.o
	prints 'a.c a.h' ls -A lib

	mv lib source
	mkdir beside
	recipe 'Building out of the tree' 2 beside/default.o.do
	for name in c d; do
		w source/a.h "int $name;"
		prints beside/a.o built redo-ifchange beside/a.o
	done
}

test_generated_rules() {
	need cc
	recipe 'Generated rules' 1 default.o.do.do 2 all.do
	w main.c 'int a = LEVEL;'
	for level in 1 2; do
		w config "-DLEVEL=$level"
		prints 'all default.o.do main.o' built redo
	done
}

test_lists_of_files() {
	recipe 'Generated sources, and lists of files' 1 list.do 2 table.c.do
	w a.txt one
	redo-ifchange table.c
	prints list built redo-ifchange table.c
	w b.txt two three
	redo-ifchange table.c
	is table.c 'const int lines = 3;'
	rm a.txt
	redo-ifchange table.c
	is table.c 'const int lines = 2;'
}

test_generated_files_that_are_committed() {
	need git
	recipe 'Generated files that are committed' 1 table.c.new.do 2 regenerate.do 3 check.do
	w words one
	# It begins as a target.
	cp table.c.new.do table.c.do
	redo table.c
	rm table.c.do
	redo-cleanup forget table.c
	w app.do 'redo-ifchange table.c' 'cat table.c'
	git init -q .
	commit ./*.do words table.c
	ok redo app check
	quiet

	git clone -q . ../clone
	cd ../clone || exit
	w words two
	fails redo check
	says '^+"two",'
	ok redo regenerate app check
	quiet
	is app '"two",'
	commit words table.c

	cd "$HERE" || exit
	git pull -q --ff-only ../clone
	ok redo-ifchange app check
	quiet
	is app '"two",'
}

test_depending_on_a_whole_source_tree() {
	recipe 'Depending on a whole source tree' 1 overlay.listing.do 2 overlay.tar.do
	w overlay/etc/passwd root
	ln -s /proc/mounts overlay/etc/mtab
	redo-ifchange overlay.tar
	for change in 'w etc/passwd guest' 'w "etc/a b/-c" new' 'mv "etc/a b" etc/d' 'rm etc/d/-c' 'rmdir etc/d' 'mkdir tmp' \
		'chmod 1777 tmp' 'chmod 600 etc/passwd' 'chmod u+s etc/passwd' 'ln -s nowhere link' 'ln -sf etc/passwd link' \
		'rm link; cp etc/passwd link' 'mkfifo fifo'; do
		(cd overlay && eval "$change")
		prints 'overlay.listing overlay.tar' built redo-ifchange overlay.tar
		quiet
		real tar -df overlay.tar -C overlay
		touch overlay/etc/passwd
		prints overlay.listing built redo-ifchange overlay.tar
	done
}

test_a_third_party_package() {
	need cc make ar
	recipe 'A third-party package' 1 foo.do 2 default.o.do 3 app.do
	w foo-1.0/configure '#!/bin/sh' 'echo checking' 'echo "prefix = ${1#--prefix=}" >config.mk' \
		'if [ -e broken ]; then echo the reason >config.log; exit 1; fi'
	chmod +x foo-1.0/configure
	w foo-1.0/Makefile 'include config.mk' 'to = $(DESTDIR)$(prefix)' 'libfoo.a: foo.o; ar rc $@ foo.o' \
		'install:; mkdir -p $(to)/lib $(to)/include && cp libfoo.a $(to)/lib && cp *.h $(to)/include'
	w foo-1.0/foo.c 'int foo(void) { return 1; }'
	w foo-1.0/foo.h 'int foo(void);' '#define MORE 10'
	w foo-1.0/other.h 'int other;'
	w main.c '#include <stdio.h>' '#include <foo.h>' 'int main(void) { printf("%d\n", foo() + MORE); }'
	w other.c '#include <other.h>'
	release() { tar -czf foo-1.0.tar.gz foo-1.0; }
	release
	prints 'app foo main.o other.o' built redo-ifchange -j2 app
	prints 11 ./app
	prints '' built redo-ifchange app

	w foo-1.0/foo.c 'int foo(void) { return 2; }'
	release
	prints 'app foo' built redo-ifchange app
	prints 12 ./app
	w foo-1.0/foo.h 'int foo(void);' '#define MORE 20'
	release
	redo-ifchange main.o
	prints app built redo-ifchange app
	prints 22 ./app

	w foo-1.0/broken ''
	release
	fails redo-ifchange app
	is foo.work/config.log 'the reason'
	[ -f foo/usr/lib/libfoo.a ]
	rm foo-1.0/broken foo-1.0/other.h
	release
	redo-ifchange foo
	prints foo.h ls foo/usr/include
	[ ! -e foo.work ]
	prints foo built env CFLAGS=-O1 redo-ifchange foo
	tidy
}

test_a_tool_that_goes_by_the_extension() {
	recipe 'A tool that goes by the extension' 1 site.tar.gz.do
	w site/index.html page
	redo site.tar.gz
	gzip -t site.tar.gz
	prints page tar -xzOf site.tar.gz
	tidy
}

test_compile_commands() {
	need jq
	recipe compile_commands.json 1 compile_commands.json.do
	w sources a.c 'b c.c'
	w cflags -O2
	redo-ifchange compile_commands.json
	prints "$HERE cc -O2 -c a.c a.c" jq -r '.[0] | .directory, .command, .file' compile_commands.json
	prints 2 jq length compile_commands.json
}

test_coverage() {
	need gcc gcov
	recipe Coverage 1 default.o.do
	w main.c 'int main(void) { return 0; }'
	redo main.o
	gcc --coverage main.o
	./a.out
	gcov main.c | grep -F 'Lines executed:100.00%'
}

test_packing_a_folder() {
	recipe 'Packing a folder' 1 site.tar.gz.do
	w site/index.html.do 'echo page'
	redo site.tar.gz
	prints 'site/ site/index.html' tar -tzf site.tar.gz
}

test_a_cache_for_ci() {
	need git
	use_redo_in "$BIN"
	recipe 'A cache for CI' 1 "$SIDE/save" 2 "$SIDE/restore"
	w all.do 'redo-ifchange rootfs sub/copy'
	w rootfs.do 'mkdir -p "$3/proc" "$3/tmp"' 'chmod 1777 "$3/tmp"' 'echo x >"$3/su"' 'chmod 4755 "$3/su"'
	w sub/copy.do 'redo-ifchange source' 'cat source'
	w sub/source 1
	w .gitignore /rootfs
	git init -q .
	commit .
	git clone -q . ../next
	as_user redo
	as_user sh -e ../save
	cd ../next || exit
	prints all built as_user sh -e ../restore
	quiet
	prints '755 4755 1777' stat -c %a rootfs/proc rootfs/su rootfs/tmp
	w sub/source 2
	prints 'all sub/copy' built as_user redo
}

test_calling_make_from_redo() {
	need make
	recipe 'Calling make from redo' 1 libfoo.a.do
	w foo/Makefile 'libfoo.a: source; cp source $@'
	w foo/source 1
	w app.do 'redo-ifchange libfoo.a' 'cat libfoo.a'
	redo-ifchange -j2 app
	is app 1
	prints libfoo.a built redo-ifchange app
}

test_calling_redo_from_make() {
	need make bmake
	recipe 'Calling redo from make' 1 for-make 2 for-bmake
	w manual.html.do 'redo-ifchange a.job b.job'
	w default.job.do '"$SIDE/job"'
	for make in make bmake; do
		peak_job 2
		"$make" -j2 -f "for-$make" docs
		peaked
	done
}

test_fakeroot_inside_one_script() {
	need fakeroot
	use_redo_in "$BIN"
	recipe 'Inside one script' 1 image.tar.do
	w app 1
	ok as_user redo-ifchange image.tar
	quiet
	real tar -tvf image.tar >listed
	grep '^-rwxr-sr-x 0/50 .* bin/app$' listed
	grep '^crw------- 0/0 *5,1 .* dev/console$' listed
	w app 2
	as_user redo-ifchange image.tar
	prints 2 tar -xOf image.tar bin/app
	tidy
}

test_a_debian_package() {
	need dpkg-buildpackage dh make
	use_redo_in "$BIN"
	mkdir hello-1
	cd hello-1 || exit
	w all.do 'redo-ifchange sub/greeting'
	w sub/greeting.do 'echo hello'
	w install.do 'redo-ifchange all' 'install -D -m 644 sub/greeting "$DESTDIR/usr/share/hello/greeting"'
	cp "$TOP/examples/c/clean.do" .
	tar -czf ../hello_1.orig.tar.gz -C .. hello-1
	w debian/source/format '3.0 (quilt)'
	w debian/changelog 'hello (1-1) unstable; urgency=low' '' '  * First.' '' \
		' -- T <t@example.invalid>  Thu, 01 Jan 2015 00:00:00 +0000'
	w debian/control 'Source: hello' 'Maintainer: T <t@example.invalid>' 'Build-Depends: debhelper-compat (= 13)' \
		'Rules-Requires-Root: no' '' 'Package: hello' 'Architecture: all' 'Description: a greeting'
	recipe 'A Debian package' 1 debian/rules
	chmod +x debian/rules
	as_user dpkg-buildpackage --no-sign --no-check-builddeps
	real dpkg-deb --fsys-tarfile ../hello_1-1_all.deb >../files.tar
	prints hello tar -xOf ../files.tar ./usr/share/hello/greeting
	# The source package can be made again from the tree that was built in, but not without the last line.
	as_user dpkg-buildpackage --no-sign --no-check-builddeps --build=source
	prints 'all.do clean.do debian install.do sub greeting.do' sh -c 'ls -A | grep -vx .pc; ls -A sub'
	sed -i /redo-cleanup/d debian/rules
	no as_user dpkg-buildpackage --no-sign --no-check-builddeps --build=source 2>"$ERR"
	says 'dpkg-source: error'
}
