#!/bin/sh
# usage: ./test.sh [TOPIC[:TEST]...]
#
# With no argument: brings redo up to date, as the kind of binary that build.sh last made, then runs the Rust tests and
# every tests/*.sh. A TOPIC is one of those files, by its bare name, or `rust`. These variables change how:
#
# BIN             a folder with a redo to test, in place of building one
# TEST_SHELL      the shell to run the tests in
# TEST_JOBS       how many tests run at a time (default: one more than there are CPUs, as some tests mostly wait)
# TEST_SECONDS    when to give up on a test (default: 300)
# LONG_TESTS      if set, tests that have a long variant run that: a 5 GB input, optimised compiles
# LEAVE_OUT       a file of tests not to run, with lines of the form `TOPIC:TEST REASON`; a name may hold a `*`
# BLACK_BOX_ONLY  if set, leaves out the topics that compile redo
# NO_SKIPS        if set, a test that skips itself for lack of a tool fails the run
set -eu

# rust_tests: this and shell_test add a line to $scratch/results for each test, and print what is worth reading.
rust_tests() {
	status=0
	(cd "$TOP" && cargo test --offline --no-fail-fast) >"$log" 2>&1 || status=$?
	sed -n 's/^test .* \.\.\. ok$/passed/p' "$log" >>"$scratch/results"
	if [ "$status" -ne 0 ]; then
		cat "$log"
		count=$(grep -c '^test .* \.\.\. FAILED$' "$log") || count=1
		for _ in $(seq "$count"); do result failed; done
	fi
}

# shell_test TOPIC NAME
shell_test() {
	folder=$scratch/$1.$2
	mkdir "$folder" "$folder/project" "$folder/tmp"
	status=0 began=$(date +%s)
	# shellcheck disable=SC2086 # The shell may be two words, as busybox's is.
	(cd "$folder/project" && timeout -k 5 "${TEST_SECONDS:-300}" ${TEST_SHELL:-sh} "$TOP/tests/harness" "$1" "$2") \
		</dev/null >"$log" 2>&1 || status=$?
	seconds=$(($(date +%s) - began))
	case $status in
	0)
		result passed
		sed -n "s/^count: /$1:$2: /p" "$log"
		[ "$seconds" -lt 30 ] || echo "$1:$2: took $seconds seconds"
		;;
	77)
		result skipped
		echo "skipped $1:$2: $(sed -n 's/^skip: //p' "$log")"
		;;
	*)
		result failed
		echo "FAILED $1:$2 (status $status)"
		tail -n 25 "$log" | cut -c 1-200 | sed 's/^/    /'
		tail -n 8 "$folder/err" 2>/dev/null | cut -c 1-200 | sed 's/^/    err: /'
		;;
	esac
	chmod -R u+rwx "$folder" || :
	rm -rf "$folder"
}

result() { echo "$1" >>"$scratch/results"; }
count() { grep -c "^$1\$" "$scratch/results" || :; }

# list_tests TOPIC[:TEST]...: one to a line.
list_tests() {
	for topic; do
		case $topic in
		rust | *:*) echo "$topic" ;;
		*) sed -n "s/^test_\([a-z0-9_]*\)().*/$topic:\1/p" "$TOP/tests/$topic.sh" ;;
		esac
	done
}

# xargs, below, runs each test by calling this script again: test.sh --one SCRATCH TEST
if [ "${1-}" = --one ]; then
	scratch=$2 log=$2/$3.log
	# The report is printed in one piece, so that those of two tests do not mix.
	trap 'cat "$log.report"' EXIT
	case $3 in
	rust) rust_tests ;;
	*) shell_test "${3%:*}" "${3#*:}" ;;
	esac >"$log.report"
	exit
fi

TOP=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd -P)
if [ -z "${BIN-}" ]; then
	# The build keeps only one CPU busy, so the Rust tests are compiled beside it. They report their errors later.
	if [ $# -eq 0 ] && [ -z "${BLACK_BOX_ONLY-}" ]; then
		(cd "$TOP" && exec cargo test --offline --no-run) >/dev/null 2>&1 &
	fi
	BIN=${OUT:-$TOP/out}/bin
	# The redo that is there may be from another compiler, or other flags.
	if [ -n "${RUSTC-}${RUSTFLAGS-}" ]; then rm -f "$BIN/redo"; fi
	"$TOP/build.sh" update
fi
BIN=$(cd "$BIN" && pwd -P)
export TOP BIN
scratch=$(mktemp -d)
trap 'chmod -R u+rwx "$scratch"; rm -rf "$scratch"' EXIT
trap 'exit 130' INT TERM
chmod 755 "$scratch"
: >"$scratch/results"

if [ $# -eq 0 ]; then
	# These take longest, so they start first. A test that is named twice runs once.
	set -- limits crashes
	[ -n "${BLACK_BOX_ONLY-}" ] || set -- rust "$@" packaging
	for file in "$TOP"/tests/*.sh; do
		topic=$(basename "$file" .sh)
		[ "$topic" = packaging ] || set -- "$@" "$topic"
	done
fi
list_tests "$@" >"$scratch/named"
awk '!seen[$0]++' "$scratch/named" >"$scratch/tests"
while read -r pattern reason; do
	case $pattern in '' | '#'*) continue ;; esac
	grep -vx "$(echo "$pattern" | sed 's/\*/.*/g')" "$scratch/tests" >"$scratch/rest" || :
	cmp -s "$scratch/rest" "$scratch/tests" || echo "left out $pattern $reason"
	mv "$scratch/rest" "$scratch/tests"
done <"${LEAVE_OUT:-/dev/null}"

if [ -s "$scratch/tests" ]; then
	jobs=${TEST_JOBS:-$(($(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN) + 1))}
	xargs -n 1 -P "$jobs" sh "$TOP/test.sh" --one "$scratch" <"$scratch/tests" || result failed
fi

passed=$(count passed) failed=$(count failed) skipped=$(count skipped)
if [ "$skipped" -eq 0 ]; then
	echo "$passed passed, $failed failed"
else
	echo "$passed passed, $failed failed, $skipped skipped"
fi
[ "$failed" -eq 0 ] && [ "$passed" -gt 0 ] && { [ "$skipped" -eq 0 ] || [ -z "${NO_SKIPS-}" ]; }
