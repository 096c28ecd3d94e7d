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
	for use in 'w d/sub/f used' 'echo used >>d/sub/f' 'rm d/sub/f; w d/sub/f used'; do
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
			says 'd/sub/f was modified'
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

test_asking_for_a_link_brings_its_referent_up_to_date() {
	for ask in 'redo-ifchange inc/link' 'redo-ifchange second' 'redo-ifchange absolute'; do
		for own in gen.h.do default.h.do; do
			afresh
			mkdir inc
			ln -s ../gen.h inc/link
			ln -s inc/link second
			ln -s "$HERE/gen.h" absolute
			rule "$own" 'redo-ifchange src' 'cat src'
			rule t.do "$ask" 'cat inc/link'
			w src 1
			redo-ifchange t
			is t 1
			forget
			for jobs in 1 4; do
				echo "$jobs" >>src
				runs 'gen.h t' t "$jobs"
				cmp src t
				runs '' t "$jobs"
			done
		done
	done
}

test_a_link_on_the_command_line_brings_its_referent_up_to_date() {
	copy_rule made src
	ln -s made link
	for jobs in 1 1 4; do
		echo "$jobs" >>src
		fails redo-why link
		redo-ifchange -n link | grep -q 'run: .*made'
		redo-ifchange -j "$jobs" link
		ran made
		cmp src link
		redo-why link
	done
}

test_a_link_that_is_an_output_brings_its_referent_up_to_date() {
	for script in 'ln -s made "$3"' 'ln -s made "$(redo-output link)"; echo m'; do
		afresh
		w src 1
		copy_rule made src
		case $script in *redo-output*) maker=m ;; *) maker='link' ;; esac
		rule "$maker.do" "$script"
		copy_rule t link
		redo-ifchange "$maker" t
		forget
		for jobs in 1 4; do
			echo "$jobs" >>src
			runs 'made t' t "$jobs"
			cmp src t
			runs '' t "$jobs"
		done
	done
}

test_a_link_to_a_stamped_target_counts_by_both_stamp_and_content() {
	for jobs in 1 4; do
		afresh
		for file in src key other; do w "$file" 1; done
		rule made.do 'redo-ifchange src key other' 'redo-stamp <key' 'cat src'
		ln -s made link
		copy_rule t link
		redo-ifchange t
		forget
		w other 2
		runs made t "$jobs"
		for file in key src; do
			w "$file" 2
			runs 'made t' t "$jobs"
			runs '' t "$jobs"
		done
		is t 2
	done
}

test_a_link_to_an_extra_output_or_a_folder_runs_its_maker() {
	for pair in 'extra link' 'd link/f'; do
		afresh
		w src 1
		rule m.do 'redo-ifchange src' 'cp src "$(redo-output extra)"' 'd=$(redo-output d)' 'mkdir "$d"' 'cp src "$d/f"' 'echo m'
		ln -s "${pair% *}" link
		rule t.do 'redo-ifchange link' "cat ${pair#* }"
		redo-ifchange m t
		forget
		for jobs in 1 4; do
			echo "$jobs" >>src
			runs 'm t' t "$jobs"
			cmp src t
			runs '' t "$jobs"
		done
	done
}

test_a_rule_that_links_to_a_generated_rule_follows_it() {
	w src 1
	rule script.do 'redo-ifchange src' 'echo "$LOG"' 'echo "echo $(cat src)"'
	ln -s script t.do
	redo-ifchange script t
	forget
	for jobs in 2 1; do
		w src "$jobs"
		runs 'script t' t "$jobs"
		is t "$jobs"
		runs '' t "$jobs"
	done
}

test_a_catch_all_builds_a_referent_only_if_it_has_before() {
	w src 1
	rule default.do 'redo-ifchange src' 'cat src'
	ln -s made link
	rule t.do 'redo-ifchange link' 'cat link || echo dangling'
	redo-ifchange t
	ran t
	runs '' t
	redo-ifchange made t
	forget
	for jobs in 1 4; do
		echo "$jobs" >>src
		runs 'made t' t "$jobs"
		cmp src t
	done
}

test_a_dangling_link_follows_a_rule_that_appears() {
	ln -s made link
	rule t.do 'redo-ifchange link' 'cat link || echo dangling'
	redo-ifchange t
	forget
	rule made.do 'echo made'
	runs 'made t' t
	is t made
}

test_a_referent_that_is_a_source_or_edited_is_left_alone() {
	w default.c.do 'echo made'
	w edited.do 'echo made'
	redo edited
	w a.c mine
	w edited mine
	ln -s a.c one
	ln -s edited two
	copy_rule t 'one two'
	redo-ifchange t
	prints 'mine mine mine mine' cat a.c edited t
}

test_a_referent_that_fails_fails_the_asker() {
	w made.do 'exit 3'
	ln -s made link
	rule t.do 'redo-ifchange link' 'echo t'
	for jobs in 1 4; do
		fails redo-ifchange -j "$jobs" t
		prints 1 grep -c 'failed:' "$ERR"
		says 'made failed'
		[ ! -e t ]
	done
}

