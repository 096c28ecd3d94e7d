#!/bin/sh
# usage: docs/bench.sh [-j JOBS] [-n TARGETS] [-r ROUNDS] [SHAPE...]
#
# Times out/bin/redo (or $BIN/redo) against ninja and GNU make, in turns, and prints the median of the ratios within
# each round. Needs GNU date, sleep and time. The "compiler" is cat, so what is timed is the build tool. Each tool runs
# two jobs unless -j says otherwise. `memory` is the peak of a run with nothing to do.
#
# real     objects in folders of 20, a library a folder, and one program. As in real C, an object reads 270 headers:
#          200 that all of them read, and 70 of 1,000 others. Each tool learns of them from a depfile.
# project  objects in folders of 100, each reading 20 of 200 headers, which ninja and make are told beforehand
# wide     the objects of `project`, all in one folder and one call
# chain    each target reads the one before it; at most 900 of them
# slow     twelve targets that take a quarter of a second, then one that takes three seconds, whatever -n says. The
#          best schedule starts the slow one first and takes three seconds; going in order takes four and a half.
# shellcheck disable=SC2016 # The rules are written for other programs to expand.
set -eu

jobs=2 targets=2000 rounds=5
while getopts j:n:r: flag; do
	case $flag in j) jobs=$OPTARG ;; n) targets=$OPTARG ;; r) rounds=$OPTARG ;; *) exit 2 ;; esac
