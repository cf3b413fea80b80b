"""Who may join a cluster, what each role may do, and which cipher is used."""

import stat
import time

import pytest

from harness.build import MESHCTL
from harness.keys import Keys
from harness.streams import assert_same, counted, numbered, stream_across_moves, tallied, words
from harness.waiting import wait_for
from wire.credentials import Certificate, Credentials

AES, CHACHA = "aes-256-gcm", "chacha20-poly1305"


def expired():
    return "--expires", int(time.time()) - 60


def test_issue_writes_a_private_file_with_a_signed_certificate(cluster, processes):
    path = cluster.keys.issue("ann", "client", "--days", 2)
    credentials = Credentials(path)
    certificate = Certificate(credentials.certificate)
    certificate.verify(credentials.cluster_key)
    assert (certificate.name, certificate.role) == ("ann", "client")
    assert certificate.not_after - certificate.not_before == pytest.approx(2 * 86400 + 300, abs=60)
    for secret in (path, cluster.folder / "cluster.key"):
        assert stat.S_IMODE(secret.stat().st_mode) == 0o600

    assert "exists" in processes.run(MESHCTL, "init", cluster.folder, status=1).errors
    again = processes.run(MESHCTL, "issue", cluster.folder, "ann", "--role", "node", status=1)
    assert "--force" in again.errors


def test_a_client_of_another_cluster_is_refused(cluster, processes, tmp_path):
    operator = cluster.up()
    foreign = Keys(processes, tmp_path / "other").issue("eve", "operator")
    assert "different cluster key" in cluster.client(credentials=foreign).refused("ls")
    assert operator.json("ls") == []


def test_a_node_of_another_cluster_exits(cluster, processes, tmp_path):
    operator = cluster.up()
    [node] = cluster.add()
    node.config["credentials"] = Keys(processes, tmp_path / "other").issue("n2", "node")
    assert "different cluster key" in node.fail_to_start()
    assert [node["name"] for node in operator.json("nodes")] == ["n1"]


def test_an_expired_client_is_refused(cluster):
    operator = cluster.up()
    client = cluster.client(credentials=cluster.keys.issue("ann", "operator", *expired()))
    assert "the certificate of 'ann' expired at" in client.refused("ls")
    assert operator.counters("n1")["refused_expired"] >= 1


def test_a_session_ends_when_its_certificate_expires(cluster):
    cluster.up().spawn("count", "counter")
    brief = cluster.keys.issue("ann", "client", "--expires", int(time.time()) + 3)
    tail = cluster.client(credentials=brief, patience_ms=500).start("tail", "count")
    assert "expired at" in tail.wait(1).errors


def test_a_node_needs_a_current_certificate_of_its_role(cluster):
    [node] = cluster.add()
    cluster.keys.issue("n1", "node", *expired())
    assert "the certificate of 'n1' expired at" in node.fail_to_start()
    cluster.keys.issue("n1", "operator")
    assert "--role node" in node.fail_to_start()


def test_a_second_key_cannot_take_a_running_nodes_name(cluster):
    cluster.up(2)
    [twin] = cluster.add()
    twin.config["credentials"] = cluster.keys.issue("n2", "node")
    assert "is named 'n2'" in twin.fail_to_start()


def test_a_client_may_publish_tail_and_list_but_change_nothing(cluster):
    operator = cluster.up(2)
    for name in "abc":
        operator.spawn(name, "counter")
    operator.run("connect", "b", "c")
    client = cluster.client("client")

    client.publish("a", numbered(3))
    assert client.tail("a", 3) == counted(3)
    before = client.json("ls")
    assert len(before) == 3 and len(client.json("nodes")) == 2

    changes = [("spawn", "d", "--kind", "counter"), ("stop", "a"), ("connect", "a", "b"),
               ("disconnect", "b", "c"), ("migrate", "a", "--to", "n2")]
    for change in changes:
        error = client.refused(*change)
        assert error.startswith("forbidden:") and "needs the role operator" in error
    assert operator.counters("n1")["calls_forbidden"] == len(changes)
    assert client.json("ls") == before


def test_chacha20_is_the_fallback_when_one_side_lacks_aes(cluster):
    cluster.add(2)
    cluster["n2"].config["transport"] = {"ciphers": [CHACHA]}
    client = cluster.start()
    client.spawn("words", "tally")
    events = words(50_000)

    stream_across_moves(client, "words", events, 2 * [("words",)])

    assert_same(client.tail("words", len(events)), tallied(events))
    assert {session["cipher"] for session in client.sessions("n1", "n2")} == {CHACHA}
    modest = cluster.client(transport={"ciphers": [CHACHA]})
    assert CHACHA in {session["cipher"] for session in modest.sessions("n1", "operator")}


def test_no_cipher_in_common_is_said_plainly(cluster):
    cluster.up(transport={"ciphers": [CHACHA]})
    error = cluster.client(transport={"ciphers": [AES]}).refused("ls")
    if "none that this build and CPU can run" in error:
        pytest.skip("needs AES-256-GCM")
    assert "no cipher in common" in error

    [node] = cluster.add(transport={"ciphers": [AES]})
    node.launch()
    wait_for(lambda: "no cipher in common" in node.log, "the node to say why it cannot join")


@pytest.mark.parametrize("ciphers", [[AES, CHACHA], [CHACHA]], ids=["best", "chacha20"])
def test_keys_rotate_under_load(cluster, ciphers):
    transport = {"rekey_packets": 16, "ciphers": ciphers}
    cluster.up(2, link="memif", transport=transport)
    client = cluster.client(transport=transport)
    client.spawn("echo", "echo", "n1", "--ring", 1 << 20)
    events = numbered(20_000, width=500)
    subscriber = client.subscriber("echo", "--lossless", "--count", len(events))

    stream_across_moves(client, "echo", events, 3 * [("echo",)])

    assert_same(subscriber.finish(), events)
    assert cluster.total("rekeys") > 20
    assert cluster.total("drop_authentication") == 0
