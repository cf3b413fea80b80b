"""Moves: who may orchestrate one, what is replayed, and what a failed one leaves behind."""

import json
import time

import pytest

from harness.streams import assert_same, numbered, stream_across_moves, tallied, words
from harness.waiting import wait_for


def assert_settled(client, name, node, epoch):
    shown = client.show(name)
    assert (shown["node"], shown["epoch"], shown["state"]) == (node, epoch, "running")


def failure_of(move):
    return json.loads(move.wait(1).output)["error"]["message"]


@pytest.mark.parametrize("orchestrator", ["n2", "n3", "n1"], ids=["source", "target", "third"])
def test_any_node_may_orchestrate(cluster, orchestrator):
    cluster.up(3)
    client = cluster.client(via=orchestrator)
    origin = client.spawn("words", "tally", "n2")["origin"]
    events = words(50_000)

    [report] = stream_across_moves(client, "words", events, [("words", "--to", "n3")])

    assert (report["from"], report["to"]) == ("n2", "n3")
    assert_settled(client, "words", "n3", 2)
    assert client.show("words")["origin"] == origin
    assert_same(client.tail("words", len(events)), tallied(events))


def test_a_daemon_moves_between_two_workers_of_one_node(cluster):
    client = cluster.up(workers=2)
    client.spawn("words", "tally", "n1", "--worker", 0)
    events = words(50_000)

    moves = [("words", "--worker", worker) for worker in (1, 0, 1)]
    reports = stream_across_moves(client, "words", events, moves)

    assert [(report["to"], report["worker"]) for report in reports] == [
        ("n1", 1), ("n1", 0), ("n1", 1)]
    assert_same(client.tail("words", len(events)), tallied(events))


def test_many_daemons_move_at_once_in_both_directions(cluster):
    client = cluster.up(2, link="memif", workers=2)
    events = words(50_000)
    routes = {f"d{number}": ("n1", "n2")[::1 if number % 2 else -1] for number in range(8)}
    for name, (source, _) in routes.items():
        client.spawn(name, "tally", source)
        client.publish(name, events[:-100])

    for move in [client.start("migrate", name, "--to", to) for name, (_, to) in routes.items()]:
        move.wait()

    for name, (_, target) in routes.items():
        assert_settled(client, name, target, 2)
        client.publish(name, events[-100:])
        assert client.tail(name, 100, "--from", len(events) - 99) == tallied(events)[-100:]


def test_the_source_serves_until_cutover_and_replay_is_exact(cluster, gate):
    """Inputs give from no output to nine, and come from producers that join and leave meanwhile."""
    client = cluster.up(2)
    client.spawn("repeat", "repeat", gate=gate.folder)
    streams = [numbered(2000, b"%d:" % producer) for producer in range(5)]
    expected = [event for events in streams for event in events for _ in range(event[-1] - 48)]
    staying = client.publisher("repeat")
    client.publish("repeat", streams[0])

    with gate.holding(client, "repeat", "n2") as move:
        for events in streams[1:4]:
            client.publish("repeat", events)
        assert client.show("repeat")["state"] == "moving"
        assert client.refused("migrate", "repeat", "--to", "n2").startswith("busy:")
    move.wait()
    staying.send(streams[4])
    staying.finish()

    assert_same(client.tail("repeat", len(expected)), expected)
    assert client.stat("repeat", "events") == 10_000


def test_the_largest_events_replay_too(cluster, gate):
    client = cluster.up(2, link="memif")
    client.spawn("echo", "echo", "n1", "--ring", 65536, gate=gate.folder)
    events = numbered(20, width=1 << 20)
    subscriber = client.subscriber("echo", "--lossless", "--count", len(events))
    with gate.holding(client, "echo", "n2") as move:
        client.publish("echo", events[:10])
    client.publish("echo", events[10:])
    move.wait()
    assert_same(subscriber.finish(), events)


def test_time_random_numbers_and_timers_replay_exactly(cluster, gate):
    client = cluster.up(2)
    started = time.time_ns()
    client.spawn("dice", "dice", gate=gate.folder)
    subscriber = client.subscriber("dice", "--lossless")
    client.publish("dice", numbered(100))

    def let_timers_fire():
        client.wait_stat("dice", "timers_fired", client.stat("dice", "timers_fired") + 10)

    with gate.holding(client, "dice", "n2") as move:
        client.publish("dice", numbered(100))
        let_timers_fire()
    move.wait()
    let_timers_fire()

    outputs = client.tail("dice", client.show("dice")["seq"])
    wait_for(lambda: subscriber.process.output.count(b"\n") >= len(outputs), "the live outputs")
    assert subscriber.process.output.split(b"\n")[:len(outputs)] == outputs
    causes, times, rolls = zip(*map(bytes.split, outputs))
    assert set(causes) == {b"event", b"timer"}
    assert list(times) == sorted(times)
    assert started - 10**9 < int(times[0]) and int(times[-1]) < time.time_ns() + 10**9
    assert len(set(rolls)) == len(rolls)


def test_a_kind_that_is_not_deterministic_is_caught(cluster, gate):
    client = cluster.up(2, daemons={"max_daemons": 1})
    client.spawn("erratic", "erratic", gate=gate.folder)
    publisher = client.publisher("erratic")

    with gate.holding(client, "erratic", "n2") as move:
        publisher.send([b"during"])
        client.wait_stat("erratic", "events", 1)
    assert "not deterministic" in failure_of(move)

    assert_settled(client, "erratic", "n1", 1)
    publisher.send([b"after"])
    publisher.finish()
    pid = cluster["n1"].process.pid
    assert client.tail("erratic", 2) == [b"%d during" % pid, b"%d after" % pid]
    # With nothing to replay it moves, which shows that the target's one place is free again.
    assert client.migrate("erratic", "n2")["epoch"] == 2


