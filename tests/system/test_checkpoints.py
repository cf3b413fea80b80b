"""Checkpoints: taking them, their files, coming back from them, and those that are refused."""

import json
import shutil
import signal
import struct

import pytest

from harness.members import BRISK, wait_daemon, wait_member
from harness.storage import (PATIENT, counts_of, damage, flipped, give_small_disk, noise,
                             noisy_events, shared_cluster, shelf, shelved, tally_of, why_no_mounts)
from harness.streams import numbered
from harness.waiting import wait_for

HEADER = struct.Struct("<8sII")
SMALL = 64 << 10  # the max_snapshot_bytes of n3 in the shared cluster


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with shared_cluster(tmp_path_factory) as cluster:
        cluster.add(3, cluster=PATIENT)[2].config["daemons"] = {"max_snapshot_bytes": SMALL}
        cluster.start()
        yield cluster


@pytest.fixture
def client(shared):
    return shared.operator


@pytest.fixture
def file(tmp_path):
    return tmp_path / "saved"


def fill(client, name, events, *flags, node="n2"):
    client.spawn(name, "tally", node, *flags)
    client.publish(name, events)


def take(client, name, *flags):
    return client.json("checkpoint", "take", name, *flags)


def latest(client, name):
    return next((found for found in client.json("checkpoint", "ls") if found["name"] == name), {})


def wait_checkpoint(client, name, seq):
    return wait_for(lambda: (found := latest(client, name)).get("seq") == seq and found,
                    f"a checkpoint of '{name}' at output {seq}")


def layers(checkpoint):
    return {layer["digest"] for layer in checkpoint["layers"]}


def wait_removed(cluster, digests):
    wait_for(lambda: not any(digests & shelved(node, "layers") for node in cluster.nodes),
             "the layers to go")


def split(content):
    """Gives a file's signed manifest, and its layers."""
    end = HEADER.size + HEADER.unpack_from(content)[2]
    return json.loads(content[HEADER.size:end]), content[end:]


def joined(manifest, rest):
    text = json.dumps(manifest).encode()
    return HEADER.pack(b"MESHCKPT", 1, len(text)) + text + rest


def test_later_checkpoints_hold_only_the_changes_until_a_whole_one_replaces_them(shared, client):
    fill(client, "layered", numbered(20_000))
    first = take(client, "layered")
    client.publish("layered", [b"7", b"new"])
    second = take(client, "layered")

    assert [(found["sequence"], found["seq"]) for found in (first, second)] == [
        (1, 20_000), (2, 20_002)]
    whole, changes = second["layers"]
    assert [whole] == first["layers"] and changes["bytes"] < whole["bytes"] / 100
    assert latest(client, "layered") == second and len(second["holders"]) == 2
    for holder in second["holders"]:
        assert layers(second) <= shelved(shared[holder], "layers")

    assert len(take(client, "layered", "--whole")["layers"]) == 1
    wait_removed(shared, layers(second))
    assert [len(take(client, "layered")["layers"]) for _ in range(8)] == [2, 3, 4, 5, 6, 7, 8, 1]


def test_state_is_compressed_only_when_that_pays(client):
    fill(client, "regular", numbered(1000, width=1000))
    fill(client, "random", noisy_events(1000, "random"))

    regular, random = take(client, "regular"), take(client, "random")

    assert regular["stored_bytes"] < regular["bytes"] / 10
    assert 0 < random["stored_bytes"] - random["bytes"] < 100  # the frames' headers


def test_a_file_puts_its_daemon_back_or_spawns_another(shared, client, file):
    events = noisy_events(600, "saved")
    fill(client, "saved", events)
    take(client, "saved")
    client.publish("saved", [b"a", b"a"])
    events += [b"a", b"a"]
    saved = client.json("checkpoint", "save", "saved", file)
    client.publish("saved", [b"a", b"lost"])

    offline = shared.client(seeds=[])
    assert offline.json("checkpoint", "inspect", file) == saved and len(saved["layers"]) == 2
    assert file.stat().st_mode & 0o077 == 0
    twin = client.json("checkpoint", "restore", file, "--as", "twin", "--node", "n1")
    assert twin["node"] == "n1" and twin["origin"] != saved["origin"]
    assert "--as needs a new name" in client.refused("checkpoint", "restore", file, "--as", "saved")
    assert tally_of(client, "saved")[b"lost"] == 1
    back = client.json("checkpoint", "restore", file)
    assert (back["node"], back["origin"], back["seq"]) == ("n2", saved["origin"], len(events))

    for name in ("saved", "twin"):
        assert tally_of(client, name) == counts_of(events)
        assert len(latest(client, name)["holders"]) == 2
        client.publish(name, [b"a"])
        assert client.tail(name, 1) == [b"3 a"]


