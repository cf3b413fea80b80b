"""The command line that scripts are written against: exit codes, errors and JSON."""

import json
import re
import signal

import pytest

from harness.build import MESHCTL
from harness.streams import numbered
from harness.waiting import wait_for
from wire.link import Link

ID = re.compile("0x[0-9a-f]{16}")


@pytest.mark.parametrize("line", [
    "", "frobnicate", "dev", "spawn", "spawn a", "spawn a --kind", "spawn a b --kind counter",
    "spawn a/b --kind counter", "spawn a --kind counter --set novalue", "ls --verbose",
    "spawn a --kind counter --ring 1", "tail a --count many", "tail a --from 0",
    "publish a --rate 0", "migrate", "connect a", "dev up d --link pigeon", "dev up d --nodes 0",
    "issue d ann --role king",
])
def test_wrong_usage_exits_with_2(processes, tmp_path, line):
    process = processes.run(MESHCTL, *line.split(), status=2, cwd=tmp_path)
    assert "meshctl: " in process.errors
    assert process.output == b""


def test_help_needs_no_cluster(processes):
    listing = processes.run(MESHCTL, "help").output.decode()
    for command in ("spawn", "stop", "ls", "nodes", "publish", "tail", "migrate", "dev up"):
        assert command in listing
    assert b"--lossless" in processes.run(MESHCTL, "tail", "--help").output
    assert "did you mean 'migrate'?" in processes.run(MESHCTL, "migrat", status=2).errors


def test_a_missing_config_or_cluster_exits_with_1(cluster, processes):
    assert "set MESHPLANE_CONFIG" in processes.run(MESHCTL, "ls", status=1).errors
    with Link() as silent:
        client = cluster.client(seeds=[silent.address], connect_ms=200)
        assert f"no node answers at {silent.address}" in client.refused("ls")


def test_the_json_shapes(cluster):
    client = cluster.up(2)
    assert client.json("ls") == []
    spawned = client.spawn("count", "counter")
    assert ID.fullmatch(spawned["origin"])

    published = client.json("publish", "count", input=b"ab\ncd\ne\n")
    assert published.keys() == {"events", "bytes", "duration_ms", "events_per_s",
                                "discontinuities"}
    assert (published["events"], published["bytes"]) == (3, 5)

    moved = client.migrate("count", "n2")
    assert moved.items() >= {"name": "count", "from": "n1", "to": "n2"}.items()
    assert moved["state_bytes"] > 8
    assert 0 < moved["pause_us"] <= 1000 * moved["duration_ms"]

    [listed] = client.json("ls")
    assert listed.items() >= {"name": "count", "kind": "counter", "node": "n2", "epoch": 2,
                              "origin": spawned["origin"], "seq": 3, "state": "running"}.items()

    for node, shown in zip(cluster.nodes, client.json("nodes"), strict=True):
        assert shown["node_id"] == json.loads(node.process.output)["node_id"]
        assert shown.items() >= {"name": node.name, "state": "up", "workers": 1,
                                 "addresses": [node.address]}.items()
        assert {"counter", "flowmeter", "tally", "window"} <= set(shown["kinds"])

    assert client.json("stop", "count") == {"name": "count"}
    assert client.json("ls") == []


def test_the_text_for_people(cluster):
    client = cluster.up(2)

    def text(*words):
        return client.run(*words).output.decode()

    assert text("spawn", "count", "--kind", "counter", "--node", "n1").startswith("spawned count")
    assert text("migrate", "count").startswith("moved count from n1 to n2")
    heading, row = text("ls").splitlines()
    assert heading.lower().split()[:3] == ["name", "kind", "node"]
    assert row.split()[:3] == ["count", "counter", "n2"]
    assert "timers_fired" in text("show", "count")
    assert cluster["n2"].address in text("nodes")
    assert "handshakes" in text("stats") and "drop_vlan" not in text("stats")
    assert "drop_vlan" in text("stats", "n2", "--all")


def test_an_error_names_its_cause(cluster):
    client = cluster.up()
    client.spawn("count", "counter")

    error = client.refused("spawn", "x", "--kind", "countr")
    assert "unknown kind 'countr'" in error and "counter" in error
    assert client.refused("spawn", "count", "--kind", "counter").startswith("exists:")
    assert "no node named 'n9'" in client.refused("spawn", "x", "--kind", "echo", "--node", "n9")
    assert "no worker 5" in client.refused("spawn", "x", "--kind", "echo", "--worker", 5)
    for command in ("publish", "tail", "show", "stop", "migrate"):
        assert "not_found: there is no daemon named 'x'" in client.refused(command, "x")
    assert [daemon["name"] for daemon in client.json("ls")] == ["count"]


def test_of_two_spawns_of_one_name_only_one_wins(cluster):
    cluster.up(2)
    clients = {node: cluster.client(via=node) for node in ("n1", "n2")}
    for name in "abc":
        racing = [client.start("spawn", name, "--kind", "counter", "--node", node)
                  for node, client in clients.items()]
        assert sorted(spawn.wait(None).popen.returncode for spawn in racing) == [0, 1]


def test_tail_ends_on_a_signal_or_a_closed_pipe(cluster):
    client = cluster.up()
    client.spawn("count", "counter")
    client.publish("count", numbered(3))

    client.subscriber("count", "--lossless").process.signal(signal.SIGINT).wait(0)
    short = client.subscriber("count", "--lossless", "--count", 4).process
    assert "interrupted" in short.signal(signal.SIGTERM).wait(1).errors
    piped = client.subscriber("count", "--lossless", stalled=True).process
    piped.popen.stdout.close()
    piped.wait(0)
    wait_for(lambda: client.stat("count", "subscribers") == 0, "the subscriptions to end")
