#!/usr/bin/env bash
# packages.sh GROUP...: installs the Debian packages of these groups that are missing.
set -euo pipefail
exec </dev/null >&2 # both belong to the command that follows

declare -A groups=(
    [build]="build-essential meson ninja-build pkg-config python3 libdpdk-dev libsodium-dev
             libxxhash-dev libb2-dev libjemalloc-dev libuv1-dev libjansson-dev libtomlplusplus-dev
             libsqlite3-dev libzstd-dev libcurl4-openssl-dev libpcap-dev libcunit1-dev libbenchmark-dev
             libonnx-dev libprotobuf-c-dev protobuf-c-compiler libopenblas-pthread-dev
             libnats-dev"
    [test]="python3-pytest python3-pytest-xdist python3-dissononce python3-xxhash python3-nacl
            python3-cryptography tshark nftables iproute2 iputils-ping ethtool util-linux
            etcd-server openssl python3-onnx libonnx-testdata"
    [bench]="dpdk-dev nats-server gnuplot-nox"
    [lint]="clang-format clang-tidy shellcheck flake8 mypy"
)
if [[ $(uname -m) == x86_64 ]]; then
    groups[build]+=" libipsec-mb-dev"
fi

wanted=()
for group in "$@"; do
    for package in ${groups[$group]}; do
        wanted+=("$package")
    done
done

if ! command -v dpkg-query >/dev/null; then
    echo "run: this is not Debian, so install the equivalents of these yourself: ${wanted[*]}"
    exit 0
fi

installed=$'\n'$(dpkg-query --show --showformat='${Package} ${db:Status-Status}\n')$'\n'
missing=()
for package in "${wanted[@]}"; do
    [[ $installed == *$'\n'"$package installed"$'\n'* ]] || missing+=("$package")
done
((${#missing[@]} > 0)) || exit 0

as_root=()
apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
if ((EUID != 0)); then
    if ! command -v sudo >/dev/null; then
        echo "run: packages are missing and there is no sudo. As root, run:"
        echo "  apt-get update && apt-get install --no-install-recommends ${missing[*]}"
        exit 1
    fi
    as_root=(sudo)
    apt=(sudo "${apt[@]}")
fi

# Debian enables and starts a service with etcd, and the tests want only the program.
retire_etcd_service() {
    [[ -x /etc/init.d/etcd ]] || return 0
    $etcd_was_running || "${as_root[@]}" invoke-rc.d --quiet etcd stop
    $etcd_was_enabled || "${as_root[@]}" update-rc.d etcd disable
}

# The same goes for nats-server, which has only a systemd unit.
retire_services() {
    [[ " ${missing[*]} " != *" etcd-server "* ]] || retire_etcd_service
    if [[ " ${missing[*]} " == *" nats-server "* && -d /run/systemd/system ]]; then
        "${as_root[@]}" systemctl --quiet disable --now nats-server || true
    fi
}

if [[ " ${missing[*]} " == *" etcd-server "* ]]; then
    etcd_was_running=false etcd_was_enabled=false
    systemctl --quiet is-active etcd 2>/dev/null && etcd_was_running=true
    systemctl --quiet is-enabled etcd 2>/dev/null && etcd_was_enabled=true
fi
trap retire_services EXIT # also when another package fails to install
echo "run: installing ${missing[*]}"
# One broken source fails the update, and the packages may well come from another.
"${apt[@]}" update || echo "run: the package lists could not all be updated"
"${apt[@]}" install --yes --no-install-recommends "${missing[@]}"