def test_opaque_state_comes_back_from_a_file_after_its_daemon_was_stopped(client, file):
    client.spawn("opaque", "counter", "n2")
    client.publish("opaque", numbered(5))
    client.run("checkpoint", "save", "opaque", file)
    client.run("stop", "opaque")
    assert latest(client, "opaque") == {}

    client.spawn("opaque", "counter", "n2")
    assert "is another daemon" in client.refused("checkpoint", "restore", file)
    client.run("stop", "opaque")
    client.run("checkpoint", "restore", file)

    client.publish("opaque", [b"one more"])
    assert client.tail("opaque", 1) == [b"count=6"]


def test_periodic_checkpoints_follow_the_input_and_the_daemon(client):
    fill(client, "periodic", numbered(10), "--checkpoint-every", 10)
    first = wait_checkpoint(client, "periodic", 10)
    # Several intervals have passed once another daemon has had as many checkpoints.
    client.spawn("clock", "tally", "n2", "--checkpoint-every", 10)
    for seq in range(1, 4):
        client.publish("clock", [b"tick"])
        wait_checkpoint(client, "clock", seq)
    assert latest(client, "periodic") == first

    client.migrate("periodic", "n1")
    client.publish("periodic", numbered(10))

    moved = wait_checkpoint(client, "periodic", 20)
    assert moved["sequence"] > first["sequence"] and moved["holders"][0] == "n1"


def test_checkpoints_on_demand_wait_their_turn(client):
    fill(client, "wanted", noisy_events(1000, "wanted"))

    takers = [client.start("checkpoint", "take", "wanted", "--whole", "--json") for _ in range(6)]

    assert sorted(json.loads(taker.wait().output)["sequence"] for taker in takers) == [
        1, 2, 3, 4, 5, 6]


def test_a_checkpoint_can_be_saved_while_newer_ones_replace_it(client, file):
    fill(client, "busy", noisy_events(3000, "busy"), "--checkpoint-every", 10)
    publisher = client.publisher("busy")

    for _ in range(3):
        saver = client.start("checkpoint", "save", "busy", file, "--json")
        while not saver.has_ended(within=0.001):
            publisher.send([b"more"])
        assert json.loads(saver.wait().output) == client.json("checkpoint", "inspect", file)

    publisher.finish()
    client.run("stop", "busy")


def test_a_forged_or_truncated_file_is_refused(client, file):
    fill(client, "victim", noisy_events(10, "victim"))
    client.run("checkpoint", "save", "victim", file)
    client.publish("victim", [b"since"])
    before = tally_of(client, "victim"), latest(client, "victim")
    good = file.read_bytes()
    manifest, rest = split(good)
    body = json.dumps(json.loads(manifest["body"]) | {"sequence": 99})

    for content, reason in [
        (b"", "not a file from `meshctl checkpoint save`"),
        (noise(1000, "junk"), "not a file from `meshctl checkpoint save`"),
        (HEADER.pack(b"MESHCKPT", 1, 2**32 - 1), "not a file from `meshctl checkpoint save`"),
        (HEADER.pack(b"MESHCKPT", 2, 0), "it has version 2"),
        (HEADER.pack(b"MESHCKPT", 1, 0), "manifest is malformed"),
        (good[:100], "truncated"),
        (good[:-len(rest)], "truncated"),
        (good[:-1], "truncated"),
        (good + b"x", "more bytes than its manifest lists"),
        (flipped(good, len(good) - 100), "a layer does not match its digest"),
        (joined(manifest | {"body": body}, rest), "its daemon did not sign it"),
    ]:
        file.write_bytes(content)
        for command in ("inspect", "restore"):
            assert reason in client.refused("checkpoint", command, file)
    file.write_bytes(joined(manifest | {"endorsement": manifest["signature"]}, rest))
    assert "forbidden: the checkpoint is forged" in client.refused(
        "checkpoint", "restore", file, "--force")

    assert (tally_of(client, "victim"), latest(client, "victim")) == before


def test_a_file_from_another_cluster_is_refused(client, cluster, file):
    other = cluster.up(1)
    fill(other, "stranger", [b"a"], node="n1")
    other.run("checkpoint", "save", "stranger", file)

    assert "another cluster key" in client.refused("checkpoint", "restore", file)
    assert "not_found" in client.refused("show", "stranger")


