# shellcheck shell=sh disable=SC2016
# Sizes that people really have, and refusals that come quickly.

export REDO_NO_SYNC=1

test_50000_arguments() {
	mkdir s
	seq 50000 | sed 's,^,s/,' >list
	xargs touch <list
	rule t.do 'redo-ifchange $(cat list)' 'echo t'
	redo-ifchange t
	redo-ifchange t
	ran t
	w s/49999 changed
	redo-ifchange t
	ran t
}

test_2000_unlimited_jobs_with_few_descriptors() {
	w default.x.do 'redo-ifchange gate' 'echo x'
	w gate.do 'echo open'
	w all.do 'redo-ifchange $(seq -f %g.x 2000)'
	for flag in --no-progress -k; do
		ok sh -c 'ulimit -n 256 && REDO_NO_SYNC= exec redo -j0 "$0"' "$flag"
		quiet
		equal "$(cat ./*.x | wc -l)" 2000
		rm ./*.x gate
	done
}

test_a_chain_of_900() {
	w default.n.do 'if [ "$2" -eq 0 ]; then set -- src; else set -- "$(($2 - 1)).n"; fi' 'redo-ifchange "$1"' 'cat "$1"'
	w src 1
	ok sh -c 'ulimit -n 256 && exec redo -j2 900.n'
	for top in 1800.n 2700.n; do ok redo "$top"; done
	w src 2
	ok redo-ifchange 2700.n
	is 2700.n 2
}

# 32 bits cannot count the bits of the smaller file, nor the bytes of the larger.
test_a_huge_dependency_in_constant_memory() {
	need /usr/bin/time
	size=600M hash=987523e7780392e283b404990c4e84e580bc75c451138b0c86c4f81c296eeebe
	if is_long; then size=5G hash=7f06c62352aebd8125b2a1841e2b9e1ffcbed602f381c3dcb3200200e383d1d5; fi
	truncate -s "$size" big
	w t.do 'redo-ifchange big' 'echo t'
	eventually sh -c 'touch probe; [ -n "$(find probe -newer big)" ]'
	/usr/bin/time -o ../peak -f %M redo t
	[ "$(cat ../peak)" -lt 20000 ]
	grep -q "$hash" .redo/t.dep
}

test_runaway_recursion_is_refused_in_a_few_lines() {
	w default.n.do 'redo-ifchange "$(($2 + 1)).n"'
	fails redo 0.n
	says '1000 nested builds'
	[ "$(wc -c <"$ERR")" -lt 500 ]
	w default.do 'redo-ifchange "$1.longer"'
	fails redo t
	says 'too long'
	[ "$(wc -l <"$ERR")" -lt 4 ]
	tidy
}

test_long_names() {
	w default.do 'echo made'
	redo "$(printf %0246d 0)"
	w "$(printf %0255d 0)" source
	redo-ifchange "$(printf %0255d 0)"
	fails redo "$(printf %0247d 0)"
	says 'too long'
	fails redo "sub/$(printf %0300d 0)"
	says 'too long'
	fails redo x.redo.tmp
	fails redo .redo/x.dep
	ln -s loop loop
	fails redo loop/t
	says 'symbolic links'
}

test_the_soft_descriptor_limit_is_raised_for_redo_alone() {
	[ "$(sh -c 'ulimit -H -n')" -ge 1024 ] || skip 'a low hard limit on descriptors'
	mkfifo ../gate
	exec 8<>../gate
	w default.x.do "$LOG" 'read -r _ <"$SIDE/gate"' 'ulimit -S -n'
	w all.do 'redo-ifchange $(seq -f %g.x 60)' 'ulimit -S -n'
	sh -c 'ulimit -S -n 64 && exec redo -j60' 2>"$ERR" &
	eventually awk 'END { exit NR != 60 }' ../ran
	seq 60 | tr -d 0-9 >&8
	wait $!
	quiet
	prints 64 sort -u all ./*.x
}

test_a_job_limit_that_descriptors_cap_is_noted_once() {
	w default.x.do :
	w default.group.do 'redo-ifchange $(seq -f "$2%g.x" 40)'
	ok sh -c 'ulimit -n 100 && exec redo-ifchange -j200 a.group b.group'
	prints 1 grep -c descriptors "$ERR"
	ok sh -c 'ulimit -n 100 && exec redo-ifchange -j0 a.group b.group'
	quiet
}
