#!/bin/sh
# usage: ./test.sh [TOPIC[:TEST]...]
#
# With no argument: builds redo, runs the Rust tests, then every tests/*.sh. A TOPIC is one of those files, by its
# bare name, or `rust`. BIN names a folder with a redo to test instead; TEST_SHELL the shell to run the tests in.
# BLACK_BOX_ONLY=1 leaves out what compiles, and NO_SKIPS=1 makes a skipped test a failure.
set -eu

TOP=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd -P)
[ -n "${BIN-}" ] || { "$TOP/build.sh" && BIN=${OUT:-$TOP/out}/bin; }
BIN=$(cd "$BIN" && pwd -P)
export TOP BIN
scratch=$(mktemp -d)
trap 'chmod -R u+rwx "$scratch"; rm -rf "$scratch"' EXIT
trap 'exit 130' INT TERM
chmod 755 "$scratch"
passed=0 failed=0 skipped=0

rust_tests() {
	status=0
	(cd "$TOP" && cargo test --offline --no-fail-fast) >"$scratch/log" 2>&1 || status=$?
	count=$(grep -c '^test .* \.\.\. ok$' "$scratch/log") || :
	passed=$((passed + count))
	if [ "$status" -ne 0 ]; then
		cat "$scratch/log"
		count=$(grep -c '^test .* \.\.\. FAILED$' "$scratch/log") || count=1
		failed=$((failed + count))
	fi
}

# one_test TOPIC NAME
one_test() {
	mkdir "$scratch/$1.$2" "$scratch/$1.$2/project" "$scratch/$1.$2/tmp"
	status=0
	# shellcheck disable=SC2086 # The shell may be two words, as busybox's is.
	(cd "$scratch/$1.$2/project" && timeout -k 5 "${TEST_SECONDS:-300}" ${TEST_SHELL:-sh} "$TOP/tests/harness" "$1" "$2") \
		</dev/null >"$scratch/log" 2>&1 || status=$?
	case $status in
	0) passed=$((passed + 1)) && sed -n "s/^count: /$1:$2: /p" "$scratch/log" ;;
	77) skipped=$((skipped + 1)) && echo "skipped $1:$2: $(sed -n 's/^skip: //p' "$scratch/log")" ;;
	*)
		failed=$((failed + 1))
		echo "FAILED $1:$2 (status $status)"
		tail -n 25 "$scratch/log" | cut -c 1-200 | sed 's/^/    /'
		tail -n 8 "$scratch/$1.$2/err" 2>/dev/null | cut -c 1-200 | sed 's/^/    err: /'
		;;
	esac
	chmod -R u+rwx "$scratch/$1.$2"
	rm -rf "${scratch:?}/$1.$2"
}

if [ $# -eq 0 ]; then
	for file in rust "$TOP"/tests/*.sh; do
		topic=$(basename "$file" .sh)
		case ${BLACK_BOX_ONLY:+only}$topic in onlyrust | onlypackaging) ;; *) set -- "$@" "$topic" ;; esac
	done
fi
for topic; do
	case $topic in
	rust) rust_tests ;;
	*:*) one_test "${topic%:*}" "${topic#*:}" ;;
	*)
		names=$(sed -n 's/^test_\([a-z0-9_]*\)().*/\1/p' "$TOP/tests/$topic.sh")
		for name in $names; do one_test "$topic" "$name"; done
		;;
	esac
done

if [ "$skipped" -eq 0 ]; then
	echo "$passed passed, $failed failed"
else
	echo "$passed passed, $failed failed, $skipped skipped"
fi
[ "$failed" -eq 0 ] && [ "$passed" -gt 0 ] && { [ "$skipped" -eq 0 ] || [ -z "${NO_SKIPS-}" ]; }
