#!/usr/bin/env bash
# Makes the Debian packages, in build-package. It builds a copy of the source, since
# dpkg-buildpackage writes into its folder and into the one above.
set -euo pipefail

root=$(realpath "$(dirname "$(realpath "${BASH_SOURCE[0]}")")/..")
output=$root/build-package

exec 9<"$root/debian/control"
flock 9
rm -rf "$output"
mkdir -p "$output/source"
tar -C "$root" -c --exclude='./build*' --exclude='./.*' --exclude='*.key' . |
    tar -C "$output/source" -x --no-same-owner
(cd "$output/source" && dpkg-buildpackage --build=binary --no-sign --no-pre-clean) </dev/null >&2
printf '%s\n' "$output"/*.deb
