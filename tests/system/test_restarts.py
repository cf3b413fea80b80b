"""Nodes that go away and come back, the store's among them."""

import sqlite3

import pytest

from harness.streams import assert_same, counted, numbered, stream_across_moves, tallied, words
from harness.waiting import wait_for

# A test that waited for an old incarnation to time out would miss its own deadline.
PATIENT = {"timeout_ms": 3_600_000}


@pytest.mark.parametrize("victim", ["n2", "n3"], ids=["memif-server", "memif-client"])
def test_a_restarted_peer_is_not_waited_for_and_memif_is_used_again(cluster, victim):
    client = cluster.up(3, link="memif", transport=PATIENT)
    survivor = "n3" if victim == "n2" else "n2"
    client.spawn("words", "tally", survivor)
    events = words(50_000)

    cluster[victim].kill()
    cluster[victim].start()

    stream_across_moves(client, "words", events,
                        [("words", "--to", victim), ("words", "--to", survivor)])
    assert_same(client.tail("words", len(events)), tallied(events))
    cluster.wait_for_memif()
    wait_for(lambda: all(session["address"].startswith("198.18.")
                         for session in client.sessions(survivor, victim)), "only memif sessions")


def test_a_client_does_not_wait_for_a_restarted_node(cluster):
    cluster.up(2, transport=PATIENT)
    client = cluster.client(transport=PATIENT)
    client.spawn("count", "counter", "n2")
    publisher = client.publisher("count")
    client.wait_stat("count", "producers", 1)

    cluster["n2"].kill()
    cluster["n2"].start()
    publisher.send([b"to a daemon that has started again"])

    publisher.finish()
    assert "discontinuity: 'count'" in publisher.process.errors


def test_a_client_goes_through_whichever_seed_is_alive(cluster):
    cluster.up(2)
    client = cluster.client(seeds=[cluster["n2"].address, cluster["n1"].address])
    client.spawn("count", "counter", "n1")
    publisher = client.publisher("count")
    client.wait_stat("count", "producers", 1)

    cluster["n2"].kill()

    publisher.send(numbered(10))
    publisher.finish()
    assert client.tail("count", 10) == counted(10)


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_without_the_store_events_flow_and_changes_are_refused(cluster, end):
    cluster.up(3, transport={"timeout_ms": 2000})
    client = cluster.client(via="n2")
    client.spawn("a", "echo", "n2")
    client.spawn("b", "counter", "n3")
    client.run("connect", "a", "b")
    early = client.publisher("a")
    client.wait_stat("a", "producers", 1)

    getattr(cluster["n1"], end)()

    assert "the store is unreachable" in client.refused("stop", "b")  # before n2 can know that
    early.send(numbered(100))
    early.finish()
    client.publish("a", numbered(100))
    assert client.tail("b", 200) == counted(200)
    for change in (("spawn", "c", "--kind", "echo"), ("stop", "a"), ("migrate", "a", "--to", "n3"),
                   ("disconnect", "a", "b")):
        assert "the store is unreachable" in client.refused(*change)
    assert "the store is unreachable" in client.run("ls").errors
    assert [daemon["name"] for daemon in client.json("ls")] == ["a", "b"]


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_the_store_survives_a_restart_of_its_node(cluster, end):
    client = cluster.up(3)
    client.spawn("count", "counter", "n2")
    client.migrate("count", "n3")
    client.publish("count", numbered(5))
    before = client.json("ls")

    getattr(cluster["n1"], end)()
    cluster["n1"].start()

    assert client.json("ls") == before
    for node in ("n2", "n3"):
        wait_for(lambda: "reached the store" in cluster[node].log, f"{node} to reach the store")
    assert client.migrate("count", "n1")["epoch"] == 3
    client.publish("count", numbered(5))
    assert client.tail("count", 10) == counted(10)


def test_a_move_that_loses_the_store_ends_and_is_recorded_later(cluster, gate):
    cluster.up(3)
    client = cluster.client(via="n2")
    client.spawn("echo", "echo", "n2", gate=gate.folder)
    publisher = client.publisher("echo")
    publisher.send([b"before"])
    client.wait_stat("echo", "events", 1)

    with gate.holding(client, "echo", "n3") as move:
        cluster["n1"].stop()
    client.wait_counter("n2", "flows_redirected")
    publisher.send([b"redirected"])
    publisher.finish()
    client.publish("echo", [b"from a stale directory"])
    assert client.tail("echo", 3) == [b"before", b"redirected", b"from a stale directory"]

    cluster["n1"].start()
    move.wait(None)  # it may have given up on the store by now
    wait_for(lambda: client.show("echo")["epoch"] == 2, "the move to be recorded")
    assert client.show("echo").items() >= {"node": "n3", "state": "running", "seq": 3}.items()


def test_a_node_waits_for_a_store_that_starts_later(cluster):
    store, early = cluster.add(2)
    early.launch()
    early.process.wait_for(lambda: "cannot reach the store" in early.log, "the warning")
    assert early.process.output == b""
    store.start()
    early.wait_ready()


def test_a_store_file_that_is_not_ours_is_left_alone(cluster):
    [node] = cluster.add()
    path = node.folder / "store.db"
    node.start()
    node.stop()

    database = sqlite3.connect(path)
    database.execute("PRAGMA user_version = 99")
    database.close()
    assert "version 99" in node.fail_to_start()

    path.write_bytes(b"precious notes " * 100)
    assert "cannot open the store" in node.fail_to_start()
    assert path.read_bytes() == b"precious notes " * 100