def test_an_older_checkpoint_is_refused_after_a_newer_one_unless_forced(client, file):
    fill(client, "stale", [b"a"])
    client.run("checkpoint", "save", "stale", file)
    client.publish("stale", [b"a"])
    newer = take(client, "stale")

    assert "stale: it is number 1 of 'stale', which has reached 2" in client.refused(
        "checkpoint", "restore", file)
    assert tally_of(client, "stale") == {b"a": 2} and latest(client, "stale") == newer

    client.run("checkpoint", "restore", file, "--force")
    assert tally_of(client, "stale") == {b"a": 1} and latest(client, "stale")["sequence"] == 3


def test_a_dropped_checkpoint_stays_refused(client, file):
    fill(client, "dropped", [b"a"])
    take(client, "dropped")
    client.run("checkpoint", "save", "dropped", file)
    client.publish("dropped", [b"a"])
    client.run("store", "export", file.with_name("backup"))
    client.run("checkpoint", "drop", "dropped")

    for words in (["drop", "dropped"], ["save", "dropped", file, "--latest"]):
        assert "not_found: 'dropped' has no checkpoint" in client.refused("checkpoint", *words)
    assert "which was dropped" in client.refused("checkpoint", "restore", file)
    client.run("store", "import", file.with_name("backup"))
    assert latest(client, "dropped") == {}
    after = take(client, "dropped")
    assert after["sequence"] == 3 and len(after["layers"]) == 1
    assert "stale" in client.refused("checkpoint", "restore", file)
    assert tally_of(client, "dropped") == {b"a": 2}


@pytest.mark.parametrize("removal", [["checkpoint", "drop"], ["stop"]], ids=["drop", "stop"])
def test_a_checkpoint_that_arrives_after_a_delete_is_refused(cluster, removal):
    client = cluster.up(2, cluster=PATIENT, transport={"timeout_ms": 100_000})
    fill(client, "late", [b"a"], node="n1")
    first = take(client, "late")
    cluster["n2"].process.freeze()
    try:
        taker = client.start("checkpoint", "take", "late")
        wait_for(lambda: shelved(cluster["n1"], "layers") - layers(first), "the new layer")
        client.run(*removal, "late")
    finally:
        cluster["n2"].process.signal(signal.SIGCONT)

    assert "the checkpoint is stale" in taker.wait(1).errors
    assert client.json("checkpoint", "ls") == []
    wait_for(lambda: not shelved(cluster["n1"], "layers"), "both layers to go")


def test_an_oversized_checkpoint_is_neither_taken_nor_restored(shared, client, file):
    events = noisy_events(100, "large")
    fill(client, "large", events)
    client.run("checkpoint", "save", "large", file)
    fill(client, "growing", [b"a"], node="n3")
    good = take(client, "growing")
    client.publish("growing", events)

    assert "raise max_snapshot_bytes" in client.refused("checkpoint", "take", "growing")
    assert latest(client, "growing") == good
    assert tally_of(client, "growing") == counts_of([b"a"] + events)
    error = client.refused("checkpoint", "restore", file, "--as", "copy", "--node", "n3")
    assert "too_large" in error and f"max_snapshot_bytes of node 'n3', {SMALL}" in error
    assert "not_found" in client.refused("show", "copy")
    # The limit that counts is that of the daemon's node, and not of the one that answers.
    shared.client(via="n3").run("checkpoint", "restore", file, "--as", "copy", "--node", "n1")
    assert tally_of(client, "copy") == counts_of(events)


def test_a_daemon_comes_back_from_its_checkpoint_on_another_node(cluster):
    client = cluster.up(3, cluster=BRISK)
    events = noisy_events(600, "revived") + [b"a"]
    fill(client, "revived", events[:-1])
    take(client, "revived")
    client.publish("revived", events[-1:])
    wait_for(lambda: len(take(client, "revived")["holders"]) == 2, "a second holder")
    client.publish("revived", [b"a", b"since"])
    fill(client, "idle", [b"a"], "--checkpoint-every", 10, node="n1")
    wait_checkpoint(client, "idle", 1)

    cluster["n2"].kill()

    assert wait_daemon(client, "revived", restarts=1, state="running")["node"] != "n2"
    assert tally_of(client, "revived") == counts_of(events)
    client.publish("revived", [b"a"])
    assert client.tail("revived", 1) == [b"2 a"]
    wait_for(lambda: latest(client, "idle")["holders"] == ["n1", "n3"], "a live second holder")


def test_an_idle_daemon_gets_a_second_copy_when_a_node_joins(cluster):
    client = cluster.up(1)
    fill(client, "idle", [b"a"], "--checkpoint-every", 10, node="n1")
    assert wait_checkpoint(client, "idle", 1)["holders"] == ["n1"]

    cluster.up(1)

    wait_for(lambda: latest(client, "idle")["holders"] == ["n1", "n2"], "a second holder")


