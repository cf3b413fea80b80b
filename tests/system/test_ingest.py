"""`[[ingest]]`: plain UDP datagrams as events."""

import signal
import socket

import pytest

from harness.groups import wait_active, wait_group
from harness.members import BRISK, wait_daemon
from harness.node import loopback_address
from harness.streams import numbered
from harness.waiting import wait_for


class Feed:
    """A sender with no key, and the ingest that it sends to."""

    def __init__(self, node, daemon):
        self.node = node
        address = loopback_address()
        node.config.setdefault("ingest", []).append({"address": address, "daemon": daemon})
        host, port = address.split(":")
        self._address = (host, int(port))

    def send(self, events):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            for event in events:
                sender.sendto(event, self._address)


def test_each_datagram_is_an_event_and_what_has_no_daemon_or_is_too_large_is_counted(cluster):
    [node] = cluster.add(workers=2)
    first, second = Feed(node, "first"), Feed(node, "second")
    client = cluster.start()
    first.send([b"early"])
    client.wait_counter("n1", "drop_ingest_no_daemon")
    for name in ("first", "second"):
        client.spawn(name, "echo", "n1", "--worker", 0)
    client.counters("n1")  # by when every worker has heard of them
    events = [b"gauge:1|g", b"", bytes(range(11, 256)), b"x" * 8192]

    first.send([b"x" * 8193, *events])
    second.send([b"other"])

    assert client.tail("first", 4) == events and client.tail("second", 1) == [b"other"]
    counters = client.counters("n1")
    assert (counters["ingested"], counters["drop_oversized_packet"]) == (5, 1)
    client.run("stop", "first")
    first.send([b"late"])
    client.wait_counter("n1", "drop_ingest_no_daemon", 2)


def test_it_follows_its_daemon_through_moves_and_a_failover_with_nothing_doubled(cluster):
    feed = Feed(cluster.add(3, cluster=BRISK)[0], "daemon")
    client = cluster.start()
    client.spawn("daemon", "echo", "n1", "--standbys", 1)
    wait_group(client, "daemon", health="healthy")
    events = numbered(3000)

    for part, target in enumerate(("n2", "n3")):
        move = client.start("migrate", "daemon", "--to", target)
        for sent in range(1000 * part, 1000 * part + 1000, 50):
            feed.send(events[sent:sent + 50])
            client.wait_counter("n1", "ingested", sent + 50)
        move.wait()
        wait_group(client, "daemon", health="healthy")
    cluster["n3"].kill()
    for sent in range(2000, 3000, 100):
        feed.send(events[sent:sent + 100])
        client.wait_counter("n1", "ingested", sent + 100)
    wait_active(client, "daemon", "n3")

    assert client.tail("daemon", 3000) == events
    assert client.stat("daemon", "events") == 3000


def test_its_queue_is_bounded_and_is_dropped_when_the_daemon_loses_its_state(cluster):
    feed = Feed(cluster.add(2, cluster={"unreachable_ms": 600_000})[0], "daemon")
    client = cluster.start()
    client.spawn("daemon", "echo", "n2")
    cluster["n2"].kill()

    def is_full():
        feed.send([b"x" * 8000] * 100)
        return client.counters("n1")["drop_ingest_full"]

    wait_for(is_full, "the queue to fill")
    queued = client.counters("n1")["ingested"]
    assert 1000 < queued < 1100
    cluster["n2"].start()
    wait_daemon(client, "daemon", restarts=1, state="running")
    assert client.wait_counter("n1", "drop_ingest_lost") == queued
    feed.send([b"afresh"])
    assert client.tail("daemon", 1) == [b"afresh"]


def test_a_worker_feeds_the_replica_that_it_has(cluster):
    nodes = cluster.add(2)
    feeds = [Feed(node, "echo") for node in nodes]
    client = cluster.start()
    members = client.json("spawn", "echo", "--kind", "echo", "--replicas", "workers")["members"]

    for feed in feeds:
        client.counters(feed.node.name)
        feed.send([feed.node.name.encode()])

    for member in members:
        assert client.tail(member["name"], 1) == [member["node"].encode()]


def test_what_is_queued_for_a_replica_reaches_it_after_the_worker_turns_to_another(cluster):
    feed = Feed(cluster.add(2, cluster={"unreachable_ms": 600_000})[0], "echo")
    client = cluster.start()
    [first] = client.json("spawn", "echo", "--kind", "echo", "--replicas", 1)["members"]
    if first["node"] != "n2":
        client.run("migrate", first["name"], "--to", "n2")
    client.counters("n1")
    events = numbered(100)

    cluster["n2"].process.freeze()
    feed.send(events)
    client.wait_counter("n1", "ingested", 100)
    client.start("scale", "echo", 2)  # it ends by asking n2 how its member is
    wait_for(lambda: b"echo.1" in client.run("ls").output, "the new member")
    wait_daemon(client, "echo.1", node="n1", state="running")
    client.counters("n1")
    feed.send([b"near"])
    assert client.tail("echo.1", 1) == [b"near"]
    cluster["n2"].process.signal(signal.SIGCONT)

    assert client.tail(first["name"], 100) == events
    assert client.counters("n1")["drop_ingest_lost"] == 0


def test_it_takes_datagrams_from_an_ethdev(cluster, network):
    [node] = cluster.add(ingest=[{"address": "198.18.0.1:8125", "daemon": "daemon"}])
    network.attach(cluster)
    client = cluster.start()
    client.spawn("daemon", "echo")

    network.client.run("bash", "-c", "printf other >/dev/udp/198.18.0.1/8126; "
                       "printf hits:1 >/dev/udp/198.18.0.1/8125")

    assert client.tail("daemon", 1) == [b"hits:1"]
    assert client.counters("n1")["drop_udp_port"] == 1
    node.stop()
    node.config["ingest"][0]["address"] = node.address
    assert "is on a worker's UDP port" in node.fail_to_start()


@pytest.mark.parametrize("ingests, words", [
    ([{"address": "127.0.0.1:9"}], "'daemon'"),
    ([{"address": "0.0.0.0:0", "daemon": "d"}], "from 1 to 65535"),
    ([{"address": "127.0.0.1:9", "daemon": "d"}] * 2, "an earlier [[ingest]] has the address"),
    ([{"address": "192.0.2.1:9", "daemon": "d"}], "Use an address that this machine has"),
])
def test_a_wrong_ingest_is_refused(cluster, ingests, words):
    assert words in cluster.add(ingest=ingests)[0].fail_to_start()
