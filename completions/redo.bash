# shellcheck shell=bash
# Completion for redo and its commands. The flags, and the kind of each operand, come from the command's --help.

# Sets `words` to the line up to the cursor, unquoted, and `kept` to the part of the last word that readline will not
# replace: it breaks words at `=` and `:` too, and $1 is what it takes for the last one.
_redo_split() {
	local line=${COMP_LINE:0:COMP_POINT} word='' quote='' char i
	for ((i = 0; i < ${#line}; i++)); do
		char=${line:i:1}
		case $quote$char in
		\\ | \"\\) word+=${line:(++i):1} ;;
		\' | \") quote=$char ;;
		\'\' | \"\") quote='' ;;
		[[:blank:]])
			[[ -z $word ]] || words+=("$word")
			word=''
			;;
		*) word+=$char ;;
		esac
		if ((i < ${#line} - ${#1})); then kept=$word; fi
	done
	words+=("$word")
}

# _redo_offer PREFIX NAME...: those that complete `current`.
_redo_offer() {
	local prefix=$1 name
	shift
	for name; do
		name=$prefix$name
		if [[ $name == "$current"* ]]; then COMPREPLY+=("${name#"$kept"}"); fi
	done
}

# _redo_names KIND: what the current folder has of a kind, each name ended by NUL. Folders lead to every kind.
_redo_names() {
	local name
	shopt -s nullglob
	shopt -u failglob
	if [[ ${current##*/} == .* ]]; then shopt -s dotglob; fi
	for name in *; do
		if [[ -d $name ]]; then
			printf '%s/\0' "$name"
		elif [[ $1 == FILE* ]]; then
			printf '%s\0' "$name"
		fi
	done
	[[ $1 != DIR ]] || return
	for name in *.do; do
		if [[ $name != default.* && -f $name ]]; then printf '%s\0' "${name%.do}"; fi
	done
	# With no state here there is no known target either, and the walk below is spared.
	if [[ -d .redo ]]; then "${program%/*}/redo-targets" -0; fi
}

# _redo_paths KIND: one folder at a time, as for files.
_redo_paths() {
	local typed=${current%"${current##*/}"} name
	while IFS= read -r -d '' name; do
		[[ $name != */?* ]] || continue
		# readline marks the folders that it can see, which those behind a -C are not.
		if [[ -d ${typed/#\~\//$HOME/}$name ]]; then name=${name%/}; fi
		_redo_offer "$typed" "$name"
	done < <(
		for name in "${folders[@]}" "${typed:-.}"; do CDPATH='' cd -P -- "${name/#\~\//$HOME/}" || exit; done 2>/dev/null
		_redo_names "$1" 2>/dev/null
	)
	compopt -o filenames 2>/dev/null
	if [[ ${#COMPREPLY[@]} -eq 1 && ${COMPREPLY[0]} == */ ]]; then compopt -o nospace 2>/dev/null; fi
}

_redo() {
	local program help words=() kept='' folders=() flags=() kind='' dashes='' current previous line word i
	COMPREPLY=()
	program=$(type -P -- "${1/#\~\//$HOME/}") && help=$("$program" --help 2>/dev/null) || return
	[[ $program == /* ]] || program=$PWD/$program
	_redo_split "$2"
	current=${words[${#words[@]} - 1]} previous=${words[${#words[@]} - 2]}
	for ((i = 1; i < ${#words[@]} - 1; i++)); do
		case $dashes${words[i]} in
		--) dashes=yes ;;
		-C) ((i == ${#words[@]} - 2)) || folders+=("${words[++i]}") ;;
		-C?*) folders+=("${words[i]#-C}") ;;
		esac
	done
	if [[ -z $dashes && $current == --*=* ]]; then
		previous=${current%%=*} current=${current#*=} kept=${kept#*=}
	fi

	# A flag's line reads "  -j, --jobs N     what it does".
	local flag_line='^  ((-[^ ,]+(, )?)+)( ([A-Z]+) )?'
	while IFS= read -r line; do
		[[ -z $dashes && $line =~ $flag_line ]] || continue
		for word in ${BASH_REMATCH[1]//,/}; do
			flags+=("$word")
			if [[ $word == "$previous" ]]; then kind=${BASH_REMATCH[5]}; fi
		done
	done <<<"$help"
	# The number of jobs may be left out.
	if [[ $kind == N ]]; then
		_redo_offer '' auto
		[[ ${#COMPREPLY[@]} -eq 0 ]] || return 0
		kind=''
	fi
	if [[ -z $kind && -z $dashes && $current == -* ]]; then kind=FLAG; fi
	local usage_line='\[FLAG\.\.\.\] \[?([A-Z]+)'
	if [[ -z $kind && $help =~ $usage_line ]]; then kind=${BASH_REMATCH[1]}; fi
	for word in "${words[@]:0:${#words[@]}-1}"; do
		if [[ $kind == WHAT && $word == forget ]]; then kind=FILE; fi
	done

	# shellcheck disable=SC2046 # Lists of plain words.
	case $kind in
	FLAG) _redo_offer '' "${flags[@]}" ;;
	TARGET | FILE | DIR) _redo_paths "$kind" ;;
	NAME) _redo_offer '' $(compgen -e) ;;
	WHAT) _redo_offer '' forget $(sed -n '2{s/.*: //;s/[,;]//g;p;}' <<<"$help") ;;
	esac
}

complete -F _redo redo redo-affects redo-always redo-cleanup redo-dep2rec redo-depfix redo-dot redo-ifchange \
	redo-ifcreate redo-ifenv redo-log redo-ood redo-output redo-sources redo-stamp redo-targets redo-whichdo redo-why
