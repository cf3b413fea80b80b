"""The level `durable`: what was acknowledged is on disk."""

import pytest

from harness.groups import Load, group, wait_group
from harness.members import BRISK, wait_daemon, wait_member
from harness.storage import give_small_disk, why_no_mounts
from harness.streams import assert_same, counted, numbered, tallied, words
from harness.waiting import wait_for


def segments(node):
    return sorted(node.folder.glob("**/journal*/*"), key=lambda path: int(path.suffix[1:]))


@pytest.mark.parametrize("standbys", [0, 1])
def test_every_node_is_killed_under_load_and_nothing_is_lost(cluster, standbys):
    cluster.up(3, cluster=BRISK, daemons={"journal_bytes": 1 << 20})
    client = cluster.client(transport={"timeout_ms": 2000})
    client.spawn("words", "tally", "n2", "--ack", "durable", "--standbys", standbys)

    with Load(client, "words") as load:
        for _ in range(2):
            for node in cluster.nodes:
                node.kill()
            cluster.start()
            load.wait_progress()
    assert client.show("words")["restarts"] == 0


def test_a_torn_tail_is_cut_off_and_all_that_was_acknowledged_survives(cluster):
    client = cluster.up(1)
    client.spawn("count", "counter", "n1", "--ack", "durable")
    for rounds, tear in enumerate([b"MESHJRNL\1\0\0\0\xff", bytes(5000), b"\xa5" * 31], 1):
        client.publish("count", numbered(100))
        cluster["n1"].kill()
        with segments(cluster["n1"])[-1].open("ab") as file:
            file.write(tear)
        client = cluster.start()
        assert client.tail("count", 100 * rounds) == counted(100 * rounds)
    assert client.counters("n1")["journals_damaged"] == 0


def test_corruption_is_reported_and_never_replayed(cluster):
    client = cluster.up(1)
    client.spawn("words", "tally", "n1", "--ack", "durable")
    for event in (b"first", b"second-needle", b"third"):
        client.publish("words", [event])
    cluster["n1"].kill()
    path = segments(cluster["n1"])[-1]
    damaged = path.read_bytes().replace(b"needle", b"noodle")
    path.write_bytes(damaged)
    client = cluster.start()

    client.wait_counter("n1", "journals_damaged")
    described = wait_group(client, "words", health="dead")
    assert f"{path.name} is corrupt at byte" in described["problem"]
    assert client.show("words")["state"] == "pending" and path.read_bytes() == damaged

    assert client.json("promote", "words", "--accept-loss")["discontinuity"]
    client.publish("words", [b"first", b"second-noodle"])
    assert client.tail("words", 3) == [b"1 first", b"2 first", b"1 second-noodle"]


def test_a_corrupt_journal_is_made_good_by_a_standbys(cluster):
    client = cluster.up(3, cluster=BRISK)
    client.spawn("words", "tally", "n2", "--ack", "durable", "--standbys", 1)
    events = [b"first", b"second-needle", b"third"]
    for event in events:
        client.publish("words", [event])
    for node in cluster.nodes:
        node.kill()
    path = segments(cluster["n2"])[-1]
    path.write_bytes(path.read_bytes().replace(b"needle", b"noodle"))
    client = cluster.start()

    wait_group(client, "words", health="healthy")
    assert client.show("words")["node"] == "n3"
    assert client.tail("words", 3) == tallied(events)


def test_a_durable_daemon_waits_for_its_node_unless_the_loss_is_accepted(cluster):
    client = cluster.up(2, cluster=BRISK)
    for name in ("patient", "urgent"):
        client.spawn(name, "counter", "n2", "--ack", "durable")
        client.publish(name, numbered(3))
    client.spawn("plain", "counter", "n2")
    cluster["n2"].kill()
    wait_daemon(client, "plain", node="n1", state="running")

    assert client.show("patient")["state"] == "pending"
    assert "--accept-loss" in group(client, "patient")["problem"]
    client.run("promote", "urgent", "--accept-loss")
    wait_daemon(client, "urgent", node="n1", state="running")
    cluster["n2"].start()
    wait_member(client, "n2", state="up")
    for name, count in (("patient", 4), ("urgent", 1)):
        client.publish(name, [b""])
        assert client.tail(name, count) == counted(count)
    wait_for(lambda: len({path.stem for path in segments(cluster["n2"])}) == 1, "a removal")


