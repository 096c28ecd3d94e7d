# shellcheck shell=sh disable=SC2016
# Finding the rule, and a file's identity.

test_search_order_and_arguments() {
	w .redo/top
	prints 'x/a.b.o.do x/default.b.o.do x/default.o.do x/default.do default.b.o.do default.o.do default.do' \
		fails redo-whichdo x/a.b.o
	for found in default.do:x/a.b.o default.o.do:x/a.b default.b.o.do:x/a x/default.o.do:a.b x/a.b.o.do:a.b.o; do
		w "${found%:*}" 'echo "$1 $2 $3 $(pwd -P)"'
		redo-ifchange x/a.b.o
		case $found in x/*) name=a.b.o folder=$HERE/x ;; *) name=x/a.b.o folder=$HERE ;; esac
		is x/a.b.o "$name ${found#*:} $name.redo.tmp $folder"
	done
	rm x/a.b.o.do x/default.o.do default.b.o.do
	prints 'a.b.o.do default.b.o.do default.o.do default.do ../default.b.o.do ../default.o.do' redo-whichdo -C x a.b.o
	redo-ifchange x/a.b.o
	is x/a.b.o "x/a.b.o x/a.b x/a.b.o.redo.tmp $HERE"
}

test_the_search_stops_at_a_top() {
	w default.do 'echo outer'
	mkdir p
	cd p || return
	fails env REDO_TOP_DIR=. redo t
	fails env REDO_ROOT="$HERE/p" redo t
	w u.do 'redo-ifchange v' 'cat v'
	redo u
	is u outer
	w .redo/top
	fails redo t
	says 'no rule to build t'
}

test_root_and_parent_target() {
	w p/sub/t.do 'redo-ifchange u' 'echo "$REDO_PARENT_TARGET"' 'cat u'
	w p/sub/u.do 'echo "$REDO_ROOT"'
	ln -s p link
	(cd link/sub && redo u t)
	is p/sub/t "$HERE/p/sub/t" "$HERE/p/sub"
	w p/.redo/top
	(cd link/sub && redo u)
	is p/sub/u "$HERE/p"
	redo link/sub/u
	is p/sub/u "$HERE/p"
}

test_a_relative_top_holds_in_other_folders() {
	w p/default.x.do 'echo x'
	w p/sub/t.do 'redo-ifchange a.x'
	REDO_TOP_DIR=p redo p/sub/t
	is p/sub/a.x x
}

test_one_identity_for_every_spelling() {
	rule real/t.do 'echo t'
	ln -s real link
	w all.do 'redo-ifchange real/t link/t "$PWD/link/../real//t" ./real/./t' 'cd link' 'redo-ifchange t'
	redo -j4
	ran t
	equal "$(grep -c 'real/t$' .redo/all.dep)" 1
}

test_a_retargeted_folder_link_rebuilds() {
	w v1/h 1
	w v2/h 2
	ln -s v1 current
	w t.do 'redo-ifchange current/h' 'cat current/h'
	redo-ifchange t
	rm current
	ln -s v2 current
	redo-ifchange t
	is t 2
}

test_rules_are_not_generated_implicitly_but_are_kept_up_to_date() {
	w word one
	rule t.do.do 'redo-ifchange word' 'echo "echo $(cat word)"'
	fails redo-ifchange t
	redo t.do t
	w word two
	redo-ifchange t
	is t two
	w word three
	redo t
	is t three
	rm t.do
	w word four
	redo-ifchange t
	is t four
}

test_a_generated_default_rule_settles() {
	rule default.do.do 'echo "echo made"'
	redo-ifchange sub/default.do sub/t
	redo-ifchange sub/default.do sub/t
	ran sub/default.do
	is sub/t made
}

test_a_symlinked_rule_follows_its_referent() {
	w common 'echo 1'
	ln -s common t.do
	redo-ifchange t
	w common 'echo 2'
	redo-ifchange t
	is t 2
}

test_a_planted_rule_is_refused() {
	need_root
	w default.do 'echo planted'
	chown 12345 default.do
	redo sub/t
	chmod 1777 .
	fails redo sub/u
	says world-writable default.do
	[ ! -e sub/u ]
}

test_a_closer_rule_is_seen_among_many_targets() {
	rule default.o.do 'echo far'
	names=$(seq 120 | sed 's,.*,d/&.o,')
	# shellcheck disable=SC2086
	set -- $names
	REDO_NO_SYNC=1 redo-ifchange "$@"
	w d/117.o.do 'echo near'
	forget
	redo-ifchange "$@"
	is d/117.o near
	ran
}

test_a_generated_rule_that_goes_leaves_the_next_one() {
	w src 1
	w a.x.do.do 'redo-ifchange src' '! grep -q 1 src || echo "echo special"'
	w default.x.do 'echo general'
	redo a.x.do a.x
	w src 2
	redo-ifchange a.x
	is a.x general
}

test_a_rule_that_is_an_extra_output_is_made_again() {
	w src 1
	w conf.do 'redo-ifchange src' 'echo "echo $(cat src)" >"$(redo-output default.x.do)"' 'echo conf'
	redo conf a.x
	rm default.x.do
	w src 2
	redo-ifchange a.x
	is a.x 2
}
