# shellcheck shell=sh disable=SC2016
# What people bring from other tools: rules, wrappers, and the ways in which they type.

test_short_flags_can_be_joined() {
	w u.do ': inner'
	w t.do ': outer $1' 'redo-ifchange u' 'echo noise >&2' 'echo "$MAKEFLAGS"'
	for flags in -xj2 '-xj 2' -xj=2 -dxjauto; do
		# shellcheck disable=SC2086
		ok redo $flags t
		says '^+ : outer t$'
		no says '^+ : inner'
	done
	ok redo -kxxj2 t
	says '^+ : inner$'
	grep -q jobserver t
	redo-log -ru t | grep -q 't: noise$'
	ok redo -xv t
	says '^+ : outer t$' '^: outer $1$'
	ok redo -vv t
	says '^: outer $1$'
	ok redo -dd t
	says 'locked t'
	w sub/own.do 'echo own'
	ok redo -sC sub own
	is sub/own own
	for flags in -xq -x-k -x=1 -xr; do
		exits 2 redo "$flags" t
		says "unknown flag $flags"
	done
	exits 2 redo -xC
	says 'lacks its value'
}

test_flags_that_change_nothing_here_are_accepted() {
	w t.do 'echo noise >&2'
	ok redo --color --details --log --pretty --status -k t
	says '^noise$'
	equal "$(redo-log --color --no-status --unchanged t)" "$(redo-log t)"
}

test_the_logs_of_several_targets() {
	w default.do 'echo "said $1" >&2' '[ "$1" = shared ] || redo-ifchange shared' 'echo x'
	redo -k a b
	redo-log b a b | cut -d ' ' -f 2- >out
	is out 'said b' 'said a'
	redo-log --recursive a b | grep -o 'said .*' >out
	is out 'said a' 'said shared' 'said b'
	fails redo-log a unbuilt >out
	says 'no log of unbuilt'
	is out ''
}

test_redo_base_is_the_root_unless_the_user_has_set_it() {
	w sub/u.do 'echo "$REDO_BASE"'
	w sub/t.do 'redo u' 'echo "$REDO_BASE"'
	builds_with() {
		env "$1" redo sub/t
		is sub/t "$2"
		is sub/u "$2"
	}
	builds_with OTHER=1 "$HERE"
	builds_with REDO_BASE= "$HERE"
	builds_with REDO_BASE=mine mine
	builds_with REDO_ROOT=sub "$HERE/sub"
	w sub/t.do 'REDO_ROOT=. redo u'
	redo sub/t
	is sub/u "$HERE/sub"
	mkdir -p .redo
	: >.redo/top
	redo -C sub u
	is sub/u "$HERE"
}

test_redo_base_does_not_spoil_the_cutoff() {
	w src 1a
	rule low.do 'redo-ifchange src' 'cut -c 1 src'
	copy_rule middle low
	copy_rule top middle
	redo-ifchange top
	forget
	w src 1bb
	redo-ifchange top
	ran low
}

test_no_color_counts_unless_it_is_empty() {
	w default.do 'echo x'
	terminal 80
	enter 'NO_COLOR=0 redo zero; NO_COLOR=no redo word; NO_COLOR= redo empty'
	ended 0
	eventually shows '^redo empty'
	screen -e >../shown
	grep -q '^redo zero' ../shown
	grep -q '^redo word' ../shown
	grep -q "$(printf '\033')\[32mredo.* empty " ../shown
}

test_the_steps_for_minimal_do_delete_only_in_their_own_tree() {
	sed -n '/^ran_in=/,/^done/p' "$TOP/docs/migrating.md" >../steps
	for file in out 'sub/two words' ../shared/out; do
		w "first/$file" built
		: >"first/$file.did"
	done
	w first/test/source kept
	ln -s "$HERE/shared" first/link
	for file in out 'sub/two words' test ../shared/out link/out; do echo "$HERE/first/$file"; done >first/.do_built
	cp -PR first first-copy
	before=$(find first shared | sort)

	(cd first-copy && sh -e "$SIDE/steps") >../spared
	prints 5 grep -c '^not here: ' ../spared
	sed '1s|=.*|=$HERE/first|' ../steps >../steps-in-copy
	(cd first-copy && sh -e "$SIDE/steps-in-copy") >../out
	equal "$(find first shared | sort)" "$before"

	(cd first && sh -e "$SIDE/steps") >../out
	grep -qx "folder: $HERE/first/test" ../out
	for tree in first first-copy; do
		equal "$(find "$tree" -type f | sort | paste -s -d ' ' -)" "$tree/.do_built $tree/test/source"
	done
	is shared/out built
}
