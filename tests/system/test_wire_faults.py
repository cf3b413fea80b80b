"""Packets that a sound client never sends. Each gets its counter, and the node goes on."""

import json
import struct
import time

import pytest

from harness.keys import Keys
from wire import flows
from wire.credentials import Credentials
from wire.handshake import EXPIRED, REFUSED, WRONG_CLUSTER, Handshake, Refusal
from wire.link import (CALLS, COOKIE, DATA, EVENTS, INITIATE, MIGRATION, PING, RESET, RESPOND,
                       Link)


@pytest.fixture
def client(cluster):
    """The operator of one node, with the daemon `echo`. Both must still serve after the test."""
    operator = cluster.up(workers=2)
    operator.spawn("echo", "echo", "n1", "--worker", 0)
    yield operator
    subscriber = operator.subscriber("echo", "--from", "next", "--count", 1)
    operator.publish("echo", [b"still serving"])
    assert subscriber.finish() == [b"still serving"]


@pytest.fixture
def link(cluster, client):
    with Link(cluster["n1"].address) as made:
        yield made


@pytest.fixture
def credentials(cluster):
    return Credentials(cluster.keys.issue("py", "client"))


@pytest.fixture
def session(link, credentials):
    return Handshake(link, credentials).dial()


def flip(packet, at):
    return packet[:at] + bytes([packet[at] ^ 1]) + packet[at + 1:]


def test_a_tampered_packet_is_dropped_and_the_real_one_still_counts(client, session):
    producer = flows.Producer(session, "echo")
    packet = producer.seal(1, [b"genuine"])
    # The generation, counter, offset, acknowledgement, payload and tag.
    places = [14, 20, 24, 28, len(packet) - 17, len(packet) - 1]
    for place in places:
        producer.connection.transmit(flip(packet, place))

    assert client.wait_counter("n1", "drop_authentication", len(places)) == len(places)
    assert client.stat("echo", "events") == 0
    producer.connection.transmit(packet)
    producer.wait_acknowledged(1)
    assert client.tail("echo", 1) == [b"genuine"]


def test_a_replayed_packet_is_dropped(client, session):
    producer = flows.Producer(session, "echo")
    packet = producer.seal(1, [b"once"])
    producer.connection.deliver(packet)

    producer.connection.transmit(packet)
    for _ in range(200):  # until it is too old for the window
        producer.connection.ping()
    producer.connection.transmit(packet)

    assert client.wait_counter("n1", "drop_replay", 2) == 2
    assert client.stat("echo", "events") == 1


def test_an_event_sent_again_under_a_fresh_nonce_takes_effect_once(client, session):
    producer = flows.Producer(session, "echo")
    producer.send(1, [b"a", b"b"])
    producer.send(2, [b"b", b"c"])
    producer.wait_acknowledged(3)
    assert client.tail("echo", 3) == [b"a", b"b", b"c"]
    assert client.counters("n1")["events_duplicate"] == 1


def test_nothing_is_acknowledged_past_a_lost_packet(client, session):
    producer = flows.Producer(session, "echo")
    first, second = producer.seal(1, [b"first"]), producer.seal(2, [b"second"])
    producer.connection.deliver(second)
    assert client.stat("echo", "events") == 0
    producer.connection.transmit(first)
    producer.wait_acknowledged(2)
    assert client.tail("echo", 2) == [b"first", b"second"]


def test_only_an_authentic_counter_far_ahead_moves_the_window(client, session):
    producer = flows.Producer(session, "echo")
    connection = producer.connection
    connection.transmit(flip(connection.seal(PING), 22))  # 2^48 ahead
    client.wait_counter("n1", "drop_authentication")
    producer.send(1, [b"before"])
    overtaken = connection.seal(PING)

    connection.counter += 1 << 30
    producer.send(2, [b"after"])
    producer.wait_acknowledged(2)

    connection.transmit(overtaken)
    assert client.wait_counter("n1", "drop_replay") == 1
    assert client.tail("echo", 2) == [b"before", b"after"]


def test_a_reset_needs_its_token(client, link, session):
    link.send_handshake(RESET, session.local_id, flip(session.reset_token, 0))
    assert client.wait_counter("n1", "drop_handshake_invalid") == 1
    assert "result" in session.call("ls")

    link.send_handshake(RESET, session.local_id, session.reset_token)
    client.wait_counter("n1", "sessions_reset")
    assert client.sessions("n1", "py") == []


def test_odd_packets_are_counted_by_reason(client, link, session):
    worker = session.workers[0]
    packets = {
        "drop_malformed": b"\x01 short",
        "drop_version": b"\x02" + worker.seal(PING)[1:],
        "drop_subprotocol": worker.seal(DATA, 0x0900, b"reserved"),
        "drop_unknown_session": flip(worker.seal(PING), 4),
        "drop_wrong_lane": session.workers[1].seal(PING),
        "drop_reassembly": worker.seal(DATA, EVENTS, b"far", offset=1 << 30),
    }
    for counter, packet in packets.items():
        before = client.counters("n1")[counter]
        link.send(packet)
        client.wait_counter("n1", counter, before + 1)
    link.send_handshake(INITIATE, 1, bytes(100))  # shorter than its answer would be
    client.wait_counter("n1", "drop_handshake_invalid")
    worker.ping()
    assert not session.closed


