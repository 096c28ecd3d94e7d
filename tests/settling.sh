# shellcheck shell=sh disable=SC2016
# Every build settles, and its work grows no faster than the project.

export REDO_NO_SYNC=1

# third_run ARGUMENT...: builds three times, and leaves only the last in the log.
third_run() {
	redo-ifchange "$@"
	redo-ifchange "$@"
	forget
	ok redo-ifchange "$@"
	quiet
}

test_a_third_run_is_only_what_always_runs_and_what_that_changes() {
	for jobs in 1 4; do
		afresh
		w src 1
		rule always.do redo-always 'echo same'
		rule stamped.do redo-always 'echo $$' 'echo same | redo-stamp'
		rule virtual.do :
		rule marker.do 'redo-ifchange src always' ': >"$3"'
		rule folder.do 'redo-ifchange marker' 'mkdir "$3"'
		rule link.do 'redo-ifchange folder' 'ln -s folder "$3"'
		rule exporter.do 'export X=1' 'umask 077' 'redo-ifchange stamped' 'echo exporter'
		rule changed.do 'redo-ifchange virtual' 'echo same'
		rule top.do 'redo-ifchange link exporter changed' 'echo top'
		third_run -j "$jobs" top
		ran_set always changed exporter stamped virtual
	done
}

test_a_depfile_that_names_the_scripts_own_intermediate_settles() {
	for ending in : 'rm a.c'; do
		for way in '1 a.o' '4 app'; do
			afresh
			rule a.o.do 'redo-ifchange a.y' 'cp a.y a.c' 'cat a.c' 'echo "a.o: a.c" >a.d' \
				'redo-ifchange --depfile a.d' "$ending"
			copy_rule app a.o
			for value in 1 2; do
				w a.y "$value"
				third_run -j "${way% *}" "${way#* }"
				ran
				is "${way#* }" "$value"
			done
		done
	done
}

test_a_header_that_is_edited_during_two_builds_is_no_intermediate() {
	w h 0
	w t.do 'cat h' '[ ! -e edit ] || mv edit h' 'echo "t: h" >d' 'redo-ifchange --depfile d'
	for value in 1 2; do
		w edit "$value"
		redo-ifchange t
		is t $((value - 1))
	done
	redo-ifchange t
	is t 2
}

test_a_target_inside_the_folder_that_it_asks_for_settles() {
	for jobs in 1 4; do
		afresh
		rule build.do 'mkdir "$3"'
		rule default.o.do 'redo-ifchange build src' 'cat src'
		rule app.do 'redo-ifchange build' 'redo-ifchange build/a.o build/b.o build/sub/c.o' 'cat build/sub/c.o'
		rule list.do 'redo-ifchange build build/a.o' 'cat build/a.o'
		for value in 1 2; do
			w src "$value"
			third_run -j "$jobs" app
			ran
			is app "$value"
			third_run list
			ran
			is list "$value"
		done
		[ ! -e .redo/build.orig ]
	done
}

# opens_at_most COUNT NAME COMMAND...: how often it, with all that it starts, may open a file of that name.
opens_at_most() {
	count=$1 name=$2
	shift 2
	strace -f -o ../trace -e 'trace=?open,openat' "$@"
	opened=$(grep -c "[/\"]$name/*\"" ../trace) || :
	[ "$opened" -le "$count" ]
}

library() {
	w default.o.do 'redo-ifchange src' 'echo o'
	w lib.do 'redo-ifchange $(seq -f %g.o 10)' 'echo lib'
	w src 1
}

test_an_export_does_not_multiply_the_checking() {
	need strace
	library
	w all.do 'for i in $(seq 20); do redo-ifchange "$i.app"; done'
	for setup in 'export X=1' 'export X="$1"' 'umask 077'; do
		w default.app.do "$setup" 'redo-ifchange lib' 'echo app'
		opens_at_most 10 7.o.dep redo
		settle all
		opens_at_most 10 7.o.dep redo
		# shellcheck disable=SC2046
		opens_at_most 10 7.o.dep redo-ifchange -j4 $(seq 20 | sed 's/$/.app/')
	done
}