done
shift $((OPTIND - 1))
[ $# -gt 0 ] || set -- real project wide chain slow
PATH=$(cd "${BIN:-$(dirname "$0")/../out/bin}" && pwd):$PATH
unset MAKEFLAGS
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The same three rules for each tool. A target is a copy of its NAME.in, and its extension names its rule:
#   .out  NAME.in lists its inputs, which are declared before it is made
#   .obj  the same, but they are reported afterwards, in a depfile
#   .nap  NAME.in holds the seconds to sleep; its one input is inc/0.h
write_rules() {
	cat >default.out.do <<-'END'
		redo-ifchange "$2.in"
		read inputs <"$2.in"
		redo-ifchange $inputs
		cat "$2.in" >"$3"
	END
	cat >default.obj.do <<-'END'
		read inputs <"$2.in"
		echo "$1: $2.in $inputs" >"$1.d"
		cat "$2.in" >"$3"
		redo-ifchange --depfile "$1.d"
	END
	cat >default.nap.do <<-'END'
		redo-ifchange "$2.in" inc/0.h
		read seconds <"$2.in"
		sleep $seconds
		cat "$2.in" >"$3"
	END
	cat >build.ninja <<-'END'
		rule out
		  command = read inputs <$in; cat $in >$out
		rule obj
		  command = read inputs <$in; echo "$out: $in $$inputs" >$out.d; cat $in >$out
		  depfile = $out.d
		  deps = gcc
		rule nap
		  command = read seconds <$in; sleep $$seconds; cat $in >$out
	END
	cat >Makefile <<-'END'
		%.out: %.in; @read inputs <$<; cat $< >$@
		%.obj: %.in; @read inputs <$<; echo "$@: $< $$inputs" >$@.d; cat $< >$@
		%.nap: %.in; @read seconds <$<; sleep $$seconds; cat $< >$@
		-include $(wildcard */*.d)
	END
}

# write_graph SHAPE: the sources, and the targets for ninja and make. The top target is app.out.
write_graph() {
	mkdir inc d0
	awk -v shape="$1" -v n="$targets" '
		# Writes NAME.in, and tells ninja and make of the target and its `declared` inputs. Returns its name.
		function target(name, rule, content, declared,    source) {
			source = name ".in"
			print content >source
			close(source)
			print "build " name "." rule ": " rule " " source (declared ? " | " declared : "") >>"build.ninja"
			print name "." rule ": " source " " declared >>"Makefile"
			return name "." rule
		}
		function reader(name, inputs) { return target(name, "out", inputs, inputs) }

		# Each is 8 KiB long.
		function write_headers(count,    h, file, line) {
			for (h = 0; h < count; h++) {
				file = "inc/" h ".h"
				for (line = 0; line < 512; line++) printf "// header %5d\n", h >file
				close(file)
			}
		}
		# `count` headers of the `among` that begin at `first`. Which ones depends on the object i.
		function some_headers(i, count, first, among,    h, list) {
			for (h = 0; h < count; h++) list = list " inc/" (first + (i * 7 + h * 9) % among) ".h"
			return list
		}

		function object(folder, i) {
			if (shape == "real") return target(folder "/" i, "obj", common some_headers(i, 70, 200, 1000), "")
			return reader(folder "/" i, some_headers(i, 20, 0, 200))
		}
		# The objects from `first` up to, but without, `end`.
		function objects(folder, first, end,    i, list) {
			for (i = first; i < end && i < n; i++) list = list " " object(folder, i)
			return list
		}
		function libraries(size,    first, folder, list) {
			for (first = 0; first < n; first += size) {
				folder = "d" first / size
				system("mkdir -p " folder)
				list = list " " reader(folder "/lib", objects(folder, first, first + size))
			}
			return list
		}
		function chain(    i, last) {
			last = object("d0", 0)
			for (i = 1; i < n && i < 900; i++) last = reader("d0/" i, last)
			return last
		}
		function naps(    i, list) {
			for (i = 0; i <= 12; i++) list = list " " target("d0/" i, "nap", i < 12 ? 0.25 : 3, "inc/0.h")
			return list
		}

		BEGIN {
			write_headers(shape == "real" ? 1200 : 200)
			common = some_headers(0, 200, 0, 200)
			if (shape == "real") reader("app", libraries(20))
			else if (shape == "project") reader("app", libraries(100))
			else if (shape == "wide") reader("app", objects("d0", 0, n))
			else if (shape == "chain") reader("app", chain())
			else if (shape == "slow") reader("app", naps())
			else { print "bench.sh: there is no shape " shape >"/dev/stderr"; exit 2 }
		}'
}

clean() {
	rm -rf app.out d*/*.out d*/*.obj d*/*.d .redo d*/.redo .ninja_*
	sync
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
	"$@" >"$scratch/log" 2>&1 && return
	tail "$scratch/log" >&2
	exit 1
}

# seconds COMMAND..., mebibytes COMMAND...: what it takes. These are the meters.
seconds() {
	start=$(date +%s%N)
	quietly "$@"
	echo "$(($(date +%s%N) - start))e-9"
}
mebibytes() {
	quietly env time -f %M -o "$scratch/peak" "$@"
	awk '{ print $1 / 1024 }' "$scratch/peak"
}

# round PREPARATION METER: builds with each tool, and prints the three readings on a line.
round() {
	readings=''
	for tool in redo-ifchange ninja 'make -r'; do
		cd "$scratch/${tool% *}"
		eval "$1"
		# shellcheck disable=SC2086 # A tool may come with a flag.
		readings="$readings $("$2" $tool "-j$jobs" app.out)"
	done
	echo "$readings"
}

# median EXPRESSION: over the rounds of the last scenario. In it $1 is redo's reading, $2 ninja's and $3 make's.
median() { awk "{ print $1 }" "$scratch/rounds" | sort -g | sed -n "$(((rounds + 1) / 2))p"; }

# scenario NAME PREPARATION [METER UNIT]: prints a row of the table.
scenario() {
	for _ in $(seq "$rounds"); do round "$2" "${3:-seconds}"; done >"$scratch/rounds"
	printf '%-8s %-8s %9.3f %-3s %9.2f %9.2f\n' \
		"$shape" "$1" "$(median '$1 + 0')" "${4:-s}" "$(median '$1 / $2')" "$(median '$1 / $3')"
}

export LC_ALL=C
printf '%-8s %-8s %13s %9s %9s\n' shape scenario redo 'of ninja' 'of make'
for shape; do
	cd "$scratch"
	rm -rf redo-ifchange ninja make
	for tool in redo-ifchange ninja make; do
		mkdir "$tool"
		(cd "$tool" && write_rules && write_graph "$shape")
	done
	if [ "$shape" = slow ]; then
		# A tool can only know what is slow from an earlier build.
		round : seconds >/dev/null
		scenario rebuild 'echo >>inc/0.h'
		printf '%-8s of the best schedule: redo %.2f, ninja %.2f, make %.2f\n' \
			"$shape" "$(median '$1 / 3')" "$(median '$2 / 3')" "$(median '$3 / 3')"
	else
		scenario clean clean
		# After this round redo's records trust the timestamps of what the last one wrote.
		round 'sleep 1' seconds >/dev/null
		scenario noop :
		scenario memory : mebibytes MiB
		scenario edit 'echo >>d0/0.in'
		scenario touch 'touch inc/0.h'
	fi
done
