"""What an operator can ask of a move, and is told about it."""

import re

import pytest

from harness.moves import SLOWEST, failure_of, stories, wait_story
from harness.streams import assert_same, numbered, stream_across_moves, tallied, words
from harness.waiting import wait_for

KEYS = numbered(1000, width=200)  # which take minutes at the slowest rate


def spawn_filled(client, name, node="n1"):
    client.spawn(name, "tally", node)
    client.publish(name, KEYS)


def start_endless_move(client, name, to):
    move = client.start("migrate", name, "--to", to, "--rate", SLOWEST, "--json")
    wait_story(client, name=name, phase="transfer")
    return move


def assert_serves(client, name, node):
    assert client.show(name).items() >= {"node": node, "state": "running"}.items()
    client.publish(name, KEYS)
    assert_same(client.tail(name, 2 * len(KEYS)), tallied(2 * KEYS))


def test_a_target_that_is_short_of_memory_says_so(cluster):
    cluster.add()
    cluster.add(migration={"reserve_bytes": 1 << 40})
    client = cluster.start()
    spawn_filled(client, "a")

    assert "did not accept it: memory:" in client.refused("migrate", "a", "--to", "n2")

    [(phase, failed_in, error)] = stories(client, "phase", "failed_in", "error")
    assert (phase, failed_in) == ("failed", "request") and "reserve_bytes" in error
    assert client.counters("n2")["migrations_rejected"] == 1
    assert_serves(client, "a", "n1")


@pytest.mark.parametrize("limit, reason", [("max_incoming", "queue depth"),
                                           ("max_outgoing", "max_outgoing")])
def test_a_move_is_refused_while_either_queue_is_full(cluster, limit, reason):
    client = cluster.up(2, migration={limit: 1})
    for name in "ab":
        spawn_filled(client, name)
    start_endless_move(client, "a", "n2")

    error = client.refused("migrate", "b", "--to", "n2")
    assert error.startswith("busy:") and reason in error

    client.run("migrate", "a", "--cancel")
    client.migrate("b", "n2")
    assert_serves(client, "b", "n2")


def test_a_cancelled_move_leaves_nothing_over_and_then_succeeds(cluster):
    client = cluster.up(3, daemons={"max_daemons": 1})
    spawn_filled(client, "a", "n2")
    assert "is not moving" in client.refused("migrate", "a", "--cancel")
    assert "--to" in client.run("migrate", "a", "--cancel", "--to", "n3", status=2).errors

    for via in ("n1", "n2", "n3"):
        move = start_endless_move(client, "a", "n3")
        assert cluster.client("client").refused("migrate", "a", "--cancel").startswith("forbidden")
        cancel = cluster.client(via=via).run("migrate", "a", "--cancel")
        assert client.show("a").items() >= {"node": "n2", "epoch": 1, "state": "running"}.items()
        assert cancel.output == b"cancelled the move of a\n"
        assert "it was cancelled" in failure_of(move)

    assert client.migrate("a", "n3")["epoch"] == 2
    assert stories(client, "phase", "failed_in") == 3 * [("failed", "transfer")] + [
        ("complete", None)]
    assert_serves(client, "a", "n3")


def test_a_cancel_wakes_a_daemon_that_was_stopped_to_be_copied(cluster):
    client = cluster.up(2)
    spawn_filled(client, "a")
    publisher = client.publisher("a")
    publisher.send(KEYS[:1])
    client.wait_stat("a", "events", len(KEYS) + 1)
    client.start("migrate", "a", "--to", "n2", "--stop-and-copy", "--rate", SLOWEST)
    wait_story(client, phase="transfer")

    publisher.send(KEYS[1:])
    client.wait_counter("n1", "batches_deferred")
    assert client.stat("a", "events") == len(KEYS) + 1
    client.run("migrate", "a", "--cancel")

    publisher.finish()
    assert_same(client.tail("a", 2 * len(KEYS)), tallied(2 * KEYS))


