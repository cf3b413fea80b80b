"""Events that a kind fails on, or crashes on."""

import json

import pytest

from harness.groups import wait_group
from harness.members import BRISK
from harness.waiting import wait_for


def numbered_outputs(events):
    return [b"%d %s" % pair for pair in enumerate(events, 1)]


def wait_listed(client, count, *words):
    return wait_for(lambda: len(listed := client.json("poison", *words)) >= count and listed,
                    f"{count} events to be listed")


def test_an_event_that_fails_is_set_aside_and_listed(cluster):
    client = cluster.up(1)
    client.spawn("once", "touchy")
    client.spawn("thrice", "retrying")
    client.publish("once", [b"a", b"error \x1b[2J\xff" + b"x" * 2000, b"b"])
    client.publish("thrice", [b"flaky", b"error", b"c"])

    assert client.tail("once", 2) == numbered_outputs([b"a", b"b"])
    assert client.tail("thrice", 2) == numbered_outputs([b"flaky", b"c"])
    once, thrice = wait_listed(client, 2)
    assert (once["name"], once["seq"], once["tries"], once["bytes"]) == ("once", 2, 1, 2011)
    assert len(bytes.fromhex(once["payload_hex"])) == 1024 and "as asked" in once["reason"]
    assert (thrice["tries"], bytes.fromhex(thrice["payload_hex"])) == (3, b"error")
    assert b"\x1b" not in client.run("poison").output
    assert "needs the role operator" in cluster.client("client").refused("poison")

    client.run("poison", "once", "--clear")
    assert [event["name"] for event in client.json("poison")] == ["thrice"]
    client.run("stop", "thrice")
    assert client.json("poison") == []


@pytest.mark.parametrize("protection", [("--standbys", 1), ("--standbys", 2), ("--ack", "durable")])
def test_an_event_that_crashes_the_daemon_is_set_aside_and_takes_no_node_down(cluster, protection):
    client = cluster.up(3, meshos={"backoff_ms": 10})
    client.spawn("daemon", "touchy", "n2", *protection)
    client.spawn("neighbour", "counter", "n2")
    reader = client.subscriber("daemon", "--lossless", "--count", 3)

    report = client.json("publish", "daemon", input=b"a\nsegfault\nb\nabort\nc\n")

    assert (report["events"], report["discontinuities"]) == (5, 0)
    assert reader.finish() == numbered_outputs([b"a", b"b", b"c"])
    listed = wait_listed(client, 2, "daemon")
    assert [bytes.fromhex(event["payload_hex"]) for event in listed] == [b"segfault", b"abort"]
    assert "SIGSEGV" in listed[0]["reason"] and all(event["tries"] <= 2 for event in listed)
    wait_group(client, "daemon", health="healthy")
    assert client.show("neighbour")["restarts"] == 0


def test_a_daemon_with_no_copy_starts_again_after_a_crash_and_says_so(cluster):
    client = cluster.up(1)
    client.spawn("daemon", "touchy")

    report = client.json("publish", "daemon", input=b"segfault\na\n")

    assert report["discontinuities"] >= 1
    assert client.tail("daemon", 1) == [b"1 a"]
    assert wait_listed(client, 1)[0]["tries"] == 2


def test_an_event_that_ends_the_whole_process_is_set_aside_after_bounded_tries(cluster):
    cluster.up(2, cluster=BRISK)
    client = cluster.client(transport={"timeout_ms": 2000})
    client.spawn("daemon", "touchy", "n2", "--ack", "durable")
    client.publish("daemon", [b"a"])
    publish = client.start("publish", "daemon", "--json", input=b"exit\nb\n")
    node = cluster["n2"]

    while wait_for(lambda: node.process.has_ended() or publish.has_ended(), "an end"):
        if publish.has_ended():
            break
        node.wait_exit(3)
        assert len(node.runs) <= 3
        node.launch()

    assert json.loads(publish.wait().output)["discontinuities"] == 0
    assert client.tail("daemon", 2) == numbered_outputs([b"a", b"b"])
    assert "process ended" in wait_listed(client, 1)[0]["reason"]


def test_an_heir_waits_for_a_standby_so_an_event_that_ends_processes_takes_not_every_copy(cluster):
    cluster.up(4, cluster=BRISK)
    client = cluster.client(transport={"timeout_ms": 2000})
    client.run("cordon", "n1")  # which has the store
    client.spawn("daemon", "touchy", "n2", "--standbys", 1)
    wait_group(client, "daemon", health="healthy")
    client.publish("daemon", [b"a"])
    publish = client.start("publish", "daemon", "--json", input=b"exit\nb\n")

    def has_ended():
        for node in cluster.nodes[1:]:
            if node.process.has_ended():
                node.wait_exit(3)
                node.start()
        return publish.has_ended()

    wait_for(has_ended, "the events to be acknowledged")

    assert json.loads(publish.wait().output)["discontinuities"] == 0
    assert client.tail("daemon", 2) == numbered_outputs([b"a", b"b"])


def test_a_crash_while_a_daemon_is_freed_takes_no_node_down(cluster):
    client = cluster.up(1)
    client.spawn("daemon", "fragile", fail="destroy")
    client.run("stop", "daemon")

    client.spawn("daemon", "echo")
    client.publish("daemon", [b"a"])
    assert client.tail("daemon", 1) == [b"a"]
