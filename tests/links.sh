# shellcheck shell=sh disable=SC2016
# Links and folder outputs are as good as files.

tree_rule() { rule d.do 'redo-ifchange src' 'mkdir -p "$3/sub"' 'cp src "$3/sub/f"'; }

test_a_target_that_links_to_a_folder_output_follows_its_tree() {
	tree_rule
	w current.do 'redo-ifchange d' 'ln -s d "$3"'
	w latest.do 'redo-ifchange current' 'ln -s current "$3"'
	for link in current latest; do
		w t.do "redo-ifchange $link" "cat $link/sub/f"
		for jobs in 1 1 4; do
			echo "$jobs" >>src
			redo-ifchange -j "$jobs" t
			cmp src t
			redo-why t
		done
	done
}

test_a_source_that_links_to_a_folder_output_follows_its_tree() {
	tree_rule
	ln -s d link
	rule t.do 'redo-ifchange link' 'cat link/sub/f'
	for value in 1 2; do
		w src "$value"
		redo-ifchange d t
		redo-ifchange d t
		ran d t
		is t "$value"
	done
}

test_a_link_is_built_again_when_its_referent_goes() {
	rule libx.so.do 'echo lib >libx.so.1' 'ln -s libx.so.1 "$3"'
	w app.do 'redo-ifchange libx.so' 'cat libx.so'
	redo-ifchange app
	forget
	for way in '1 libx.so' '4 libx.so' '1 app' '4 app'; do
		rm libx.so.1
		ok redo-ifchange -j "${way% *}" "${way#* }"
		quiet
		is libx.so lib
		redo-ifchange app
		ran libx.so
	done
}

test_an_extra_output_is_built_again_when_its_referent_goes() {
	rule lib.do 'echo lib >libx.so.1' 'ln -s libx.so.1 "$(redo-output libx.so)"' 'echo made'
	redo-ifchange lib
	rm libx.so.1
	redo-ifchange libx.so
	ran lib lib
	is libx.so lib
}

test_a_link_that_was_built_dangling_is_up_to_date() {
	rule link.do 'ln -s nowhere "$3"'
	rule t.do 'redo-ifchange link' 'echo t'
	redo-ifchange t
	redo-ifchange t
	ran t link
}

test_an_altered_folder_is_kept_until_its_inputs_change() {
	for use in 'w d/cache/x used' 'w d/sub/f used' 'rm d/sub/f'; do
		for jobs in 1 4; do
			afresh
			tree_rule
			w src 1
			rule t.do 'redo-ifchange d' 'find d -type f -exec cat {} +' 'echo end'
			redo-ifchange t
			forget
			eval "$use"
			cp -R d altered
			ok redo-ifchange -j "$jobs" t
			quiet
			ran t
			w src 2
			redo-ifchange -j "$jobs" t
			redo-ifchange -j "$jobs" t
			ran d t
			is t 2 end
			diff -r altered .redo/d.orig
			tidy
		done
	done
}

test_a_folder_that_its_dependant_alters_follows_its_input_and_settles() {
	tree_rule
	rule t.do 'redo-ifchange d' '[ -e d/cache ] || cp d/sub/f d/cache' 'cat d/cache'
	for value in 1 2 3; do
		w src "$value"
		redo-ifchange t
		is t "$value"
		redo-ifchange t
		forget
		ok redo-ifchange t
		quiet
		ran
	done
	prints '1 2' cat .redo/d.orig/cache .redo/d.orig.1/cache
}

test_an_altered_folder_that_is_an_extra_output_follows_its_input() {
	w t.do 'redo-ifchange src' 'd=$(redo-output d)' 'mkdir "$d"' 'cp src "$d/f"' 'echo t'
	w src 1
	redo-ifchange t
	w d/cache used
	w src 2
	redo-ifchange d
	is d/f 2
	is .redo/d.orig/cache used
}

test_an_altered_folder_follows_the_modes_that_an_always_script_gives() {
	w d.do 'redo-always' 'mkdir "$3"' 'echo same >"$3/f"' 'chmod "$MODE" "$3/f"'
	MODE=644 redo-ifchange d
	w d/cache used
	MODE=644 redo-ifchange d
	is d/cache used
	MODE=755 redo-ifchange d
	[ -x d/f ]
	is .redo/d.orig/cache used
}

test_an_altered_folder_outlasts_a_failed_build() {
	w d.do 'redo-ifchange src' 'mkdir "$3"' 'grep -v bad src >"$3/f"'
	w src 1
	redo-ifchange d
	w d/cache used
	w src bad
	fails redo-ifchange d
	is d/cache used
	w src 2
	redo-ifchange d
	is d/f 2
	is .redo/d.orig/cache used
}

test_a_link_that_the_script_went_through_by_cd_is_followed() {
	w v1/f 1
	w v2/f 2
	for way in 'cd cur; redo-ifchange f; cat f' 'redo-ifchange -C cur f; cat cur/f' \
		'cd cur; redo-ifcreate absent; cat f'; do
		w t.do "$way"
		for version in 1 2; do
			ln -sfn "v$version" cur
			ok redo-ifchange t
			is t "$version"
		done
		ok redo-ifchange t
		[ ! -s "$ERR" ]
	done
}