def test_a_move_goes_on_when_its_meshctl_is_gone(cluster, gate):
    client = cluster.up(2)
    client.spawn("echo", "echo", gate=gate.folder)
    with gate.holding(client, "echo", "n2") as move:
        move.kill()
    wait_story(client, phase="complete")
    assert client.show("echo")["node"] == "n2"


@pytest.mark.parametrize("where", ["flag", "config"])
def test_a_rate_spreads_the_snapshot_out_and_progress_follows_it(cluster, where):
    rate = 500_000
    client = cluster.up(2, migration={"bytes_per_s": rate if where == "config" else SLOWEST})
    spawn_filled(client, "a")

    move = client.run("migrate", "a", "--to", "n2", "--progress",
                      *(("--rate", rate) if where == "flag" else ()))

    lines = re.findall(r"^(\w+): [\d.]+ of [\d.]+ MiB, (\d+)%$", move.errors, re.MULTILINE)
    assert len(lines) == len(move.errors.splitlines())
    phases, percents = zip(*((phase, int(percent)) for phase, percent in lines))
    assert list(dict.fromkeys(phases)) == ["transfer", "restore", "replay", "cutover"]
    assert list(percents) == sorted(percents) and percents[-1] == 100
    assert any(0 < percent < 100 for percent in percents)
    assert move.output.startswith(b"moved a from n1 to n2")
    assert_serves(client, "a", "n2")


def test_a_slow_rate_does_not_count_as_a_stall(cluster):
    """At this rate, a whole chunk would take longer than the target waits for the next."""
    client = cluster.up(2, daemons={"move_phase_ms": 3000})
    spawn_filled(client, "a")
    start_endless_move(client, "a", "n2")
    began = wait_story(client, phase="transfer")["sent_bytes"]

    def has_gone_on():
        [(phase, sent)] = stories(client, "phase", "sent_bytes")
        assert phase == "transfer"
        return sent > began + 3 * SLOWEST

    wait_for(has_gone_on, "the transfer to outlast move_phase_ms")


def test_migrations_lists_running_and_recent_moves_through_any_node(cluster):
    client = cluster.up(3)
    assert client.json("migrations") == []
    spawn_filled(client, "a")
    report = client.migrate("a", "n2")
    client.migrate("a", "n3", "--reason", "maintenance")
    start_endless_move(client, "a", "n1")

    for via in ("n1", "n2", "n3"):
        assert stories(cluster.client(via=via), "from", "to", "reason", "phase",
                       "superposition") == [
            ("n1", "n2", "operator", "complete", "collapsed"),
            ("n2", "n3", "maintenance", "complete", "collapsed"),
            ("n3", "n1", "operator", "transfer", "spreading")]
    first, _, running = client.json("migrations")
    assert first["sent_bytes"] == first["state_bytes"] == report["state_bytes"]
    assert first["pause_us"] == report["pause_us"]
    assert running["sent_bytes"] < running["state_bytes"]
    heading, *rows = map(bytes.split, client.run("migrations").output.splitlines())
    assert heading[:5] == [b"NAME", b"FROM", b"TO", b"REASON", b"PHASE"]
    assert [row[4] for row in rows] == [b"complete", b"complete", b"transfer"]


def test_managed_state_is_exact_however_it_moves_under_load(cluster):
    client = cluster.up(2, workers=2)
    client.spawn("a", "tally", "n1", "--worker", 0)
    events = words(200_000)
    subscriber = client.subscriber("a", "--lossless", "--count", len(events))
    moves = [("a", "--to", node, "--worker", worker, *manner) for node, worker, *manner in [
        ("n2", 0, "--rate", 2_000_000), ("n2", 1, "--rate", 4_000_000),
        ("n1", 1, "--stop-and-copy"), ("n1", 0, "--stop-and-copy"), ("n2", 1)]]

    reports = stream_across_moves(client, "a", events, moves)

    assert [report["epoch"] for report in reports] == [2, 3, 4, 5, 6]
    assert_same(subscriber.finish(), tallied(events))
    count = client.run("state", "a", events[0].decode()).output
    assert count.decode() == f"0x{events.count(events[0]).to_bytes(8, 'little').hex()}\n"
