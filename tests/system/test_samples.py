"""
What each release stored: a killed node's folder, its keys, and the files that meshctl saves.
Every archive in samples/ must open. One is never changed, and its keys guard nothing.
"""

import os
import tarfile
from pathlib import Path

import pytest

from harness.build import EXAMPLE_GRAPHS
from harness.groups import wait_group
from harness.members import wait_daemon
from harness.waiting import wait_for

SAMPLES = Path(__file__).parent / "samples"
BLOB = bytes(range(256)) * 8
KEPT = ["parts", "cluster.key", "keeper.key", "n1.key", "n1", "words.ckpt", "store.backup"]
CENTURY = ["--days", 36500]


def store_daemons(client, folder):
    client.spawn("words", "tally")
    client.spawn("next", "tally")
    client.run("connect", "words", "next")
    for events in ([b"w%d" % number for number in range(200)] + [b"to"], [b"to"]):
        client.publish("words", events)
        client.run("checkpoint", "take", "words")
    client.run("checkpoint", "save", "words", folder / "words.ckpt", "--latest")
    (folder / "blob").write_bytes(BLOB)
    client.run("blob", "put", folder / "blob")
    client.run("store", "export", folder / "store.backup")


def check_daemons(client, folder):
    client.run("checkpoint", "restore", folder / "words.ckpt", "--as", "copy")
    for name in ("words", "copy"):
        wait_daemon(client, name, state="running")
        client.publish(name, [b"to", b"w7"])
        assert client.tail(name, 2) == [b"3 to", b"2 w7"]
    assert client.tail("next", 2) == [b"1 3 to", b"1 2 w7"]
    assert BLOB in [client.run("blob", "get", blob["digest"]).output
                    for blob in client.json("blob", "ls")]
    assert client.json("store", "import", folder / "store.backup")["kept"] > 0


def store_groups(client, folder):
    client.spawn("durable", "tally", "n1", "--ack", "durable")
    client.publish("durable", [b"be"])
    client.run("checkpoint", "take", "durable")
    client.publish("durable", [b"be"])
    client.run("fork", "durable", "--count", 1, "--as", "forks")
    client.run("spawn", "replicas", "--kind", "tally", "--replicas", 2)
    client.spawn("scorer", "graph", model=EXAMPLE_GRAPHS / "score.onnx")
    client.publish("scorer", [b"12 5000 3 1"])
    client.run("checkpoint", "take", "scorer")
    client.run("reserve", "claim", "--node", "n1")
    client.run("clear-avoid-list", "n1")


def check_groups(client, folder):
    for name in ("durable", "forks", "replicas"):
        wait_group(client, name, health="healthy")
    client.publish("durable", [b"be"])
    assert client.tail("durable", 1, "--from", 3) == [b"3 be"]
    assert client.json("lineage", "forks.0")["verified"]
    wait_daemon(client, "scorer", state="running")
    client.publish("scorer", [b"900 54000 1 850"])
    assert client.tail("scorer", 1, "--from", 2)[0].startswith(b"score 0.99")
    wait_for(lambda: len(client.json("audit")) == 1, "the admin event")


PARTS = {"daemons": (store_daemons, check_daemons), "groups": (store_groups, check_groups)}


def make_sample(cluster, path):
    [node] = cluster.add()
    cluster.keys.issue("n1", "node", *CENTURY)
    cluster.keys.issue("keeper", "operator", *CENTURY)
    cluster.start()
    for store, _ in PARTS.values():
        store(cluster.client(credentials=cluster.folder / "keeper.key"), cluster.folder)
    node.kill()
    (cluster.folder / "parts").write_text(" ".join(PARTS))
    with tarfile.open(path, "w:xz") as archive:
        for name in KEPT:
            archive.add(cluster.folder / name, name,
                        filter=lambda entry: None if entry.name.endswith(".toml") else entry)


def check_sample(cluster):
    cluster.start()
    client = cluster.client(credentials=cluster.folder / "keeper.key")
    for part in (cluster.folder / "parts").read_text().split():
        PARTS[part][1](client, cluster.folder)


@pytest.mark.parametrize("sample", sorted(path.name for path in SAMPLES.iterdir()))
def test_what_a_release_stored_opens_whole(cluster, sample):
    cluster.add()
    with tarfile.open(SAMPLES / sample) as archive:
        archive.extractall(cluster.folder)
    check_sample(cluster)


def test_so_does_what_this_build_stores(cluster, tmp_path):
    """$MESHPLANE_SAMPLE names a file in which to keep it."""
    make_sample(cluster, os.environ.get("MESHPLANE_SAMPLE", tmp_path / "sample.tar.xz"))
    check_sample(cluster)
