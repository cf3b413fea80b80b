"""A flood of handshakes and clients that never read. `./run bench abuse` has their cost."""

import json

from handshakes import Flood
from harness.groups import Load
from harness.streams import numbered
from harness.waiting import wait_for
from wire.credentials import Credentials
from wire.handshake import Handshake
from wire.link import CALLS, Link
from wire.session import REQUEST

HANDSHAKES_MAX, CALM, PER_SOCKET = 1024, 64, 8


def test_a_flood_from_one_socket_gets_only_its_ration(cluster):
    client = cluster.up()
    client.spawn("words", "tally")
    with Load(client, "words") as load, Flood(cluster["n1"].address, ["127.0.0.1"], 1) as flood:
        client.wait_counter("n1", "drop_handshake_limit", 2000)
        load.wait_progress()
    assert 0 < flood.responses <= (flood.seconds + 2) * (CALM + PER_SOCKET)


def test_handshakes_that_never_finish_lock_nobody_out(cluster):
    client = cluster.up()
    [node] = cluster.nodes
    client.spawn("words", "tally")
    hosts = [f"127.0.1.{number}" for number in range(1, 4)]
    with Load(client, "words") as load, Flood(node.address, hosts, 64) as flood:
        node.process.wait_for(lambda: flood.responses > 2 * HANDSHAKES_MAX, "a full table")
        for _ in range(5):
            assert client.show("words")["state"] == "running"
        load.wait_progress()
    assert "lost a node" not in node.log


def test_a_subscriber_that_has_stopped_holds_nobody_up(cluster):
    client = cluster.up()
    client.spawn("echo", "echo", "n1", "--ring", 1 << 20)
    frozen = client.subscriber("echo").process.freeze()
    events = numbered(40_000, width=500)
    reader = client.subscriber("echo", "--lossless", "--count", len(events))
    client.publish("echo", events)
    assert reader.finish() == events
    assert not frozen.has_ended()


def test_a_caller_that_never_reads_loses_its_session_and_nothing_else_does(cluster):
    client = cluster.up()
    client.spawn("words", "tally")
    client.spawn("large", "counter", filler="x" * 16000)
    request = json.dumps({"id": 1, "method": "show", "arguments": {"name": "large"}}).encode()
    with Load(client, "words") as load, Link(cluster["n1"].address) as link:
        session = Handshake(link, Credentials(cluster.keys.issue("py", "operator"))).dial()
        connection = session.control

        def call_again():
            for _ in range(200):
                connection.transmit(connection.seal_message(CALLS, REQUEST, request))
            return not client.sessions("n1", "py")

        wait_for(call_again, "the session to end")
        load.wait_progress()
    counters = client.counters("n1")
    assert counters["protocol_errors"] + counters["sessions_timed_out"] == 1
