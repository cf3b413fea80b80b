"""`meshctl blob`: files under their digests, which nodes fetch from one another and verify."""

import os
import resource

import pytest

from harness.members import wait_daemon
from harness.storage import (PATIENT, damage, digest_of, give_small_disk, noise, shared_cluster,
                             shelf, shelved, why_no_mounts)
from harness.waiting import wait_for

SLICE = 256 << 10


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with shared_cluster(tmp_path_factory) as cluster:
        cluster.up(3, cluster=PATIENT)
        yield cluster


@pytest.fixture
def client(shared):
    return shared.operator


def put(client, content, node):
    digest = client.run("blob", "put", "/dev/stdin", "--node", node, input=content).output
    assert digest.decode() == digest_of(content) + "\n"
    return digest_of(content)


def get(client, digest, node):
    return client.run("blob", "get", digest, "--node", node).output


def listed(client, digest):
    return next((blob for blob in client.json("blob", "ls") if blob["digest"] == digest), None)


@pytest.mark.parametrize("size", [0, 1, SLICE, 17 * SLICE + 1])
def test_a_blob_is_fetched_from_a_peer_which_makes_a_second_holder(shared, client, tmp_path, size):
    content = noise(size, "fetched")
    digest = put(client, content, "n2")
    assert put(client, content, "n2") == digest
    assert listed(client, digest) == {"digest": digest, "bytes": size, "holders": ["n2"]}

    client.run("blob", "get", digest.upper(), tmp_path / "copy", "--node", "n3")

    assert (tmp_path / "copy").read_bytes() == content
    assert (shelf(shared["n3"], "blobs") / digest).read_bytes() == content
    assert listed(client, digest)["holders"] == ["n2", "n3"]


@pytest.mark.parametrize("harm", [damage, os.unlink, lambda path: os.truncate(path, SLICE)],
                         ids=["flipped", "deleted", "truncated"])
def test_a_bad_copy_is_passed_over_and_then_repaired(shared, client, request, harm):
    content = noise(2 * SLICE + 5, request.node.name)
    digest = put(client, content, "n2")
    get(client, digest, "n3")
    harm(shelf(shared["n2"], "blobs") / digest)

    assert get(client, digest, "n1") == content
    assert get(client, digest, "n2") == content
    assert (shelf(shared["n2"], "blobs") / digest).read_bytes() == content


def test_a_blob_with_no_good_copy_is_not_served_until_it_is_put_again(shared, client, tmp_path):
    content = noise(SLICE + 5, "lost")
    digest = put(client, content, "n2")
    damage(shelf(shared["n2"], "blobs") / digest)
    (tmp_path / "copy").write_bytes(b"before")

    assert "no node in reach has a good copy" in client.refused(
        "blob", "get", digest, tmp_path / "copy", "--node", "n2")
    attempt = client.run("blob", "get", digest, "--node", "n3", status=1)

    assert attempt.output == b"" and "the copy on node 'n2' is damaged" in attempt.errors
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"before"]
    assert digest not in shelved(shared["n3"], "blobs")
    wait_for(lambda: not shelved(shared["n3"], "drafts"), "the draft to go")
    assert get(client, put(client, content, "n2"), "n3") == content


def test_a_removed_blob_leaves_every_disk(shared, client, tmp_path):
    digest = put(client, b"short-lived", "n2")
    get(client, digest, "n3")

    client.run("blob", "rm", digest)

    wait_for(lambda: all(digest not in shelved(node, "blobs") for node in shared.nodes),
             "the files to go")
    assert listed(client, digest) is None
    for words in (["rm", digest], ["get", digest, tmp_path / "copy"]):
        assert f"not_found: there is no blob {digest}" in client.refused("blob", *words)
    assert get(client, put(client, b"short-lived", "n3"), "n1") == b"short-lived"


def test_bad_requests_are_refused_with_the_reason(shared, client, tmp_path):
    digest = put(client, b"wanted", "n1")
    os.mkfifo(tmp_path / "pipe")

    for bad in ("abc", "../" * 21 + "x", digest + "00"):
        assert "64 hexadecimal digits" in client.run("blob", "get", bad, status=2).errors
    assert "No such file" in client.refused("blob", "put", tmp_path / "absent")
    assert "Is a directory" in client.refused("blob", "put", tmp_path)
    assert "no node named 'n9'" in client.refused("blob", "put", __file__, "--node", "n9")
    assert "not a plain file" in client.refused("blob", "get", digest, tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()
    assert "forbidden" in shared.client("client").refused("blob", "rm", digest)
    assert "a blob's digest is 64" in client.refused("spawn", "x", "--kind", "echo", "--blob", "ab")


def test_a_blob_outlasts_a_restart_and_draws_the_daemon_that_names_it(cluster):
    client = cluster.up(2, migration={"interval_ms": 100, "cooldown_ms": 0})
    digest = put(client, b"a model", "n2")
    (shelf(cluster["n2"], "drafts") / "0x00000000000000ab").write_bytes(b"half of a blob")
    cluster["n2"].kill()
    cluster["n2"].start()
    assert shelved(cluster["n2"], "drafts") == set()
    assert get(cluster.client(via="n2"), digest, "n2") == b"a model"

    client.spawn("near", "tally", "n1", "--blob", digest)

    assert wait_daemon(client, "near", node="n2", state="running")["restarts"] == 0


@pytest.mark.parametrize("limit", ["disk", "file size"])
def test_a_node_with_no_room_says_so_and_goes_on(cluster, limit):
    _, small = cluster.add(2)
    if limit == "disk":
        if reason := why_no_mounts():
            pytest.skip(reason)
        give_small_disk(small, 4 * SLICE)
    client = cluster.start()
    if limit == "file size":
        resource.prlimit(small.process.pid, resource.RLIMIT_FSIZE, (4 * SLICE, 4 * SLICE))
    big = noise(5 * SLICE, "big")
    digest = put(client, big, "n1")

    for words in (["put", "/dev/stdin"], ["get", digest, cluster.folder / "copy"]):
        error = client.refused("blob", *words, "--node", "n2", input=big)
        assert "on node 'n2'" in error
        assert ("the disk is full" if limit == "disk" else "File too large") in error

    wait_for(lambda: not shelved(small, "drafts"), "the drafts to go")
    assert listed(client, digest)["holders"] == ["n1"]
    assert get(client, put(client, big[:3 * SLICE], "n2"), "n1") == big[:3 * SLICE]
