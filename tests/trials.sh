# shellcheck shell=sh disable=SC2016
# A target that calls redo-always and redo-stamp, below a call with its own setup, is tried in the plain environment.

# version LINE...: the rule of such a target, v, with the file `state` for its stamp.
version() {
	w state 1
	rule v.do redo-always "$@" 'redo-stamp <state'
}
exporter() { rule "$1.do" 'export X=set' "redo-ifchange $2" "cat $2"; }

test_the_same_stamp_spares_the_parent() {
	for setup in 'export X=set' 'umask 077'; do
		for below in v mid; do
			afresh
			version 'cat state'
			copy_rule mid v
			rule t.do "$setup" "redo-ifchange $below" "cat $below"
			copy_rule top t
			redo-ifchange top
			forget
			for jobs in 1 4; do
				ok redo-ifchange -j "$jobs" top
				quiet
				ran v
			done
			w state 2
			redo-ifchange top
			is top 2
			tidy
		done
	done
}

test_one_trial_serves_every_parent() {
	version 'echo $$'
	exporter default.x v
	w all.do 'redo-ifchange a.x b.x' 'redo-ifchange c.x d.x'
	redo
	forget
	for jobs in 1 4; do
		redo -j "$jobs"
		ran v
	done
}

test_another_stamp_is_void_and_unheard() {
	version 'echo "heard ${X-plain}" >&2' 'echo "$X $(cat state)"'
	exporter t v
	redo-ifchange t
	forget
	for jobs in 1 4; do
		w state "new $jobs"
		ok redo-ifchange -j "$jobs" t
		ran v t v
		is t "set new $jobs"
		says 'heard set'
		no says 'heard plain'
	done
}

test_a_trial_that_fails_is_void_and_unheard() {
	version '[ -n "$X" ] || { echo "X is unset" >&2; exit 1; }' 'echo "$X"'
	exporter t v
	redo-ifchange t
	forget
	for jobs in 1 4; do
		ok redo-ifchange -j "$jobs" t
		quiet
		ran v t v
		is v set
		tidy
	done
}

test_a_trials_outputs_are_thrown_away() {
	version 'echo "${X-plain}" >"$(redo-output extra)"' 'echo "${X-plain}"'
	exporter t v
	redo-ifchange t
	forget
	redo-ifchange t
	ran v
	prints 'set set' cat v extra
	tidy
}

test_a_trial_counts_as_a_build_only_if_its_output_is_the_same() {
	for pair in 'echo same:v' 'echo "$X":v v'; do
		afresh
		version "${pair%:*}"
		exporter t v
		w all.do 'redo-ifchange t' 'X=set redo-ifchange v'
		redo
		forget
		redo
		ran "${pair#*:}"
	done
	is v set
}

test_only_a_target_that_calls_both_is_tried() {
	for script in : redo-always 'redo-always; echo same' 'redo-ifchange src; echo same | redo-stamp' \
		'redo-always; redo-ifchange src; echo same | redo-stamp'; do
		afresh
		w install.do 'echo "${DESTDIR-plain}" >>"$SIDE/ran"' "$script"
		w t.do 'DESTDIR=x redo-ifchange install' 'echo t'
		for jobs in 1 1 4; do
			echo >>src
			redo-ifchange -j "$jobs" t
			ran x
		done
	done
}

test_a_target_whose_rule_has_changed_is_not_tried() {
	version 'echo v'
	exporter t v
	redo-ifchange t
	forget
	rule v.do 'echo "$X"'
	redo-ifchange t
	ran t v
}

test_a_target_that_declares_the_variable_is_not_tried() {
	version 'redo-ifenv X' 'echo "$X"'
	exporter t v
	redo-ifchange t
	redo-ifchange t
	ran t v t v
}

test_a_trial_builds_nothing() {
	version '[ ! -e more ] || redo-ifchange dep || :' 'echo v'
	rule dep.do 'echo "${X-plain}"'
	exporter t v
	redo-ifchange t
	forget
	w more
	ok redo-ifchange t
	quiet
	ran v t v dep
	is dep set
}
