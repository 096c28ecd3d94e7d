# shellcheck shell=sh disable=SC2016
# Completion, by pressing Tab in the real shells.

# Defines `got`, which writes down its arguments.
GOT='got() { local IFS="|"; printf "%s\n" "$*" >"$SIDE/words"; : >"$SIDE/got"; }'

start_bash() {
	need bash
	w ../rc "$GOT" 'PS1="> "' 'unset HISTFILE' '. "$TOP/completions/redo.bash"'
	terminal 120 'HOME=$SIDE INPUTRC=/dev/null exec bash --rcfile ../rc'
}

start_zsh() {
	need zsh
	w ../.zshrc "$GOT" 'PS1="> "' 'bindkey -e' 'unsetopt auto_menu' 'fpath=("$TOP/completions" $fpath)' \
		'autoload -U compinit' 'compinit -u -D'
	terminal 120 'HOME=$SIDE ZDOTDIR=$SIDE exec zsh -d'
}

# completes LINE 'WORD|...': the last words of the line after a Tab, and a % to show where that left the cursor.
completes() {
	rm -f ../got
	tmux send-keys -l -- "$1"
	tmux send-keys Tab % C-a 'got ' Enter
	await got
	words=$(cat ../words)
	case $words in *"|$2") ;; *) equal "$words" "...|$2" ;; esac
}

flags() {
	for command in redo redo-ifchange redo-why; do
		for flag in $("$command" --help | grep '^  -' | cut -c 1-19 | grep -o -e '--[a-z][-a-z]*\(  \|$\)'); do
			completes "$command ${flag%?}" "$flag|%"
		done
	done
	completes 'redo a --keep' '--keep-going|%'
	completes 'redo-log -r' '-r|%'
	completes 'redo --las' '--las%'
	completes 'redo -- --keep' '--keep%'
	completes 'redo -j au' 'auto|%'
	completes 'redo --jobs=au' '--jobs=auto|%'
	completes 'redo-cleanup tm' 'tmp|%'
	completes 'redo-cleanup tmp or' 'orig|%'
	completes 'redo-cleanup forg' 'forget|%'
	completes 'redo-ifenv SID' 'SIDE|%'
	w later/redo '#!/bin/sh' 'printf "usage: redo [FLAG...]\n\n  --brand-new      says [this]: that\n"'
	chmod +x later/redo
	completes 'later/redo --br' '--brand-new|%'
}

targets() {
	rule default.o.do 'echo o'
	rule 'sub dir/default.do' 'echo x'
	rule both.do :
	redo both known.o 'two words.o' 'sub dir/inner' 'a$b&c.o' 'x:y.o'
	forget
	rm known.o
	for file in offered.do 'it is.do' 'sub dir/nested.do' source.c; do rule "$file"; done
	completes 'redo kn' 'known.o|%'
	completes 'redo off' 'offered|%'
	completes 'redo bo' 'both|%'
	completes 'redo -j2 -k known.o off' 'offered|%'
	completes 'redo -j off' 'offered|%'
	completes 'redo-why -- off' 'offered|%'
	completes 'redo tw' 'two words.o|%'
	completes 'redo two\ w' 'two words.o|%'
	completes 'redo "two w' 'two words.o|%'
	completes "redo 'it" 'it is|%'
	completes 'redo a' 'a$b&c.o|%'
	completes 'redo x:' 'x:y.o|%'
	completes 'redo def' 'def%'
	completes 'redo sou' 'sou%'
	completes 'redo-ifchange sou' 'source.c|%'
	completes 'redo-cleanup sou' 'sou%'
	completes 'redo-cleanup forget known.o sou' 'source.c|%'
	completes 'redo-ifchange kn' 'known.o|%'
	completes 'redo-ifchange --depfile=sou' '--depfile=source.c|%'
	completes 'redo su' 'sub dir/%'
	completes 'redo sub\ dir/i' 'sub dir/inner|%'
	completes 'redo sub\ dir/n' 'sub dir/nested|%'
	completes 'redo ~/project/off' "$HERE/offered|%"
	completes 'redo nowhere/o' 'nowhere/o%'
	completes 'redo -C su' 'sub dir/%'
	completes 'redo -C off' 'off%'
	completes 'redo-targets off' 'off%'
	completes 'redo -C "sub dir" i' 'inner|%'
	completes 'redo -C .. pro' 'project/%'
	completes 'redo -C sub\ dir ../kn' '../known.o|%'
	ran
}

test_flags_in_bash() {
	start_bash
	flags
}

test_flags_in_zsh() {
	start_zsh
	flags
}

test_targets_in_bash() {
	start_bash
	targets
}

test_targets_in_zsh() {
	start_zsh
	targets
}

test_every_command_is_completed() {
	need bash
	equal "$(bash -c '. "$TOP/completions/redo.bash"; complete -p' | sed 's/.* //' | sort)" "$(ls "$BIN")"
	equal "$(sed -n 's/^#compdef //p' "$TOP/completions/_redo" | tr ' ' '\n' | sort)" "$(ls "$BIN")"
}
