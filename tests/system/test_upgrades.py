"""Beside the programs and plugins of an earlier release. $MESHPLANE_EARLIER names its build."""

import os
from pathlib import Path

import pytest

from harness.build import LIBRARY, MESHPLANE
from harness.groups import Load, wait_active, wait_group
from harness.members import BRISK, wait_daemon, wait_member

EARLIER = Path(os.environ.get("MESHPLANE_EARLIER", "")).resolve()
pytestmark = pytest.mark.skipif("MESHPLANE_EARLIER" not in os.environ,
                                reason="needs the build of an earlier release")


def start_mixed(cluster, count, earlier, /, **config):
    """Every node has the earlier plugins. Gives a client of each release."""
    for node in cluster.add(count, plugins=[EARLIER / "lib" / "meshplane"], **config):
        if node.name in earlier:
            node.program = EARLIER / "bin" / "meshplane"
    current, former = cluster.start(), cluster.client()
    former.program = EARLIER / "bin" / "meshctl"
    return current, former


@pytest.mark.parametrize("earlier", ["n1", "n2"])
def test_a_daemon_moves_between_releases_under_the_clients_of_both(cluster, earlier):
    clients = start_mixed(cluster, 2, [earlier])

    for name, client in zip(("current", "former"), clients):
        client.spawn(name, "tally")
        with Load(client, name) as load:
            for target in ("n2", "n1"):
                client.migrate(name, target)
                load.wait_progress()


@pytest.mark.parametrize("earlier", ["n1", "n2"])
def test_an_edge_and_a_blob_cross_between_releases(cluster, tmp_path, earlier):
    client, _ = start_mixed(cluster, 2, [earlier])
    client.spawn("first", "tally", "n1")
    client.spawn("second", "tally", "n2")
    client.run("connect", "first", "second")
    (tmp_path / "blob").write_bytes(bytes(range(256)) * 1000)

    client.publish("first", [b"a", b"a"])
    digest = client.json("blob", "put", tmp_path / "blob", "--node", "n1")["digest"]

    assert client.tail("second", 2) == [b"1 1 a", b"1 2 a"]
    assert client.run("blob", "get", digest, "--node", "n2").output == bytes(range(256)) * 1000


@pytest.mark.parametrize("lost, left", [("n2", "n3"), ("n3", "n2")])
def test_a_daemon_starts_from_the_checkpoint_of_the_other_release(cluster, lost, left):
    client, _ = start_mixed(cluster, 3, ["n1", "n2"], cluster=BRISK)
    client.spawn("words", "tally", lost)
    client.publish("words", [b"a", b"a"])
    client.run("checkpoint", "take", "words")

    cluster[lost].kill()

    assert wait_daemon(client, "words", restarts=1, state="running")["node"] in ("n1", left)
    client.publish("words", [b"a"])
    assert client.tail("words", 1) == [b"3 a"]


def test_a_rolling_upgrade_loses_nothing_and_ends_with_every_feature(cluster):
    client, former = start_mixed(cluster, 3, ["n1", "n2", "n3"], cluster=BRISK)
    former.spawn("words", "tally", "n1", "--checkpoint-every", 200)

    with Load(former, "words") as load:
        for name, refuge in (("n3", "n2"), ("n2", "n3"), ("n1", "n2")):
            former.migrate("words", refuge)
            cluster[name].stop()
            cluster[name].program = MESHPLANE
            cluster[name].start()
            wait_member(former, name, health="healthy")
            load.wait_progress()
        client.run("drain", "n2", "--wait")
        client.run("maintenance", "exit", "n2", "--wait")

    client.spawn("guarded", "tally", "n3", "--standbys", 1)
    wait_group(client, "guarded", health="healthy")
    with Load(client, "guarded"):
        cluster["n3"].kill()
        wait_active(client, "guarded", "n3")


@pytest.mark.parametrize("scenario", ["sizes", "refusals", "backpressure", "own_loop"])
def test_an_earlier_program_runs_with_this_library(cluster, processes, scenario):
    cluster.up().spawn("echo", "echo", "n1", "--ring", 65536)
    processes.run(EARLIER / "tests" / "system" / "library_user", scenario, "echo",
                  env={"MESHPLANE_CONFIG": str(cluster.client("client").config),
                       "LD_PRELOAD": str(LIBRARY)})
