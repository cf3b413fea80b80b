"""`meshctl dev`, and the demo that is built on it."""

import json
import os
import re
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

from harness.build import BUILD, EXAMPLE_KINDS, MESHCTL, MESHPLANE, SOURCE, TEST_KINDS
from harness.client import Client
from harness.processes import working_in
from harness.streams import assert_same, stream_across_moves, tallied, words
from harness.waiting import wait_for

AS_NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]


@pytest.fixture
def folder():
    """One that any user may write. Detached nodes run inside it, which is how they are found."""
    with tempfile.TemporaryDirectory(prefix="meshplane test é ") as name:
        path = Path(name).resolve()
        path.chmod(0o777)
        yield path
        left = working_in(path)
        for pid in left:
            os.kill(pid, signal.SIGKILL)
        assert not left, "processes were left behind"


@pytest.fixture
def shared_build(root, folder):
    """A copy that any user can read, wherever the checkout is."""
    (folder / "build" / "bin").mkdir(parents=True)
    for program in (MESHCTL, MESHPLANE):
        shutil.copy(program, folder / "build" / "bin")
    shutil.copytree(EXAMPLE_KINDS, folder / "build" / "lib" / "meshplane")
    shutil.copy(SOURCE / "scripts" / "demo.sh", folder / "build")
    for path in [folder / "build", *(folder / "build").rglob("*")]:
        path.chmod(0o755)
    return folder / "build"


def check_life_cycle(processes, folder, meshctl, *flags):
    def dev(command, *words, status=0):
        process = processes.run(*meshctl, "dev", command, folder, *words, "--json", status=status)
        return json.loads(process.output)

    nodes = dev("up", *flags)
    assert [node["name"] for node in nodes] == ["n1", "n2", "n3"]
    assert sorted(working_in(folder)) == sorted(node["pid"] for node in nodes)
    assert "already running" in dev("up", status=1)["error"]["message"]
    client = Client(processes, folder / "client.toml")
    client.spawn("words", "tally", "n2")

    dev("kill", "n3")
    assert nodes[2]["pid"] not in working_in(folder)
    assert "not running" in dev("kill", "n3", status=1)["error"]["message"]
    [restarted] = dev("start", "n3")
    assert restarted["bound_addr"] == nodes[2]["bound_addr"]
    events = words(50_000)
    stream_across_moves(client, "words", events, [("words", "--to", "n3")])
    assert_same(client.tail("words", len(events)), tallied(events))

    assert len(dev("down")) == 3
    assert working_in(folder) == []
    assert dev("down") == []


@pytest.mark.parametrize("flags", ["", "--link socket --workers 2"])
def test_up_kill_start_and_down(processes, folder, flags):
    check_life_cycle(processes, folder / "cluster", [MESHCTL], *flags.split())


def test_it_needs_no_root(processes, folder, shared_build):
    check_life_cycle(processes, folder / "cluster", [*AS_NOBODY, shared_build / "bin" / "meshctl"])


def test_a_cluster_that_is_down_comes_up_again_with_its_plugins(processes, folder):
    client = Client(processes, folder / "client.toml")
    for flags in (("--nodes", 1, "--plugins", TEST_KINDS), ()):
        up = processes.run(MESHCTL, "dev", "up", folder, *flags)
        assert b"export MESHPLANE_CONFIG=" in up.output
        [node] = client.json("nodes")
        assert "echo" in node["kinds"]
        processes.run(MESHCTL, "dev", "down", folder)


def test_up_says_why_a_node_failed_and_leaves_nothing_running(processes, folder):
    processes.run(MESHCTL, "dev", "up", folder, "--nodes", 2)
    processes.run(MESHCTL, "dev", "down", folder)
    with (folder / "n2" / "node.toml").open("a") as config:
        config.write("mut = 1500\n")
    assert "unknown key 'mut'" in processes.run(MESHCTL, "dev", "up", folder, status=1).errors


def test_members_of_etcd_are_handled_like_nodes(processes, folder):
    def dev(command, *words):
        # etcd would refuse to start with this variable beside its flag.
        process = processes.run(MESHCTL, "dev", command, folder, *words, "--json",
                                env={"ETCD_NAME": "other"})
        return json.loads(process.output)

    started = dev("up", "--nodes", 2, "--store", "etcd", "--etcd-members", 3)
    assert [each["name"] for each in started] == ["e1", "e2", "e3", "n1", "n2"]
    assert sorted(working_in(folder)) == sorted(each["pid"] for each in started)
    assert all(each["client_url"].startswith("http://127.0.0.1:") for each in started[:3])
    client = Client(processes, folder / "client.toml")
    client.spawn("count", "counter", "n2")

    for name in ("n1", "e1", "e2", "e3"):
        dev("kill", name)
    for member in started[:2]:
        assert dev("start", member["name"])[0]["client_url"] == member["client_url"]
    dev("start", "n1")
    wait_for(lambda: client.run("stop", "count", status=None).popen.returncode == 0, "a change")
    assert len(dev("down")) == 4


def test_up_says_which_package_has_etcd(processes, folder):
    up = processes.run("env", f"PATH={folder}", MESHCTL, "dev", "up", folder, "--store", "etcd",
                       status=1)
    assert "install the package etcd-server" in up.errors
    assert not list(folder.iterdir())
    processes.run(MESHCTL, "dev", "up", folder, "--etcd-members", 3, status=2)


def run_demo(processes, folder, *command, build=BUILD, status=0):
    demo = processes.run(*command, status=status, cwd=folder,
                         env={"MESHPLANE_BUILD": str(build), "TMPDIR": str(folder)})
    assert not list(folder.glob("meshplane-demo*"))
    return demo.output.decode() + demo.errors


def test_the_demo_moves_a_daemon_and_kills_its_node_under_a_million_words(processes, folder):
    text = run_demo(processes, folder, SOURCE / "scripts" / "demo.sh")
    assert re.search(r"rate: +[1-9]\d* events/s", text)
    assert re.search(r"pause: +[1-9]\d* us", text)
    assert not re.search(r"active +" + re.search(r"Killing (n\d)", text)[1], text)
    assert int(re.search(r"all (\d+) outputs match", text)[1]) >= 1_000_000


@pytest.mark.parametrize("content, count", [
    (b"\xef\xbb\xbfto be,\r\nor not\tto be \xff\0" + b"x" * 70_000, 9),
    (b"one", 1),
    (b"", 0),
], ids=["awkward", "one-word", "empty"])
def test_the_demo_takes_a_users_file(processes, folder, content, count):
    (folder / "my text").write_bytes(content)
    text = run_demo(processes, folder, SOURCE / "scripts" / "demo.sh", "my text")
    assert f"all {count} outputs match" in text


def test_the_demo_needs_no_root(processes, folder, shared_build):
    script = shared_build / "demo.sh"
    assert "outputs match" in run_demo(processes, folder, *AS_NOBODY, script, script,
                                       build=shared_build)


def test_the_demo_names_a_file_that_it_cannot_read(processes, folder):
    assert "'missing'" in run_demo(processes, folder, SOURCE / "scripts" / "demo.sh", "missing",
                                   status=1)
