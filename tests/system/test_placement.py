"""Capabilities and the choice of a node, and the commands about nodes, on real clusters."""

import json

import pytest
from harness.streams import counted, numbered
from harness.waiting import wait_for


def place(client, name, *flags, kind="counter"):
    return client.json("spawn", name, "--kind", kind, *flags)


def meeting(client, predicate):
    return [node["name"] for node in client.json("nodes", "--where", predicate)]


def start(cluster, *metadata, **config):
    """A node for each table. Neither the machine's load nor its hardware may sway a choice."""
    for table in metadata:
        cluster.add(metadata={"hardware.gpu": False, "hardware.accelerator": False, **table},
                    **config)
    return cluster.start()


@pytest.fixture
def mixed(cluster):
    """n1 is plain, and n2 and n3 have GPUs. Only those two have a price."""
    return start(cluster, {},
                 {"hardware.gpu": True, "software.cuda": "12.9", "cost.hourly": 9.5},
                 {"hardware.gpu": True, "software.cuda": "12.10", "cost.hourly": 0.01})


def test_requirements_choose_the_node_or_say_why_there_is_none(mixed):
    assert meeting(mixed, "hardware.cpus >= 1 and kind:tally and subprotocol:0x0500") == [
        "n1", "n2", "n3"]
    assert meeting(mixed, "not hardware.gpu or software.cuda == '12.9'") == ["n1", "n2"]
    daemon = place(mixed, "a", "--require", "hardware.gpu and software.cuda > v12.9")
    assert (daemon["node"], daemon["placement"]["reason"]) == ("n3", "capability_match")

    def refused(*flags):
        return mixed.refused("spawn", "b", "--kind", "counter", *flags)

    assert "column 21: expected a value" in refused("--require", "gpu and hardware.x >")
    assert "column 3" in refused("--prefer", "a && b")
    assert "column 3" in mixed.refused("nodes", "--where", "a b")
    assert "no node meets 'software.cuda >= 13'" in refused(
        "--require", "hardware.gpu and software.cuda >= 13")
    assert "node 'n1' does not meet 'software.cuda >= 12'" in refused(
        "--require", "software.cuda >= 12", "--node", "n1")
    assert len(mixed.json("ls")) == 1


def test_preferences_fit_and_a_plugins_filter_score_the_nodes(mixed):
    assert [place(mixed, name)["node"] for name in "ab"] == ["n1", "n1"]
    assert place(mixed, "c", "--prefer", "software.cuda >= v12.10")["node"] == "n3"
    assert place(mixed, "d", "--prefer", "absent", kind="tally")["node"] == "n1"
    assert place(mixed, "e", "--filter", "cheapest")["node"] == "n3"
    assert "no number for cost.hourly" in mixed.refused(
        "spawn", "f", "--kind", "counter", "--filter", "cheapest", "--node", "n1")
    error = mixed.refused("spawn", "f", "--kind", "counter", "--filter", "dearest")
    assert "unknown filter 'dearest'" in error and "cheapest" in error


def test_daemons_spread_over_workers_and_a_group_over_nodes(cluster):
    client = start(cluster, {}, {}, workers=2)
    daemons = [place(client, name) for name in "abcd"]
    assert sorted((daemon["node"], daemon["worker"]) for daemon in daemons) == [
        ("n1", 0), ("n1", 1), ("n2", 0), ("n2", 1)]
    for name in "efgh":
        client.spawn(name, "counter", "n1")
    assert [place(client, name, "--spread", "web")["node"] for name in "ij"] == ["n2", "n1"]


def test_a_move_without_a_target_keeps_to_the_requirements(mixed):
    place(mixed, "a", "--require", "hardware.gpu", "--node", "n2")
    mixed.publish("a", numbered(5))
    assert [mixed.json("migrate", "a")["to"] for _ in range(2)] == ["n3", "n2"]
    mixed.publish("a", numbered(5))
    assert mixed.tail("a", 10) == counted(10)
    assert mixed.show("a")["placement"]["reason"] == "migration"
    place(mixed, "b", "--require", "not hardware.gpu")
    assert "no other node meets 'not hardware.gpu'" in mixed.refused("migrate", "b")


def test_explain_shows_scores_and_vetoes(mixed):
    flags = ["--require", "hardware.gpu", "--prefer", "cost.hourly < 1"]
    prospect = mixed.json("explain", "a", "--kind", "counter", *flags)
    assert prospect["node"] == "n3" and mixed.json("ls") == []
    place(mixed, "a", *flags)
    best, second, last = mixed.json("explain", "a")["nodes"]
    assert (best["node"], best["capability"], second["capability"]) == ("n3", 100, 0)
    assert best["score"] > second["score"]
    assert last["node"] == "n1" and "hardware.gpu" in last["ruled_out"]

    text = mixed.run("explain", "a").output.decode()
    assert text.startswith("a is placed on n3, worker 0\naffinity_match: ")
    assert "SCORE" in text and last["ruled_out"] in text
    assert b"cannot be placed" in mixed.run("explain", "b", "--kind", "absent").output
    assert mixed.refused("explain", "b").startswith("not_found:")
    assert "need --kind" in mixed.run("explain", "a", *flags, status=2).errors
    assert max(map(len, mixed.run("nodes").output.splitlines())) <= 80
    assert b"software.cuda" in mixed.run("nodes", "--verbose").output


def test_publish_and_tail_tell_of_a_daemon_that_was_placed_again_without_its_state(cluster):
    cluster.up(2, cluster={"heartbeat_ms": 100})
    client = cluster.client(via="n1", transport={"timeout_ms": 1500})
    client.spawn("a", "counter", "n2")
    reader = client.subscriber("a", "--json", "--count", 3)
    lossless = client.subscriber("a", "--lossless")
    publisher = client.publisher("a")
    publisher.send(numbered(2))
    wait_for(lambda: all(b"count=2" in tail.process.output for tail in (reader, lossless)),
             "the first outputs")
    cluster["n2"].kill()
    publisher.send(numbered(1))

    published = publisher.close().wait()
    assert json.loads(published.output).items() >= {"events": 3, "discontinuities": 1}.items()
    lines = [json.loads(line) for line in reader.finish()]
    assert [line.get("seq") for line in lines] == [1, 2, None, 1]
    assert lines[2]["discontinuity"]["message"] in reader.process.errors
    assert lossless.finish(status=1) == counted(2)
    assert "lost its state" in published.errors and "lost its state" in lossless.process.errors


def test_revoke_takes_a_file_a_key_or_a_node_and_forget_a_node_that_is_down(cluster):
    client = cluster.up(2)
    keys = [client.json("revoke", whom)["public_key"]
            for whom in (cluster.keys.issue("ann", "client"), "ab" * 32)]
    assert keys[1] == "ab" * 32
    assert "is up" in client.refused("forget", "n2")
    cluster["n2"].stop()
    client = cluster.client(via="n1")
    wait_for(lambda: client.json("nodes")[1]["state"] != "up", "n2 to have left")
    keys.append(client.json("revoke", "n2")["public_key"])
    assert {key["public_key"] for key in client.json("revoke", "--list")["keys"]} == set(keys)
    assert keys[0] in client.run("revoke", "--list").output.decode()
    assert client.run("forget", "n2").output == b"forgot n2\n"
    assert [node["name"] for node in client.json("nodes")] == ["n1"]
    client.run("revoke", status=2)
