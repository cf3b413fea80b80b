"""The include checker passes this tree, and fails on each kind of include that it forbids."""

import subprocess
import sys
from pathlib import Path

import pytest

CHECKER = Path(__file__).resolve().parents[2] / "scripts" / "check_includes.py"
HEADERS = [
    "apps/meshplane/config.h",
    "client/call.h",
    "common/util.h",
    "control/api/api.h",
    "dataplane/daemon/host.h",
    "dataplane/daemon/kind.h",
    "dataplane/transport/session.h",
    "dataplane/worker.h",
    "drivers/net.h",
    "include/meshplane/daemon.h",
]


def run_checker(*arguments):
    return subprocess.run([sys.executable, CHECKER, *arguments], capture_output=True, text=True)


def check_tree(root, includes):
    for name, header in {**dict.fromkeys(HEADERS), **includes}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"/* a comment */\n#include {header or '<stdint.h>'}\n")
    return run_checker(root)


def test_this_tree_keeps_the_rules():
    result = run_checker()
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_includes_that_run_the_right_way_pass(tmp_path):
    result = check_tree(tmp_path, {
        "apps/meshctl/main.c": '"client/call.h"',
        "client/client.c": '"dataplane/transport/session.h"',
        "control/loop.c": '"dataplane/worker.h"',
        "dataplane/worker.h": '"dataplane/daemon/host.h"',
        "dataplane/worker_loop.c": "<rte_ring.h>",
        "examples/echo.c": "<meshplane/daemon.h>",
    })
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize("source, header, seen", [
    ("common/log.c", '"drivers/net.h"', "drivers/net.h"),
    ("common/log.c", '"../drivers/net.h"', "drivers/net.h"),
    ("common/log.c", "<drivers/net.h>", "drivers/net.h"),
    ("drivers/net.c", '"dataplane/worker.h"', "dataplane/worker.h"),
    ("dataplane/worker.c", '"control/api/api.h"', "control/api/api.h"),
    ("dataplane/daemon/host.c", '"drivers/net.h"', "drivers/net.h"),
    ("dataplane/transport/session.c", "<rte_mbuf.h>", "DPDK"),
    ("control/loop.c", '"dataplane/daemon/host.h"', "dataplane/daemon/host.h"),
    ("control/loop.c", '"apps/meshplane/config.h"', "apps/meshplane/config.h"),
    ("client/client.c", '"dataplane/daemon/kind.h"', "dataplane/daemon/kind.h"),
    ("client/client.c", "<rte_eal.h>", "DPDK"),
    ("apps/meshctl/main.c", "<rte_eal.h>", "DPDK"),
    ("examples/echo.c", '"common/util.h"', "common/util.h"),
    ("include/meshplane/client.h", '"common/util.h"', "common/util.h"),
])
def test_a_forbidden_include_fails_with_its_line(tmp_path, source, header, seen):
    result = check_tree(tmp_path, {source: header})
    assert result.returncode == 1
    assert result.stdout.startswith(f"{source}:2: ")
    assert f"may not see {seen}" in result.stdout


def test_dpdk_is_found_behind_another_header(tmp_path):
    result = check_tree(tmp_path, {
        "dataplane/daemon/host.c": '"dataplane/worker.h"',
        "dataplane/worker.h": "<rte_ring.h>",
    })
    assert result.returncode == 1
    assert "may not see DPDK, through dataplane/worker.h" in result.stdout
