package main

// Bash splits words at = and :, and neither unquotes them nor quotes what it is
// given. This works with the bash 3.2 of macOS, and without bash-completion.
const completionBash = `_hexad() {
	local line=${COMP_LINE:0:COMP_POINT} words=() word= started= quote= kept=0 opened c i
	for ((i = 0; i < ${#line}; i++)); do
		c=${line:i:1}
		if [[ $c == '\' && $quote != "'" ]]; then
			i=$((i + 1)) word+=${line:i:1} started=1
		elif [[ $quote ]]; then
			if [[ $c == "$quote" ]]; then quote=; else word+=$c; fi
		elif [[ $c == [\"\'] ]]; then
			quote=$c started=1 opened=${#word}
		elif [[ $c == [[:space:]] ]]; then
			[[ $started ]] && words+=("$word")
			word= started= kept=0
		else
			word+=$c started=1
			[[ $c == [=:] && $COMP_WORDBREAKS == *"$c"* ]] && kept=${#word}
		fi
	done
	[[ $quote ]] && kept=$opened
	local program=${words[0]} kind candidate
	COMPREPLY=()
	{
		read -r kind
		while IFS= read -r candidate; do
			candidate=${candidate:kept}
			if [[ ! $quote ]]; then
				printf -v candidate %q "$candidate"
				[[ $candidate == '~'* ]] && candidate=\\$candidate
			elif [[ $candidate == *[\"\'\\\$\!$'\x60']* ]]; then
				continue
			fi
			[[ $candidate == */ || $quote ]] || candidate+=' '
			COMPREPLY+=("$candidate")
		done
	} < <("${program/#\~/$HOME}" __complete "${words[@]:1}" "$word" 2>/dev/null)
	if [[ $kind == :files ]]; then
		compopt +o nospace 2>/dev/null
	else
		compopt +o default 2>/dev/null
	fi
	return 0
}
complete -o default -o nospace -F _hexad hexad
`

const completionZsh = `#compdef hexad
_hexad() {
	local -a answer
	local program=${(Q)words[1]}
	answer=("${(@f)$("${program/#\~/$HOME}" __complete "${(@Q)words[2,CURRENT-1]}" "${(Q)PREFIX}" 2>/dev/null)}")
	if [[ $answer[1] == :files ]]; then
		compset -P '--[a-z-]##='
		_files
		return
	fi
	shift answer
	local found=1
	compadd -S '' -- ${(M)answer:#*/} && found=0
	compadd -- ${answer:#*/} && found=0
	return found
}
if [[ $funcstack[1] == _hexad ]]; then
	_hexad "$@"
else
	compdef _hexad hexad
fi
`

const completionFish = `function __hexad_complete
	set -l words (commandline -opc)
	set -l token (commandline -ct)
	set -l word (string unescape -- "$token")
	set -l program (string replace -r '^~' -- $HOME $words[1])
	set -e words[1]
	set -l answer ($program __complete $words "$word" 2>/dev/null)
	if test "$answer[1]" = :files
		complete -C "__hexad_no_such_command $token"
	else if set -q answer[2]
		printf '%s\n' $answer[2..-1]
	end
end
complete -c hexad -f -a '(__hexad_complete)'
`
