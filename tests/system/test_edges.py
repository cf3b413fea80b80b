"""Edges, which feed one daemon's outputs to another."""

import pytest

from harness.client import to_lines
from harness.streams import assert_same, numbered, stream_across_moves, tallied, words
from harness.waiting import wait_for


def test_a_pipeline_crosses_workers_and_nodes(cluster):
    client = cluster.up(2, link="memif", workers=2)
    seats = {"a": ("n1", 0), "b": ("n1", 0), "c": ("n1", 1), "d": ("n2", 1)}
    origins = {name: client.spawn(name, "echo", node, "--worker", worker)["origin"]
               for name, (node, worker) in seats.items()}
    for edge in ("ab", "bc", "cd"):
        assert client.json("connect", *edge) == dict(zip(("from", "to"), edge))
    events = numbered(50_000) + [b"", b"x" * (1 << 20)]

    client.publish("a", events)

    assert_same(client.tail("d", len(events)), events)
    assert client.show("c")["edges"] == ["d"]
    assert client.show("d")["stats"]["horizon"] == [{"origin": origins["c"], "seq": len(events)}]
    assert client.show("a")["stats"]["horizon"] == []


@pytest.mark.parametrize("movers", ["aaaa", "bbbb", "abab"])
def test_an_edge_loses_nothing_when_its_ends_move_under_load(cluster, movers):
    client = cluster.up(3, workers=2)
    origin = client.spawn("a", "echo", "n1", "--ring", 65536)["origin"]
    client.spawn("b", "tally", "n2")
    client.run("connect", "a", "b")
    events = words(200_000)
    subscriber = client.subscriber("b", "--lossless", "--count", len(events))
    seats = [("n3", 1), ("n1", 1), ("n2", 0), ("n2", 1)]

    stream_across_moves(client, "a", events, [(name, "--to", node, "--worker", worker)
                                              for name, (node, worker) in zip(movers, seats)])

    assert_same(subscriber.finish(), tallied(events))
    client.migrate("b", "n3")
    assert client.stat("b", "horizon") == [{"origin": origin, "seq": len(events)}]


def test_backpressure_crosses_an_edge_and_survives_both_ends_moving(cluster):
    client = cluster.up(2)
    client.spawn("a", "echo", "n1", "--ring", 65536)
    client.spawn("b", "echo", "n2", "--ring", 65536)
    client.run("connect", "a", "b")
    events = numbered(30_000, width=500)
    slow = client.subscriber("b", "--lossless", "--count", len(events), stalled=True)
    publish = client.start("publish", "a", input=to_lines(events))

    client.wait_stat("b", "held_back", 1)
    client.wait_stat("a", "held_back", 1)
    client.migrate("a", "n2")
    client.migrate("b", "n1")
    assert not publish.has_ended()

    assert_same(slow.finish(), events)
    publish.wait()


def test_edges_fan_out_and_in(cluster):
    client = cluster.up(2)
    for name, node in zip("abcd", 2 * ["n1", "n2"]):
        client.spawn(name, "echo", node)
    for edge in ("ab", "ac", "bd", "cd"):
        client.run("connect", *edge)
    client.publish("a", numbered(1000))
    assert sorted(client.tail("d", 2000)) == sorted(2 * numbered(1000))
    assert [entry["seq"] for entry in client.stat("d", "horizon")] == [1000, 1000]


def test_a_cycle_is_refused(cluster):
    client = cluster.up()
    for name in "abc":
        client.spawn(name, "echo")
    client.run("connect", "a", "b")
    client.run("connect", "b", "c")
    for edge in ("aa", "ba", "ca"):
        assert "would close a cycle" in client.refused("connect", *edge)
    assert client.refused("connect", "a", "b").startswith("exists:")
    assert client.refused("connect", "a", "nobody").startswith("not_found:")
    assert client.show("c")["edges"] == []


def test_an_edge_carries_only_what_is_emitted_while_it_exists(cluster):
    client = cluster.up(2)
    client.spawn("a", "echo", "n1")
    client.spawn("b", "echo", "n2")
    client.publish("a", [b"before"])
    client.run("connect", "a", "b")
    client.publish("a", [b"first"])
    client.wait_stat("b", "events", 1)

    client.run("disconnect", "a", "b")
    assert client.refused("disconnect", "a", "b").startswith("not_found:")
    client.publish("a", [b"between"])
    client.run("connect", "a", "b")
    client.publish("a", [b"second"])

    assert client.tail("b", 2) == [b"first", b"second"]


def test_stopping_a_daemon_frees_the_one_that_fed_it(cluster):
    client = cluster.up(2)
    client.spawn("a", "echo", "n1", "--ring", 65536)
    client.spawn("b", "echo", "n2", "--ring", 65536)
    client.run("connect", "a", "b")
    client.subscriber("b", "--lossless", stalled=True)
    publish = client.start("publish", "a", input=to_lines(numbered(30_000, width=500)))
    client.wait_stat("a", "held_back", 1)

    client.run("stop", "b")

    publish.wait()
    wait_for(lambda: client.show("a")["edges"] == [], "the edge to go")
