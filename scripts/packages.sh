#!/usr/bin/env bash
# packages.sh GROUP...: installs the Debian packages of these groups that are missing.
set -euo pipefail
exec </dev/null >&2 # both belong to the command that follows

declare -A groups=(
    [build]="build-essential meson ninja-build pkg-config python3 libdpdk-dev libsodium-dev
             libxxhash-dev libb2-dev libjemalloc-dev libuv1-dev libjansson-dev libtomlplusplus-dev
             libsqlite3-dev libzstd-dev libcurl4-openssl-dev libpcap-dev libcunit1-dev libbenchmark-dev
             libonnx-dev libprotobuf-c-dev protobuf-c-compiler libopenblas-pthread-dev
             libnats-dev libsystemd-dev libmicrohttpd-dev"
    [test]="python3-pytest python3-pytest-xdist python3-dissononce python3-xxhash python3-nacl
            python3-cryptography tshark nftables iproute2 iputils-ping ethtool util-linux
            etcd-server openssl python3-onnx libonnx-testdata dpdk prometheus
            python3-prometheus-client man-db bash-completion zsh systemd git"
    [package]="debhelper"
    [fuzz]="clang-14 libclang-rt-14-dev llvm-14 libonnx-testdata"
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

# Debian enables and starts a service with each of these, and only the program is wanted. One that
# the machine already runs or enables, from another source, is left as it is.
declare -A services=([etcd-server]=etcd [nats-server]=nats-server [prometheus]=prometheus)
unwanted=()
for package in "${missing[@]}"; do
    service=${services[$package]:-}
    if [[ -n $service ]] && ! systemctl --quiet is-active "$service" 2>/dev/null &&
        ! systemctl --quiet is-enabled "$service" 2>/dev/null; then
        unwanted+=("$service")
    fi
done

retire_services() {
    for service in "${unwanted[@]}"; do
        if [[ -d /run/systemd/system ]]; then
            "${as_root[@]}" systemctl --quiet disable --now "$service" || true
        elif [[ -x /etc/init.d/$service ]]; then
            "${as_root[@]}" invoke-rc.d --quiet "$service" stop || true
            "${as_root[@]}" update-rc.d "$service" disable
        fi
    done
}

trap retire_services EXIT # also when another package fails to install
echo "run: installing ${missing[*]}"
# One broken source fails the update, and the packages may well come from another.
"${apt[@]}" update || echo "run: the package lists could not all be updated"
"${apt[@]}" install --yes --no-install-recommends "${missing[@]}"