test_a_link_back_to_an_asker_is_no_cycle() {
	for referent in t top; do
		for jobs in 1 4; do
			afresh
			w src 1
			ln -s "$referent" link
			rule t.do 'redo-ifchange link src' 'cat src'
			copy_rule top t
			for value in 1 2; do
				w src "$value"
				for _ in 1 2; do
					ok redo-ifchange -j "$jobs" top
					quiet
					is top "$value"
				done
				redo-ifchange -j "$jobs" top
				forget
				runs '' top "$jobs"
			done
		done
	done
}

test_a_loop_of_links_is_an_error() {
	ln -s one two
	ln -s two one
	w t.do 'redo-ifchange one' 'echo t'
	fails redo-ifchange t
	says 'too many levels of symbolic links'
}

test_variables_are_followed_through_a_link() {
	rule v.do 'redo-ifenv X' 'echo "$X"'
	ln -s v link
	rule t.do 'export X=1' 'redo-ifchange link' 'cat link'
	redo-ifchange t
	ran t v
	redo-ifchange t
	ran
	copy_rule middle link
	w default.p.do 'export X="$1"' 'redo-ifchange middle' 'cat middle'
	fails redo-ifchange a.p b.p
	says 'two values.* by a.p and by b.p'
	w default.q.do 'export X="$1"' 'redo-ifchange link' 'cat link'
	fails redo-ifchange a.q b.q
	says 'two values.* by a.q and by b.q'
}

test_a_referent_that_gains_a_stamp_is_followed_by_it() {
	w src 1
	w v.do 'redo-ifchange src' 'echo same'
	ln -s v link
	w t.do 'redo-ifchange link' 'cat src'
	redo-ifchange t
	echo 'redo-stamp <src' >>v.do
	redo-ifchange t
	w src 2
	redo-ifchange t
	is t 2
}

test_why_leads_through_a_source_link_to_its_referent() {
	w src 1
	copy_rule v src
	ln -s v link
	redo-ifchange link
	w src 2
	equal "$(redo-why link)" 'may run: link <- v <- src: content changed'
}

test_an_extra_output_that_is_a_hard_link_follows_its_source() {
	w src 1
	w t.do 'redo-ifchange src' 'ln src "$(redo-output sub/x)"' 'echo t'
	mkdir sub
	redo-ifchange t
	echo 2 >>src
	equal "$(redo-targets sub)" sub/x
	redo-cleanup targets
	[ ! -e sub/x ]
	is src 1 2
}

test_a_referent_whose_record_is_lost_is_still_a_target() {
	w src 1
	w default.g.do 'redo-ifchange src' 'cat src'
	ln -s a.g link
	copy_rule t link
	redo-ifchange t
	rm .redo/a.g.dep
	w src 2
	redo-ifchange t
	is t 2
}

test_a_referent_is_built_by_the_script_that_sets_its_variables() {
	for declaration in : 'redo-ifenv V'; do
		for output in 'ln -s a "$3"' 'mkdir "$3" && ln -s ../a "$3/l"'; do
			afresh
			w a.do 'redo-ifchange src' "$declaration" 'echo "$V-$(cat src)"'
			w l.do 'export V=v' 'redo-ifchange a' "$output"
			rule top.do 'redo-ifchange l' 'if [ -d l ]; then cat l/l; else cat l; fi'
			for jobs in 1 4 2; do
				w src "$jobs"
				ok redo-ifchange -j "$jobs" top
				is top "v-$jobs"
				ran top
				redo-ifchange -j "$jobs" top
				ran
				redo-why top
			done
		done
	done
}

test_whoever_names_a_referent_decides_its_variables() {
	rule a.do 'redo-ifenv V' 'echo "$V"'
	ln -s a link
	rule first.do 'export V=v' 'redo-ifchange a' 'echo first'
	copy_rule second link
	redo-ifchange first second
	is second v
	forget
	redo-ifchange first second
	ran
}

test_a_retargeted_link_does_not_build_its_old_referent() {
	for jobs in 1 4; do
		afresh
		rule a.do 'echo a'
		rule c.do 'echo c'
		w name a
		rule l.do 'redo-ifchange name' 'ln -s "$(cat name)" "$3"'
		copy_rule top l
		redo-ifchange top
		forget
		w name c
		rule a.do false
		ok redo-ifchange -j "$jobs" top
		ran_set 'c l top'
		is top c
	done
}

test_a_target_does_not_depend_on_itself_through_a_link() {
	for output in 'ln -s top "$3"' 'mkdir "$3" && ln -s ../top "$3/l"'; do
		afresh
		w l.do "$output"
		rule top.do 'redo-ifchange l' 'echo $$'
		redo-ifchange top
		forget
		runs '' top
	done
}
