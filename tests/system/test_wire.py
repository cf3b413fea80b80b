"""A second implementation of the wire gets along with the first, as a client and as a node."""

import json
import struct

import pytest

from harness.streams import numbered
from wire import chain, flows
from wire.connection import AES, CHACHA
from wire.credentials import Credentials
from wire.handshake import Handshake, Refusal
from wire.link import EVENTS, Link


def dial(cluster, link, ciphers):
    try:
        return Handshake(link, Credentials(cluster.keys.issue("py", "client")), ciphers).dial()
    except Refusal as refusal:
        if ciphers == AES and "no cipher in common" in refusal.args[1]:
            pytest.skip("needs AES-256-GCM")
        raise


@pytest.mark.parametrize("ciphers", [AES, CHACHA], ids=["aes", "chacha20"])
def test_it_dials_calls_and_publishes(cluster, ciphers):
    client = cluster.up(workers=2)
    client.spawn("echo", "echo", "n1", "--worker", 1)
    events = [b"one", b"", b"x" * 30_000]

    with Link(cluster["n1"].address) as link:
        session = dial(cluster, link, ciphers)
        assert (session.peer.name, session.peer.role) == ("n1", "node")
        assert session.call("ls")["result"]["daemons"] == client.json("ls")
        assert session.call("dance")["error"]["code"] == "unsupported"
        producer = flows.Producer(session, "echo")
        producer.send(1, events)
        producer.wait_acknowledged(3)

    assert client.tail("echo", 3) == events


def test_both_sides_rotate_their_keys(cluster):
    cluster.up(transport={"rekey_packets": 16})
    with Link(cluster["n1"].address) as link:
        session = dial(cluster, link, AES | CHACHA)
        for generation in range(60):
            session.control.generation = generation
            assert "result" in session.call("nodes")
        assert session.control.peer_generation >= 3


@pytest.fixture
def posing(cluster):
    """A handshake that answers as a node, and a client whose only seed is that."""
    with Link() as link:
        credentials = Credentials(cluster.keys.issue("py", "node"))
        yield Handshake(link, credentials), cluster.client(seeds=[link.address])


def test_it_answers_meshctl(posing):
    handshake, client = posing
    ls = client.start("ls", "--json")
    session = handshake.accept()
    assert (session.peer.name, session.peer.role) == ("operator", "operator")
    session.answer("ls", {"daemons": [{"name": "imagined"}], "more": False, "stale": False})
    assert json.loads(ls.wait().output) == [{"name": "imagined"}]


def test_meshctl_trusts_only_a_node_to_answer(cluster, posing):
    handshake, client = posing
    handshake.credentials = Credentials(cluster.keys.issue("py", "operator"))
    ls = client.start("ls")
    handshake.respond()
    assert "so it is no node" in ls.wait(1).errors


@pytest.mark.parametrize("fault", ["payload", "parent"])
def test_tail_stops_at_a_broken_chain(posing, fault):
    handshake, client = posing
    origin = 0x1234
    tail = client.start("tail", "imagined")
    session = handshake.accept()
    session.answer("lookup", {
        "origin": f"{origin:#018x}", "epoch": 1, "life": 1, "worker": 0,
        "node_id": f"{handshake.credentials.node_id:#018x}",
        "contacts": [{"address": handshake.link.address, "network": 0}]})
    [worker] = session.workers
    [flow] = struct.unpack_from("<I", worker.receive(EVENTS)[1])
    worker.send(EVENTS, flows.ACK, flows.ACK_BODY.pack(flow, 0, 0, 0))
    assert worker.receive(EVENTS)[0] == flows.ACK  # with credit

    parent = chain.genesis_hash(origin)
    for sequence, payload in enumerate(numbered(3), 1):
        parent ^= sequence == 3 and fault == "parent"
        end = chain.link_hash(origin, 0, sequence, parent, payload)
        sent = b"altered" if sequence == 3 and fault == "payload" else payload
        worker.send(EVENTS, flows.BATCH, flows.batch_body(flow, sequence, [sent], parent, end))
        parent = end

    assert "the chain of 'imagined' is broken" in tail.wait(1).errors
    assert tail.output == b"0\n1\n"
