#!/usr/bin/env bash
# lint.sh BUILD_FOLDER: runs every check, and fails at the end if any of them did.
set -euo pipefail

build=$(realpath "$1")
cd "$(dirname "$(realpath "${BASH_SOURCE[0]}")")/.."
python=/usr/bin/python3
failed=()

sources() {
    find . \( -path './build*' -o -path './.*' \) -prune -o -type f \( "$@" \) -printf '%P\n' | sort
}

mapfile -t units < <(sources -name '*.c' -o -name '*.cpp')
mapfile -t headers < <(sources -name '*.h')
mapfile -t shell < <(sources -name '*.sh')
mapfile -t all_python < <(sources -name '*.py')
mapfile -t typed_python < <(sources -name '*.py' -not -path './tests/*')

check() {
    echo "lint: $1" >&2
    "${@:2}" || failed+=("$1")
}

no_banned_calls() {
    if grep -nE '\b(strcpy|strcat|v?sprintf|ato(i|l|ll)|gets)[[:space:]]*\(' "$@"; then
        echo "These check no bounds or errors: use text_copy(), snprintf() or text_to_u64()."
        return 1
    fi
}

# The count of warnings that clang-tidy prints is of those that it hid, in system headers.
# Clang cannot read GCC's precompiled header. Huge pages spare it four page faults in five.
tidy() {
    mkdir -p "$build/tidy"
    sed -E 's/ -fpch-preprocess -include [^ ]+//' "$build/compile_commands.json" \
        >"$build/tidy/compile_commands.json"
    printf '%s\0' "$@" | GLIBC_TUNABLES=glibc.malloc.hugetlb=1 \
        xargs -0 -n 1 -P "$(nproc)" clang-tidy --quiet -p "$build/tidy" \
            --extra-arg=-Wno-unknown-warning-option 2>&1 |
        sed -E '/^[0-9]+ warnings? generated\.$/d'
}

check clang-format clang-format --dry-run --Werror "${units[@]}" "${headers[@]}"
check "banned calls" no_banned_calls "${units[@]}" "${headers[@]}"
check "include rules" "$python" scripts/check_includes.py
check shellcheck shellcheck run .ci/run "${shell[@]}"
check flake8 "$python" -m flake8 "${all_python[@]}"
check mypy "$python" -m mypy "${typed_python[@]}"
check clang-tidy tidy "${units[@]}"

if ((${#failed[@]} > 0)); then
    printf 'lint: FAILED: %s\n' "${failed[@]}" >&2
    exit 1
fi
echo "lint: all passed" >&2
