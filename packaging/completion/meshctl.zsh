#compdef meshctl
# Completes meshctl in zsh, by asking the program. apps/meshctl/complete.h describes its answer.

local -a lines
lines=(${(f)"$(${~words[1]} --complete "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)"})
[[ $PREFIX != --*=* ]] || compset -P 1 '*='

case $lines[1] in
:files) _files ;;
:folders) _files -/ ;;
*)
    lines=("${(@)lines//:/\\:}")
    lines=("${(@)lines/$'\t'/:}")
    _describe meshctl lines
    ;;
esac
