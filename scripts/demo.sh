#!/usr/bin/env bash
# demo.sh [FILE]: streams a text through `tally`, a word an event. Meanwhile it moves the daemon, and
# then kills its node.
set -euo pipefail
export LC_ALL=C # words are bytes, whatever the file's encoding

root=$(dirname "$(realpath "${BASH_SOURCE[0]}")")/..
meshctl=${MESHPLANE_BUILD:-$root/build}/bin/meshctl
licences=/usr/share/common-licenses

fail() {
    echo "demo: $1" >&2
    exit 1
}

clean_up() {
    local status=$? job

    trap '' INT TERM HUP PIPE
    for job in $(jobs -pr); do
        kill "$job" 2>/dev/null || true
    done
    wait
    if [[ -f $work/cluster/dev.toml ]]; then
        "$meshctl" dev down "$work/cluster" >/dev/null || status=1
    fi
    rm -rf "$work"
    exit "$status"
}

# A run of 64 KiB without a space is cut, so that any file fits the limit of an event.
words() {
    tr -s '[:space:]\000' '\n' | fold -b -w 65536 | awk 'length > 0'
}

default_words() {
    local count copy

    cat "$licences"/* | words >"$work/once"
    count=$(wc -l <"$work/once")
    for ((copy = 0; count > 0 && copy * count < 1000000; copy++)); do
        cat "$work/once"
    done
}

# field NAME FILE: a number or a name from meshctl's JSON.
field() {
    sed -E "s/.*\"$1\": *\"?([0-9a-z.]+).*/\1/" "$2"
}

# The lossless subscriber must be there before the first output, or the ring could overtake it.
start_tail() {
    local line=

    mkfifo tail.messages
    "$meshctl" tail words --lossless --verbose --count "$total" >outputs 2>tail.messages &
    tail_pid=$!
    exec 4<tail.messages
    read -r line <&4 || true
    [[ $line == subscribed ]] || fail "cannot subscribe: $line"
}

# during PART COMMAND...: runs the command while that part of the words is being sent.
during() {
    local pid

    "${@:2}" 3>&- &
    pid=$!
    cat "$1" >&3
    wait "$pid"
}

# The move starts once n1 has given an output, and the last words wait until the node is dead.
stream_and_disturb() {
    local publish_pid

    mkfifo events
    "$meshctl" publish words --json <events >published.json &
    publish_pid=$!
    exec 3>events
    cat part.0 >&3
    if [[ -s part.0 ]]; then
        timeout --foreground 60 "$meshctl" tail words --count 1 >/dev/null 3>&-
    fi
    during part.1 "$meshctl" migrate words --json >moved.json || fail "the move failed"
    victim=$(field to moved.json)
    echo "It has moved from n1 to $victim. Killing $victim with SIGKILL."
    during part.2 "$meshctl" dev kill cluster "$victim" >/dev/null || fail "cannot kill $victim"
    cat part.3 >&3
    exec 3>&-
    wait "$publish_pid" || fail "not every event was acknowledged"
}

if (($# > 0)) && [[ ! -r $1 || -d $1 ]]; then
    fail "cannot read the file '$1'"
elif (($# == 0)) && [[ ! -d $licences ]]; then
    fail "this machine has no $licences: name a text file, with ./run demo FILE"
fi
meshctl=$(realpath "$meshctl")
work=$(realpath "$(mktemp -d -t meshplane-demo.XXXXXX)")
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM HUP

if (($# > 0)); then
    words <"$1" >"$work/words"
else
    default_words >"$work/words"
fi
cd "$work"
total=$(wc -l <words)
split --number=l/4 --numeric-suffixes --suffix-length=1 words part.

echo "Starting three nodes, linked by memif."
"$meshctl" dev up cluster --nodes 3 --link memif --heartbeat 100 >/dev/null
export MESHPLANE_CONFIG=$work/cluster/client.toml
"$meshctl" spawn words --kind tally --node n1 --standbys 1 --memory 4000000000 >/dev/null

echo "Streaming $total words of ${1:-$licences} through tally, which has one standby."
start_tail
stream_and_disturb
cat <&4 >&2
wait "$tail_pid" || fail "not every output arrived"

echo
"$meshctl" groups
echo
echo "rate:   $(field events_per_s published.json) events/s, acknowledged, with the move and the failover included"
echo "pause:  $(field pause_us moved.json) us, in a move of $(field state_bytes moved.json) bytes" \
    "that took $(field duration_ms moved.json) ms"
awk '{ printf "%d %s\n", ++seen[$0], $0 }' words | cmp - outputs ||
    fail "the outputs differ from awk's count"
echo "check:  all $total outputs match an independent count by awk"