def test_under_load_a_handshake_needs_a_cookie(client, link, credentials):
    def initiate_until_cookie():
        for _ in range(500):
            handshake = Handshake(link, credentials)
            if handshake.initiate() == COOKIE:
                return handshake
        pytest.skip("this machine is too slow to load a node")

    handshake = initiate_until_cookie()
    assert client.counters("n1")["handshake_cookies"] >= 1  # so meshctl gets through, too
    assert handshake.repeat(handshake.answer) == RESPOND
    assert "result" in handshake.finish().call("ls")


def test_a_certificate_that_the_node_cannot_trust_is_refused(cluster, client, link, credentials,
                                                             processes, tmp_path):
    foreign = Credentials(Keys(processes, tmp_path / "other").issue("eve", "operator"))
    foreign.cluster_key = credentials.cluster_key
    expired = Credentials(cluster.keys.issue("old", "client", "--expires", int(time.time()) - 9))
    promoted = Credentials(cluster.keys.issue("up", "client"))
    promoted.certificate = b"\x01\x03" + promoted.certificate[2:]
    borrowed = Credentials(cluster.keys.issue("me", "client"))
    borrowed.certificate = credentials.certificate

    for shown, verdict in ((foreign, WRONG_CLUSTER), (promoted, WRONG_CLUSTER), (expired, EXPIRED),
                           (borrowed, REFUSED)):
        with pytest.raises(Refusal) as refusal:
            Handshake(link, shown).dial()
        assert refusal.value.args[0] == verdict

    assert client.counters("n1").items() >= {
        "refused_wrong_cluster": 2, "refused_expired": 1, "refused_other": 1}.items()


def test_an_oversized_event_is_refused_by_the_node_too(client, session):
    producer = flows.Producer(session, "echo")
    producer.send(1, [b"fits", bytes((1 << 20) + 1), b"behind it"])
    assert producer.wait_end() == flows.TOO_LARGE
    assert producer.position == client.stat("echo", "events") == 1
    assert client.counters("n1")["drop_oversized_event"] == 1


def test_a_flow_for_another_epoch_is_refused(session):
    assert flows.Producer(session, "echo", epoch=2).wait_end() == flows.UNKNOWN


@pytest.mark.parametrize("role", ["client", "operator"])
def test_migration_messages_from_outside_are_dropped(cluster, client, link, role):
    session = Handshake(link, Credentials(cluster.keys.issue("py", role))).dial()
    key = struct.pack("<QQQ", int(client.show("echo")["origin"], 16), 1, 1)
    for connection in (session.control, session.workers[0]):
        for type in range(1, 11):
            connection.send(MIGRATION, type, key + bytes(64))

    assert client.wait_counter("n1", "drop_foreign_migration", 20) == 20
    assert client.show("echo").items() >= {"epoch": 1, "state": "running"}.items()
    for method in ("node.accept", "node.create", "store.commit", "store.watch"):
        assert session.call(method)["error"]["code"] == "forbidden"


def test_a_node_with_no_part_in_a_move_cannot_touch_it(cluster, gate, link, client):
    cluster.add()
    cluster.start()
    origin = client.spawn("gated", "echo", "n1", "--worker", 0, gate=gate.folder)["origin"]
    session = Handshake(link, Credentials(cluster.keys.issue("py", "node"))).dial()

    with gate.holding(client, "gated", "n2") as move:
        entries = session.call("store.list")["result"]["entries"]
        [record] = [json.loads(value) for key, value, *_ in entries if key == "daemons/gated"]
        key = struct.pack("<QQQ", int(origin, 16), 1, int(record["move"]["id"], 16))
        for connection in (session.control, session.workers[0]):
            for type in range(1, 11):
                connection.send(MIGRATION, type, key + bytes(64))
        assert client.wait_counter("n1", "drop_foreign_migration", 20) == 20
    move.wait()


def pose_as_edge(session):
    flows.Producer(session, "echo", upstream=1)


def send_garbage_as_a_call(session):
    session.control.send(CALLS, 1, b"{not JSON")


def send_a_record_that_is_cut_short(session):
    producer = flows.Producer(session, "echo")
    body = flows.batch_body(producer.id, 1, [b"abcd"])
    producer.connection.send(EVENTS, flows.BATCH, body[:-8] + b"\xff\0\0\0abcd")


def announce_a_huge_message(session):
    worker = session.workers[0]
    worker.transmit(worker.seal(DATA, EVENTS, b"\xff" * 5))


@pytest.mark.parametrize("offence", [pose_as_edge, send_garbage_as_a_call,
                                     send_a_record_that_is_cut_short, announce_a_huge_message])
def test_breaking_the_protocol_ends_the_session(client, session, offence):
    offence(session)
    session.pump_until(lambda: session.closed)
    assert client.counters("n1")["protocol_errors"] == 1
    assert client.show("echo")["stats"].items() >= {"events": 0, "horizon": []}.items()
