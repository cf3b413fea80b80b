#!/usr/bin/env bash
# fuzz.sh BUILD_FOLDER [TARGET] [--seconds N]: runs one fuzz target, or all, for that much CPU time.
set -euo pipefail

build=$(realpath "$1")
shift
root=$(dirname "$(realpath "${BASH_SOURCE[0]}")")/..
fuzz=$build/tests/fuzz/fuzz
mapfile -t known < <("$fuzz" --list)
targets=("${known[@]}")
seconds=

misuse() {
    echo "run: $1" >&2
    echo "usage: ./run fuzz [TARGET] [--seconds N], where TARGET is one of: ${known[*]}" >&2
    exit 2
}

while (($# > 0)); do
    if [[ $1 == --seconds ]]; then
        [[ ${2:-} =~ ^[1-9][0-9]{0,8}$ ]] || misuse "--seconds takes a whole number from 1"
        seconds=$2
        shift
    elif [[ " ${known[*]} " == *" $1 "* && $1 != *" "* && ${#targets[@]} -gt 1 ]]; then
        targets=("$1")
    else
        misuse "'$1' is not a target, or is a second one"
    fi
    shift
done

# A campaign goes on from what the last one found. The brief run starts from the seeds each time,
# with the same dice, so that what it reaches depends on the source and not on its history.
flags=(-max_len=8192 -malloc_limit_mb=256 -timeout=120 -reload=0 -print_final_stats=1
    -print_funcs=0 -entropic_scale_per_exec_time=1)
if [[ -n $seconds ]]; then
    corpora=$build/corpora
else
    corpora=$build/brief
    seconds=2
    flags+=(-seed=1)
    rm -rf "$corpora"
fi

export ASAN_OPTIONS=handle_abort=1:quarantine_size_mb=16:malloc_context_size=4
export UBSAN_OPTIONS=print_stacktrace=1
export OPENBLAS_NUM_THREADS=1

run_target() {
    local target=$1
    local corpus=$corpora/$target log=$corpora/$target.log
    local folders=("$corpus") regressions=$root/tests/fuzz/regressions/$target

    mkdir -p "$corpus" "$build/findings"
    [[ ! -d $regressions ]] || folders+=("$regressions")
    if "$fuzz" --target="$target" --sow="$corpus" >"$log" 2>&1 &&
        "$fuzz" --target="$target" --seconds="$seconds" "${flags[@]}" \
            -artifact_prefix="$build/findings/$target-" "${folders[@]}" >"$log" 2>&1; then
        awk -v target="$target" -v seconds="$seconds" '
            $3 == "cov:" { edges = $4 }
            /number_of_executed_units/ { runs = $2 }
            END { printf "fuzz: %-12s %d s, %d runs, %d edges\n", target, seconds, runs, edges }
        ' "$log"
        return
    fi
    grep -v '^#[0-9]' "$log" >&2
    echo "fuzz: $target FAILED. To repeat it: $fuzz --target=$target FILE" >&2
    return 1
}

running=0 status=0
for target in "${targets[@]}"; do
    if ((running == $(nproc))); then
        wait -n || status=1
        running=$((running - 1))
    fi
    run_target "$target" &
    running=$((running + 1))
done
for (( ; running > 0; running--)); do
    wait -n || status=1
done
exit "$status"
