"""Joining, health, leaving, and revoked keys."""

import signal

from harness.members import BRISK, member, wait_leader, wait_member
from harness.streams import counted, numbered
from harness.waiting import wait_for


def test_a_node_joins_through_any_seed(cluster):
    cluster.up(2)
    dead, joiner = cluster.add(2)
    joiner.config["store"] = {"seeds": [dead.address, cluster["n2"].address]}
    joiner.start()

    client = cluster.client(via="n4")
    assert [node["name"] for node in client.json("nodes")] == ["n1", "n2", "n4"]
    assert client.spawn("count", "counter", "n4")["node"] == "n4"
    wait_for(lambda: member(client, "n1")["rtt_us"], "a round-trip time")


def test_a_silent_node_is_degraded_then_unreachable_and_recovers(cluster):
    cluster.up(2, cluster={"heartbeat_ms": 10, "degraded_ms": 300, "unreachable_ms": 1500})
    client = cluster.client(via="n1")
    before = wait_member(client, "n2", state="up", health="healthy")

    cluster["n2"].process.freeze()
    wait_member(client, "n2", state="down", health="unreachable")
    refusal = client.refused("spawn", "count", "--kind", "counter", "--node", "n2")
    cluster["n2"].process.signal(signal.SIGCONT)

    after = wait_member(client, "n2", state="up", health="healthy")
    assert after["incarnation"] == before["incarnation"]
    assert "n2" in refusal
    log = cluster["n1"].log
    assert log.index("node 'n2' is degraded") < log.index("node 'n2' is unreachable")


def test_a_node_leaves_returns_as_a_new_incarnation_and_can_be_forgotten(cluster):
    cluster.up(2, cluster=BRISK)
    client = cluster.client(via="n1")
    before = member(client, "n2")
    assert "is up" in client.refused("forget", "n2")

    cluster["n2"].stop()
    wait_member(client, "n2", state="left")
    cluster["n2"].start()
    after = wait_member(client, "n2", state="up")
    assert after["node_id"] == before["node_id"] and after["incarnation"] != before["incarnation"]

    cluster["n2"].kill()
    wait_member(client, "n2", state="down")
    client.run("forget", "n2")
    assert [node["name"] for node in client.json("nodes")] == ["n1"]
    assert wait_leader(client) == "n1"


def test_a_name_that_a_running_node_has_is_refused(cluster):
    cluster.up(2)
    [twin] = cluster.add()
    twin.config["credentials"] = cluster.keys.issue("n2", "node")
    assert "a running node with another key is named 'n2'" in twin.fail_to_start()


def test_a_revoked_client_loses_its_session_and_gets_no_other(cluster):
    operator = cluster.up(2)
    key = cluster.keys.issue("ingest", "client")
    client = cluster.client(credentials=key, patience_ms=1000)
    operator.spawn("count", "counter", "n2")
    subscriber = client.subscriber("count")

    revoked = operator.json("revoke", key)["public_key"]

    subscriber.finish(status=1)
    assert "has been revoked" in client.refused("ls")
    assert cluster.total("refused_revoked") >= 1
    assert revoked in operator.run("revoke", "--list").output.decode()
    cluster["n2"].stop()
    cluster["n2"].start()
    assert "has been revoked" in cluster.client(credentials=key, via="n2").refused("ls")


def test_a_revoked_node_stops_and_its_daemon_starts_elsewhere(cluster):
    cluster.up(2, cluster=BRISK)
    client = cluster.client(via="n1")
    client.spawn("count", "counter", "n2")
    assert "embeds the store" in client.refused("revoke", "n1")

    client.run("revoke", "n2")

    assert "has been revoked" in cluster["n2"].wait_exit(1)
    assert "has been revoked" in cluster["n2"].fail_to_start()
    wait_for(lambda: client.show("count")["node"] == "n1", "the daemon to be placed again")
    client.publish("count", numbered(3))
    assert client.tail("count", 3) == counted(3)


def test_a_node_outlives_meeting_a_revoked_seed(cluster):
    store, seed, node = cluster.add(3)
    node.config["store"] = {"seeds": [seed.address]}
    cluster.start()
    client = cluster.client(via="n3")
    client.spawn("count", "counter", "n3")
    client.run("revoke", "n2")
    seed.wait_exit(1)

    store.stop()
    seed.launch()  # with the store away, nobody tells it to stop
    wait_for(lambda: "has been revoked" in client.refused("stop", "count"), "n3 to dial its seed")

    client.publish("count", numbered(3))
    assert client.tail("count", 3) == counted(3)
    seed.kill()


def test_a_node_that_has_restarted_takes_daemons_before_the_next_heartbeat(cluster):
    client = cluster.up(2, cluster={"heartbeat_ms": 2000, "degraded_ms": 2100,
                                    "unreachable_ms": 2200})
    cluster["n2"].kill()
    wait_member(client, "n2", health="unreachable")
    cluster["n2"].start()
    assert client.spawn("count", "counter", "n2")["node"] == "n2"
