#!/bin/sh
# usage: docs/bench.sh [-n TARGETS] [-r ROUNDS] [SHAPE...]
#
# Times out/bin/redo (or $BIN/redo) against ninja and GNU make with two jobs, in turns, and prints the median of the
# ratios within each round. Needs GNU date and time. The "compiler" is cat, so what is timed is the build tool.
# `memory` is the peak of a run with nothing to do.
#
# project  objects in folders of 100, each reading a source and 20 of 200 headers; a library a folder; one program
# wide     the same objects, all in one folder and one call
# chain    each target reads the one before it; at most 900 of them
set -eu

targets=2000 rounds=5
while getopts n:r: flag; do
	case $flag in n) targets=$OPTARG ;; r) rounds=$OPTARG ;; *) exit 2 ;; esac
done
shift $((OPTIND - 1))
[ $# -gt 0 ] || set -- project wide chain
PATH=$(cd "${BIN:-$(dirname "$0")/../out/bin}" && pwd):$PATH
unset MAKEFLAGS
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# generate SHAPE: the same graph for all three tools. Every target is made from its NAME.in, which lists its inputs.
generate() {
	mkdir inc
	awk -v shape="$1" -v n="$targets" '
		function target(name, inputs, file) {
			file = name ".in"; print inputs >file; close(file)
			print "build " name ".o: cat " file " | " inputs >"build.ninja"
			print name ".o: " file " " inputs >"Makefile"
		}
		BEGIN {
			print "rule cat\n  command = read inputs <$in; cat $in >$out" >"build.ninja"
			print "%.o: %.in\n\t@read inputs <$<; cat $< >$@" >"Makefile"
			for (h = 0; h < 200; h++) {
				file = "inc/" h ".h"; for (i = 0; i < 512; i++) printf "// header %5d\n", h >file; close(file)
			}
			if (shape == "chain" && n > 900) n = 900
			for (i = 0; i < n; i++) {
				folder = shape == "project" ? "d" int(i / 100) : "d0"
				if (i % 100 == 0) system("mkdir -p " folder)
				inputs = ""
				for (h = 0; h < 20; h++) inputs = inputs " inc/" (i * 7 + h * 9) % 200 ".h"
				target(folder "/" i, shape == "chain" && i ? "d0/" (i - 1) ".o" : inputs)
				parts = (shape == "chain" ? "" : parts) " " folder "/" i ".o"
				if (shape == "project" && (i % 100 == 99 || i == n - 1)) {
					target(folder "/lib", parts); libraries = libraries " " folder "/lib.o"; parts = ""
				}
			}
			target("app", libraries parts)
		}'
	# shellcheck disable=SC2016
	printf '%s\n' 'redo-ifchange "$2.in"' 'read inputs <"$2.in"' 'redo-ifchange $inputs' 'cat "$2.in" >"$3"' >default.o.do
}

# nanoseconds, kibibytes COMMAND...: what it takes.
nanoseconds() {
	start=$(date +%s%N)
	"$@" >/dev/null 2>&1 || return
	echo $(($(date +%s%N) - start))
}
kibibytes() { env time -f %M -o "$scratch/peak" "$@" >/dev/null 2>&1 && cat "$scratch/peak"; }

# measure SCENARIO PREPARATION [METER]: one round.
measure() {
	line=$1
	for tool in redo-ifchange ninja 'make -r'; do
		cd "$scratch/${tool% *}"
		eval "$2"
		# shellcheck disable=SC2086 # A tool may come with a flag.
		line="$line $("${3:-nanoseconds}" $tool -j2 app.o)"
	done
	echo "$line" >>"$scratch/times"
}

repeat() { for _ in $(seq "$rounds"); do "$@"; done; }

printf '%-8s %-8s %13s %9s %9s\n' shape scenario redo 'of ninja' 'of make'
for shape; do
	cd "$scratch"
	rm -rf redo-ifchange ninja make times
	for tool in redo-ifchange ninja make; do (mkdir "$tool" && cd "$tool" && generate "$shape"); done
	repeat measure clean 'find . \( -name "*.o" -o -name .redo -o -name .ninja_log \) -prune -exec rm -r {} +; sync'
	measure settle 'sleep 1'
	repeat measure noop :
	repeat measure memory : kibibytes
	repeat measure edit 'echo >>d0/0.in'
	repeat measure touch 'touch inc/0.h'
	awk -v shape="$shape" '
		function median(column, by,    i, j, v, sorted) {
			for (i = 1; i <= count[scenario]; i++) {
				v = time[scenario, i, column] / (by ? time[scenario, i, by] : scenario == "memory" ? 1024 : 1e9)
				for (j = i; j > 1 && sorted[j - 1] > v; j--) sorted[j] = sorted[j - 1]
				sorted[j] = v
			}
			return sorted[int(i / 2)]
		}
		{ round = ++count[$1]; for (i = 2; i <= 4; i++) time[$1, round, i] = $i }
		END {
			for (s = 1; s <= split("clean noop edit touch memory", names); s++) {
				scenario = names[s]
				unit = scenario == "memory" ? "MiB" : "s"
				printf "%-8s %-8s %9.3f %-3s %9.2f %9.2f\n", shape, scenario, median(2), unit, median(2, 3), median(2, 4)
			}
		}' "$scratch/times"
done