def test_a_holder_that_returns_with_an_empty_disk_gets_every_layer(cluster):
    client = cluster.up(2, cluster=PATIENT)
    fill(client, "words", noisy_events(100, "base"), node="n1")
    take(client, "words")

    cluster["n2"].stop()
    shutil.rmtree(cluster["n2"].folder / "n2.data")
    client = cluster.start()
    wait_member(client, "n2", state="up", health="healthy")
    client.publish("words", [b"more"])
    second = take(client, "words")

    assert len(layers(second)) == 2 and second["holders"] == ["n1", "n2"]
    assert shelved(cluster["n2"], "layers") == set(layers(second))


def test_running_nodes_keep_their_layers_when_the_store_comes_back_empty(cluster, tmp_path):
    client = cluster.up(2)
    fill(client, "words", [b"a", b"a"], node="n2")
    take(client, "words")
    client.run("store", "export", tmp_path / "backup")

    cluster["n1"].kill()
    shutil.rmtree(cluster["n1"].folder / "n1.data")
    for path in cluster["n1"].folder.glob("store.db*"):
        path.unlink()
    client = cluster.start()
    wait_for(lambda: len(client.json("nodes")) == 2, "n2 to join the new store")
    client.run("store", "import", tmp_path / "backup")

    wait_daemon(client, "words", state="running")
    assert tally_of(client, "words") == {b"a": 2}


def test_after_a_restart_a_damaged_checkpoint_is_repaired_or_waited_for(cluster):
    client = cluster.up(2, cluster=PATIENT)
    events = noisy_events(300, "restarted")
    for name in ("mended", "ruined"):
        fill(client, name, events)
    [mended], [ruined] = layers(take(client, "mended")), layers(take(client, "ruined"))
    for node, digest in [("n2", mended), ("n2", ruined), ("n1", ruined)]:
        damage(shelf(cluster[node], "layers") / digest)

    for node in cluster.nodes:
        node.kill()
    client = cluster.start()

    wait_daemon(client, "mended", restarts=1, state="running")
    assert tally_of(client, "mended") == counts_of(events)
    wait_for(lambda: "is damaged" in client.show("ruined").get("problem", ""), "the reason")
    assert client.show("ruined")["state"] == "starting"
    client.run("checkpoint", "drop", "ruined")
    wait_daemon(client, "ruined", state="running")
    assert tally_of(client, "ruined") == {}


@pytest.mark.parametrize("full", ["n1", "n2"], ids=["owner", "second"])
def test_a_full_disk_keeps_the_last_good_checkpoint(cluster, file, full):
    if reason := why_no_mounts():
        pytest.skip(reason)
    cluster.add(2, cluster=PATIENT)
    give_small_disk(cluster[full], 512 << 10)
    client = cluster.start()
    fill(client, "kept", [b"a"], node="n1")
    good = take(client, "kept")
    events = noisy_events(1000, "kept")
    client.publish("kept", events)

    for _ in range(2):
        error = client.refused("checkpoint", "take", "kept")
        assert error.startswith("limit: ") and f"on node '{full}', the disk is full" in error

    assert latest(client, "kept") == good
    assert tally_of(client, "kept") == counts_of([b"a"] + events)
    wait_for(lambda: all(shelved(node, "layers") == layers(good) and not shelved(node, "drafts")
                         for node in cluster.nodes), "what was written to go")
    client.run("checkpoint", "save", "kept", file, "--latest")
    client.run("checkpoint", "restore", file)
    assert tally_of(client, "kept") == {b"a": 1}


def test_a_full_node_is_passed_over_for_copies_and_restores_nothing(cluster, file):
    if reason := why_no_mounts():
        pytest.skip(reason)
    give_small_disk(cluster.add(2, cluster=PATIENT)[1], 512 << 10)
    client = cluster.start()
    fill(client, "spread", [b"a"], node="n1")
    assert take(client, "spread")["holders"] == ["n1", "n2"]
    events = noisy_events(1000, "spread")
    client.publish("spread", events)
    cluster.up(1, cluster=PATIENT)
    wait_member(client, "n3", health="healthy")

    assert take(client, "spread")["holders"] == ["n1", "n3"]

    client.run("checkpoint", "save", "spread", file, "--latest")
    client.migrate("spread", "n2")
    client.publish("spread", [b"since"])
    assert "on node 'n2', the disk is full" in client.refused("checkpoint", "restore", file)
    assert tally_of(client, "spread") == counts_of([b"a", b"since"] + events)