test_a_makers_record_is_not_read_for_each_extra() {
	need strace
	w gen.do 'redo-ifchange src' 'for i in $(seq 30); do cp src "$(redo-output "$i.h")"; done' 'echo gen'
	w all.do 'for i in $(seq 30); do redo-ifchange "$i.h"; done'
	w src 1
	settle gen
	# shellcheck disable=SC2046
	set -- $(seq 30 | sed 's/$/.h/')
	opens_at_most 10 gen.dep redo-ifchange "$@"
	opens_at_most 10 gen.dep redo
	w src 2
	opens_at_most 10 gen.dep redo-ifchange "$@"
	is 30.h 2
	# Each thread may find for itself that the record has changed, but that is still not once for each extra.
	w src 3
	opens_at_most 25 gen.dep redo-ifchange -j4 "$@"
	is 30.h 3
}

test_a_referent_is_not_hashed_for_each_dependant() {
	need strace
	seq 20000 >big
	ln -s big link
	w default.x.do 'redo-ifchange link' 'echo x'
	w all.do 'redo-ifchange $(seq -f %g.x 20)'
	touch -t 200101010000 big
	next_tick
	opens_at_most 10 big redo
	touch -t 200201010000 big
	next_tick
	opens_at_most 10 big redo -j4
}

test_a_folder_is_not_walked_for_each_dependant() {
	need strace
	w d.do 'mkdir -p "$3/inner"' ': >"$3/inner/f"'
	ln -s d link
	w all.do 'redo-ifchange d' 'redo-ifchange $(seq -f %g.x 20)'
	for file in d link; do
		w default.x.do "redo-ifchange $file" 'echo x'
		settle all
		opens_at_most 10 inner redo
		opens_at_most 10 inner redo -j4
	done
}

test_failures_do_not_multiply_the_checking() {
	need strace
	library
	w default.bad.do 'redo-ifchange switch' 'grep on switch' 'redo-ifchange lib'
	w default.app.do 'redo-ifchange "$2.bad"' 'redo-ifchange lib' 'echo app'
	w all.do 'redo-ifchange $(seq -f %g.app 20) || : >failed'
	for jobs in 1 4; do
		w switch on
		redo
		w switch off
		opens_at_most 10 7.o.dep redo --keep-going -j "$jobs"
		rm failed
	done
}

test_a_long_chain_is_not_searched_again_at_each_link() {
	need strace
	w default.n.do 'if [ "$2" -eq 0 ]; then set -- src; else set -- "$(($2 - 1)).n"; fi' \
		'redo-ifchange "$1"' 'grep -v bad "$1"'
	w all.do 'redo-ifchange 20.n || : >failed'
	w src 1
	redo
	w src 2
	opens_at_most 10 0.n.dep redo
	is 20.n 2
	w src bad
	opens_at_most 10 0.n.dep redo
	rm failed
}

test_a_chain_that_exports_is_checked_in_linear_time() {
	need strace
	w default.n.do 'export DEPTH="$2"' 'if [ "$2" -eq 0 ]; then set -- src; else set -- "$(($2 - 1)).n"; fi' \
		'redo-ifchange "$1"' 'cat "$1"'
	w src 1
	redo-ifchange 40.n
	for jobs in 1 4; do
		echo "$jobs" >>src
		opens_at_most 400 '[0-9]*\.n\.dep' redo-ifchange -j "$jobs" 40.n
		cmp src 40.n
		opens_at_most 400 '[0-9]*\.n\.dep' redo-ifchange -j "$jobs" 40.n
	done
}

test_a_named_temporary_settles() {
	rule t.do 'echo x >t.h' 'redo-ifchange t.h' 'cat t.h' 'rm t.h'
	redo-ifchange t
	forget
	for scripts in t '' ''; do runs "$scripts" t; done
	w t.h mine
	fails redo-why t
}