def test_a_checkpoint_trims_the_journal_and_it_follows_a_move_and_goes_with_a_stop(cluster):
    client = cluster.up(2)
    client.spawn("words", "tally", "n1", "--ack", "durable", "--ring", 65536)
    events = [word[:2] for word in words(200_000)]
    client.publish("words", events[:-1])

    def size(node):
        try:
            return sum(path.stat().st_size for path in segments(cluster[node]))
        except FileNotFoundError:
            return size(node)

    assert size("n1") > 1_000_000 and client.counters("n1")["journal_commits"] < 2000
    client.run("checkpoint", "take", "words")
    wait_for(lambda: size("n1") < 300_000, "the journal to be trimmed")

    client.migrate("words", "n2")
    cluster["n2"].kill()
    cluster["n2"].start()
    client.publish("words", events[-1:])
    assert_same(client.tail("words", 100, "--from", len(events) - 99), tallied(events)[-100:])
    wait_for(lambda: not segments(cluster["n1"]), "the old journal to go")
    client.run("stop", "words")
    wait_for(lambda: not segments(cluster["n2"]), "the journal to go")


@pytest.mark.parametrize("end", ["mended", "abandoned"])
def test_a_journal_is_kept_while_its_kind_fails_to_restore(cluster, tmp_path, end):
    client = cluster.up(1, meshos={"backoff_ms": 10, "backoff_max_ms": 100,
                                   "crash_loop_gate_ms": 100})
    fault = tmp_path / "fault"
    client.spawn("daemon", "fragile", "n1", "--ack", "durable", fail="restore", **{"while": fault})
    client.publish("daemon", [b"old"])
    fault.touch()
    cluster["n1"].kill()
    client = cluster.start()
    wait_for(lambda: "as asked" in client.show("daemon").get("problem", ""), "the problem")

    if end == "mended":
        fault.unlink()
    else:
        assert client.json("promote", "daemon", "--accept-loss")["discontinuity"]

    client.publish("daemon", [b"new"])
    expected = [b"old", b"new"] if end == "mended" else [b"new"]
    assert client.tail("daemon", len(expected)) == expected


def test_after_an_import_journals_are_kept_and_an_operator_chooses_among_several(cluster, tmp_path):
    client = cluster.up(2)
    client.spawn("alone", "counter", "n2", "--ack", "durable")
    client.spawn("backed", "counter", "n2", "--ack", "durable", "--standbys", 1)
    wait_group(client, "backed", health="healthy")
    client.run("store", "export", tmp_path / "backup")
    client.run("promote", "backed")
    for name in ("alone", "backed"):
        client.publish(name, numbered(3))
    for node in cluster.nodes:
        node.kill()
    cluster["n1"].config["store"] = {"path": "second.db"}
    client = cluster.start()

    client.run("store", "import", tmp_path / "backup")

    wait_for(lambda: "--accept-loss" in group(client, "backed").get("problem", ""), "the doubt")
    client.run("promote", "backed", "--accept-loss")
    for name in ("alone", "backed"):
        client.publish(name, [b""])
        assert client.tail(name, 1, "--from", 4) == [b"count=4"]


def test_a_move_is_refused_at_once_while_the_journal_cannot_be_written(cluster, root):
    if reason := why_no_mounts():
        pytest.skip(reason)
    give_small_disk(cluster.add(2)[1], "256k")
    client = cluster.start()
    client.spawn("daemon", "echo", "n2", "--ack", "durable")
    publish = client.start("publish", "daemon", input=b"x" * 500_000)
    wait_for(lambda: "No space left" in cluster["n2"].log, "the journal to be stuck")

    assert "No space left" in client.refused("migrate", "daemon", "--to", "n1")
    assert not publish.has_ended()
