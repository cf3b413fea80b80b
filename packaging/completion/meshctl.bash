# Completes meshctl in bash, by asking the program. apps/meshctl/complete.h describes its answer.
# shellcheck shell=bash

_meshctl() {
    # shellcheck disable=SC2034 # _init_completion sets all four
    local cur prev words cword line program
    _init_completion -n = || return

    program=${words[0]/#\~\//$HOME/}
    local typed=("${words[@]:1:cword-1}" "$cur")
    [[ $cur != --*=* ]] || cur=${cur#*=}
    while IFS= read -r line; do
        case $line in
        :files) _filedir ;;
        :folders) _filedir -d ;;
        *) COMPREPLY+=("${line%%$'\t'*}") ;;
        esac
    done <<<"$("$program" --complete "${typed[@]}" 2>/dev/null)"
    [[ ${COMPREPLY[*]} ]] || COMPREPLY=()
}

complete -F _meshctl meshctl
