# shellcheck shell=sh disable=SC2016
# examples/image, built by an ordinary user.

# shellcheck source=tests/recipes.sh
. "$TOP/tests/recipes.sh"

copy_example() {
	need cc make fakeroot
	unset SOURCE_DATE_EPOCH
	use_redo_in "$BIN"
	cp -R "$TOP/examples/image/." .
	rm -rf out .redo
}

# rebuilt: builds, and prints what ran besides the targets that always do, by their names within `out`.
rebuilt() {
	built as_user redo -j2 >"$SIDE/built"
	no says warning
	sed '/^all$/d; /\.listing$/d; s|^out/||' "$SIDE/built"
}

# is_as_from_scratch: the images are those that the same sources give in another folder.
is_as_from_scratch() {
	rm -rf ../scratch
	cp -a . ../scratch
	rm -rf ../scratch/out ../scratch/.redo
	ok as_user redo -C ../scratch -j2
	for board in alpha beta; do cmp "out/$board.tar" "../scratch/out/$board.tar"; done
}

# rebuilds TARGET...: after a change, just these run, and the images are right. `*` stands for each board.
rebuilds() {
	for board in alpha beta; do printf '%s\n' "$@" | sed "s/\*/$board/"; done | sort -u >"$SIDE/due"
	prints "$(paste -s -d ' ' "$SIDE/due")" rebuilt
	prints '' rebuilt
	is_as_from_scratch
}

# holds BOARD PATTERN: a line of its image's table of contents.
holds() { real tar -tvf "out/$1.tar" | grep -e "$2"; }

# greets BOARD TEXT: what the program in its image says to the user.
greets() {
	rm -rf ../unpacked
	mkdir ../unpacked
	tar -xf "out/$1.tar" -C ../unpacked ./usr
	chmod u-s ../unpacked/usr/bin/hello
	prints "$2" as_user env LD_LIBRARY_PATH=../unpacked/usr/lib ../unpacked/usr/bin/hello
}

test_the_images_have_owners_a_setuid_file_and_a_device() {
	copy_example
	ok as_user redo -j4
	holds alpha '^crw------- 0/0 *4,64 .* \./dev/serial$'
	holds beta '^crw------- 0/0 *204,64 .* \./dev/serial$'
	holds alpha '^-rwsr-xr-x 0/0 .* \./usr/bin/hello$'
	holds alpha '^drwxr-xr-x 1000/1000 .* \./home/guest/$'
	no holds alpha 'redo\|include'
	greets alpha 'Hello, guest'
	greets beta 'Hi, guest'
	find boards overlay packages permissions -exec touch {} +
	prints '' rebuilt
	tidy
}

test_changes_to_the_packages() {
	copy_example
	rebuilt
	sed -i s/guest/visitor/ packages/hello/user.c
	rebuilds '*/user.o' '*.hello' '*.tar'
	echo '/* a remark */' >>packages/hello/user.h
	rebuilds '*/main.o' '*/user.o'
	sed -i s/Hello/Welcome/ packages/greet/greet.c
	rebuilds '*.greet' alpha.hello alpha.tar
	greets alpha 'Welcome, visitor'
	echo '#define user() "nobody"' >>packages/greet/greet.h
	sed -i '/user\.h/d' packages/hello/main.c
	rebuilds '*.greet' '*/main.o' '*.hello' '*.tar'
	echo '/* a remark */' >>packages/greet/greet.h
	rebuilds '*.greet' '*/main.o' '*.hello' '*.tar'
	w packages/greet/NEWS 'not installed'
	rebuilds '*.greet'
	sed -i 's/-m 755/-m 750/' packages/greet/Makefile
	rebuilds '*.greet' '*.hello' '*.tar'
	holds beta '^-rwxr-x--- .*/libgreet.so$'
}

test_changes_to_the_overlay() {
	copy_example
	rebuilt
	for change in 'echo x >>etc/passwd' 'w etc/shadow secret' 'chmod 600 etc/shadow' 'mkdir proc' \
		'ln -s /proc/mounts etc/mtab' 'ln -sf nowhere etc/mtab' 'w usr/bin/hello replaced' 'rm -r usr etc/shadow'; do
		cp out/alpha.tar ../before.tar
		(cd overlay && eval "$change")
		rebuilds '*.tar'
		no cmp -s out/alpha.tar ../before.tar
	done
}

test_changes_to_permissions_boards_rules_and_variables() {
	copy_example
	rebuilt
	sed -i 's/1000:1000/7:8/; s/4755/2755/' permissions
	rebuilds '*.tar'
	holds alpha ' 7/8 .*/guest/$'
	holds alpha '^-rwxr-sr-x .*/hello$'
	sed -i 's/204 64/204 65/' boards/beta
	rebuilds beta.greet beta/main.o beta/user.o beta.hello beta.tar
	holds beta ' 204,65 '
	sed -i 's/ -DTERSE//' boards/beta
	rebuilds beta.greet beta/main.o beta/user.o beta.hello beta.tar
	greets beta 'Hello, guest'
	echo 'chmod 700 "$3/usr/bin"' >>default.hello.do
	rebuilds '*.hello' '*.tar'
	holds alpha '^drwx------ .*/usr/bin/$'
	export SOURCE_DATE_EPOCH=1000000000
	rebuilds '*.tar'
	holds alpha ' 2001-09-0'
	rm out/alpha.greet/usr/include/greet.h
	rebuilds alpha.greet
}

test_the_builders_umask_and_folder_do_not_reach_the_images() {
	mkdir 'a b'
	cd 'a b' || exit
	copy_example
	(umask 077 && rebuilt)
	is_as_from_scratch
}

test_a_failure_keeps_the_images_and_the_side_folder() {
	copy_example
	rebuilt
	echo broken >>packages/greet/greet.c
	fails as_user redo
	grep broken out/alpha.greet.work/greet.c
	greets alpha 'Hello, guest'
	sed -i '/broken/d; s/Hello/Mended/' packages/greet/greet.c
	rebuilt
	is_as_from_scratch
	[ ! -e out/alpha.greet.work ]
}

test_clean_leaves_the_sources() {
	copy_example
	sources=$(find . | sort)
	ok as_user redo -j2 all clean all
	is_as_from_scratch
	as_user redo clean
	equal "$(find . -name .redo -prune -o -print | sort)" "$sources"
}

test_bootstrap_builds_the_same_images_and_cleans() {
	copy_example
	cp "$TOP/bootstrap/do" .
	sources=$(find . | sort)
	boot() { ok as_user env PATH=/usr/bin:/bin ./do "$@"; }
	boot
	is_as_from_scratch
	sed -i s/Hello/Welcome/ packages/greet/greet.c
	boot
	is_as_from_scratch
	equal "$(find . -name '*.orig*')" ''
	boot clean
	equal "$(find . -name .redo -prune -o -print | sort)" "$sources"
}
