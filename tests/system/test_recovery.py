"""Daemons whose node restarts or is lost start again, and everyone is told."""

import json
import signal

import pytest

from harness.members import BRISK, wait_daemon, wait_member
from harness.streams import counted, numbered


@pytest.mark.parametrize("loss", ["killed", "frozen"])
def test_a_daemon_starts_again_elsewhere_and_its_clients_are_told(cluster, loss):
    cluster.up(3, cluster=BRISK)
    client = cluster.client(via="n1", transport={"timeout_ms": 2000})
    before = client.spawn("count", "counter", "n2")
    reader = client.subscriber("count", "--count", 8, "--json")
    strict = client.subscriber("count", "--lossless")
    publisher = client.publisher("count")
    publisher.send(numbered(5))
    for subscriber in (reader, strict):
        subscriber.process.wait_for(lambda: b"count=5" in subscriber.process.output, "5 outputs")

    if loss == "killed":
        cluster["n2"].kill()
    else:
        cluster["n2"].process.freeze()
    after = wait_daemon(client, "count", restarts=1, state="running")
    if loss == "frozen":
        cluster["n2"].process.signal(signal.SIGCONT)
    assert strict.finish(status=1) == counted(5)
    publisher.send(numbered(3))
    publisher.finish()

    assert after["node"] != "n2" and after["epoch"] == 2 and after["origin"] == before["origin"]
    assert json.loads(publisher.process.output)["discontinuities"] == 1
    lines = [json.loads(line) for line in reader.finish()]
    assert "discontinuity" in lines.pop(5)
    assert [line["payload"].encode() for line in lines] == counted(5) + counted(3)
    if loss == "frozen":
        wait_member(client, "n2", state="up")
    assert client.migrate("count", "n2" if loss == "frozen" else
                          {"n1": "n3", "n3": "n1"}[after["node"]])["epoch"] == 3


def test_a_whole_cluster_comes_back_as_it_was(cluster):
    client = cluster.up(3, workers=2, cluster={"unreachable_ms": 60_000})
    client.spawn("first", "window", "n2", "--worker", 1, interval_ms=10)
    client.spawn("second", "echo", "n1")
    client.run("connect", "first", "second")
    client.migrate("second", "n3")
    before = client.json("ls")

    for node in cluster.nodes:
        node.kill()
    client = cluster.start()

    for daemon in before:
        same = {key: daemon[key] for key in ("node", "worker", "origin", "edges")}
        wait_daemon(client, daemon["name"], restarts=1, state="running", **same)
    client.publish("first", [b"one"])
    assert client.tail("second", 1) == [b"events=1"]


def test_an_edge_goes_on_when_either_end_starts_again(cluster):
    client = cluster.up(3)
    client.spawn("up", "counter", "n2")
    client.spawn("down", "echo", "n3")
    client.run("connect", "up", "down")
    client.publish("up", numbered(3))
    client.wait_stat("down", "events", 3)

    cluster["n2"].kill()
    cluster["n2"].start()
    client.publish("up", numbered(2))
    assert client.tail("down", 5) == counted(3) + counted(2)
    assert client.counters("n3")["edge_discontinuities"] == 1

    cluster["n3"].kill()
    cluster["n3"].start()
    client.publish("up", numbered(2))
    # The last outputs come again if the old life died before it could acknowledge them.
    client.wait_stat("down", "events", 2)
    reader = client.subscriber("down")
    reader.process.wait_for(lambda: reader.process.output.endswith(b"count=3\ncount=4\n"), "both")


def test_a_daemon_that_no_node_can_take_waits_for_one(cluster):
    cluster.add(cluster=BRISK)
    only, later = cluster.add(2, cluster=BRISK, tags=["hardware.fpga"])
    cluster["n1"].start()
    only.start()
    client = cluster.client(via="n1")
    client.spawn("count", "counter", "n2", "--require", "hardware.fpga")

    only.kill()
    wait_daemon(client, "count", state="pending")
    assert "hardware.fpga" in client.json("explain", "count")["problem"]
    assert "awaits another" in client.refused("migrate", "count")
    publisher = client.publisher("count")
    publisher.send(numbered(3))

    later.start()
    publisher.finish()
    assert client.show("count").items() >= {"node": "n3", "seq": 3}.items()


def test_a_lost_nodes_daemons_are_spread_over_the_others(cluster):
    cluster.up(3, cluster=BRISK)
    client = cluster.client(via="n1")
    for number in range(8):
        client.spawn(f"d{number}", "counter", "n2")

    cluster["n2"].kill()

    homes = [wait_daemon(client, f"d{number}", restarts=1, state="running")["node"]
             for number in range(8)]
    assert homes.count("n1") >= 2 and homes.count("n3") >= 2