def test_a_kind_that_says_it_is_not_deterministic_is_stopped_and_copied(cluster, gate):
    client = cluster.up(2)
    client.spawn("flagged", "flagged", gate=gate.folder)
    publisher = client.publisher("flagged")
    publisher.send([b"before"])
    client.wait_stat("flagged", "events", 1)

    with gate.holding(client, "flagged", "n2") as move:
        publisher.send([b"during"])
        client.wait_counter("n1", "batches_deferred")
        newcomer = client.start("publish", "flagged", input=b"during\n")
        assert client.stat("flagged", "events") == 1
    move.wait()
    publisher.finish()
    newcomer.wait()

    source, target = (node.process.pid for node in cluster.nodes)
    assert client.tail("flagged", 3) == [b"%d before" % source] + 2 * [b"%d during" % target]


@pytest.mark.parametrize("function", ["snapshot", "restore"])
def test_a_kind_that_fails_in_a_move_stays_and_serves(cluster, function):
    client = cluster.up(2)
    client.spawn("fragile", "fragile", fail=function)
    for attempt in (b"first", b"second"):
        error = client.refused("migrate", "fragile", "--to", "n2")
        assert f"its {function}() failed: as asked" in error
        assert_settled(client, "fragile", "n1", 1)
        client.publish("fragile", [attempt])
    assert client.tail("fragile", 2) == [b"first", b"second"]


@pytest.mark.parametrize("node", ["n1", "n2"], ids=["source", "target"])
def test_a_snapshot_over_either_limit_is_refused(cluster, node):
    cluster.add(2)
    cluster[node].config["daemons"] = {"max_snapshot_bytes": 10_000}
    client = cluster.start()
    client.spawn("words", "tally")
    client.publish("words", words(50_000))
    assert "max_snapshot_bytes" in client.refused("migrate", "words", "--to", "n2")
    assert_settled(client, "words", "n1", 1)
    client.publish("words", [b"more"])


def test_a_move_is_refused_for_a_missing_kind_or_an_unmet_requirement(cluster):
    source, bare, untagged = cluster.add(3, tags=["gpu", "zone.a"])
    bare.config["plugins"] = []
    untagged.config["tags"] = ["zone.a"]
    client = cluster.start()
    client.spawn("picky", "picky")
    client.spawn("count", "counter", "n1", "--require", "gpu")

    assert "unknown kind 'counter'" in client.refused("migrate", "count", "--to", "n2")
    for name in ("picky", "count"):
        assert "lacks the tag 'gpu'" in client.refused("migrate", name, "--to", "n3")
        client.refused("migrate", name)
        assert_settled(client, name, "n1", 1)
    assert "already" in client.refused("migrate", "count", "--to", "n1")
    assert client.refused("migrate", "count", "--to", "n9").startswith("not_found:")
    assert client.refused("migrate", "nobody").startswith("not_found:")


@pytest.mark.parametrize("link, restart_at_once", [("socket", False), ("memif", True)])
def test_the_daemon_survives_its_target_being_killed(cluster, gate, link, restart_at_once):
    timeout_ms = 600_000 if restart_at_once else 3000
    client = cluster.up(2, link=link, transport={"timeout_ms": timeout_ms},
                        daemons={"move_phase_ms": 600_000})
    client.spawn("echo", "echo", gate=gate.folder)
    events = numbered(4000)
    subscriber = client.subscriber("echo", "--lossless", "--count", len(events))
    publisher = client.publisher("echo")
    publisher.send(events[:1000])

    with gate.holding(client, "echo", "n2") as move:
        publisher.send(events[1000:2000])
        cluster["n2"].kill()
    if restart_at_once:
        cluster["n2"].start()
    assert "the move of 'echo' failed" in failure_of(move)

    assert_settled(client, "echo", "n1", 1)
    publisher.send(events[2000:3000])
    client.wait_stat("echo", "events", 3000)
    if not restart_at_once:
        cluster["n2"].start()
    assert client.migrate("echo", "n2")["epoch"] == 2
    publisher.send(events[3000:])
    publisher.finish()
    assert_same(subscriber.finish(), events)


def test_a_phase_that_stalls_ends_the_move(cluster, gate):
    source, _ = cluster.add(2)
    source.config["daemons"] = {"move_phase_ms": 2000}
    client = cluster.start()
    client.spawn("echo", "echo", gate=gate.folder)

    with gate.holding(client, "echo", "n2") as move:
        assert "restore phase took longer" in failure_of(move)
        client.publish("echo", [b"still here"])

    assert client.migrate("echo", "n2")["epoch"] == 2
    assert client.tail("echo", 1) == [b"still here"]


def test_the_daemon_survives_its_orchestrator_being_killed(cluster, gate):
    client = cluster.up(3)
    client.spawn("echo", "echo", gate=gate.folder)
    client.publish("echo", [b"kept"])

    with gate.holding(cluster.client(via="n3"), "echo", "n2") as move:
        cluster["n3"].kill()
        cluster["n3"].start()
        move.wait(1)
        wait_for(lambda: client.show("echo")["state"] == "running", "the move to be undone")

    assert client.migrate("echo", "n2")["epoch"] == 2
    assert client.tail("echo", 1) == [b"kept"]


def test_a_daemon_may_be_stopped_while_it_moves(cluster, gate):
    client = cluster.up(2, daemons={"max_daemons": 1})
    client.spawn("echo", "echo", gate=gate.folder)
    with gate.holding(client, "echo", "n2") as move:
        client.run("stop", "echo")
        assert "it was stopped" in failure_of(move)
    assert client.json("ls") == []
    client.spawn("one", "echo", "n1")
    client.spawn("other", "echo", "n2")
