"""Moves that nobody asked for."""

import pytest

from harness.members import member, wait_daemon
from harness.moves import stories, wait_story
from harness.waiting import wait_for

# With no cooldown, only the policy's own judgement keeps the cluster still.
EAGER = {"interval_ms": 100, "cooldown_ms": 0}
PATIENT = {"interval_ms": 100, "cooldown_ms": 600_000}


def spawn_busy(client, name, percent, *flags, node="n1"):
    client.spawn(name, "sluggish", node, *flags, percent=percent)
    client.publish(name, [b"begin"])


def let_rounds_pass(client, busy, count):
    """A busy daemon's timer has the period of the rounds."""
    client.wait_stat(busy, "timers_fired", client.stat(busy, "timers_fired") + count)


def homes(client):
    return {daemon["name"]: daemon["node"] for daemon in client.json("ls")}


def put_blobs(client, folder, node, count):
    """Gives the flags that tie a daemon to them."""
    flags = []
    for number in range(count):
        file = folder / f"{node}-{number}"
        file.write_text(file.name)
        flags.append("--blob=" + client.json("blob", "put", file, "--node", node)["digest"])
    return flags


def test_an_overloaded_node_sheds_one_daemon_and_the_cluster_then_stays_still(cluster):
    client = cluster.up(3, migration=EAGER)
    spawn_busy(client, "pinned", 10, "--pin")
    for name in "ab":
        spawn_busy(client, name, 38)

    story = wait_story(client, phase="complete")
    wait_for(lambda: member(client, "n1")["load_percent"][0] < 80, "the load to fall")
    let_rounds_pass(client, "pinned", 40)

    assert stories(client, "from", "reason", "phase") == [("n1", "load_balancing", "complete")]
    assert story["name"] != "pinned"
    assert homes(client) == {"pinned": "n1", "a": "n1", "b": "n1", story["name"]: story["to"]}


def test_a_load_that_creeps_over_the_threshold_is_shed_past_a_node_that_refuses(cluster):
    cluster.add(migration=PATIENT)
    cluster.add(migration={"max_incoming": 0})
    cluster.add()
    client = cluster.start()
    spawn_busy(client, "other", 30, node="n3")
    spawn_busy(client, "pinned", 74, "--pin")
    # A node announces its load again only when that is 10 points off, or crosses a threshold.
    wait_for(lambda: member(client, "n1")["load_percent"][0] >= 60, "the load to show")
    spawn_busy(client, "a", 8)

    wait_story(client, phase="complete")

    assert stories(client, "name", "to", "phase") == [("a", "n2", "failed"),
                                                      ("a", "n3", "complete")]


@pytest.mark.parametrize("policy, moves, stays", [("default", (2, 3), (2, 2)),
                                                  ("locality-first", (1, 2), (2, 3))])
def test_a_daemon_moves_toward_its_blobs(cluster, tmp_path, policy, moves, stays):
    """A pair says how many of a daemon's blobs are on its own node, and how many on another."""
    client = cluster.up(3, migration={**EAGER, "policy": policy})
    near, far = (put_blobs(client, tmp_path, node, 3) for node in ("n1", "n3"))
    client.spawn("pinned", "counter", "n1", "--pin", *far)
    client.spawn("content", "counter", "n1", *near[:stays[0]], *far[:stays[1]])

    # One after the other, so that rounds pass in which the first two alone could be picked.
    for name in "abc":
        client.spawn(name, "counter", "n1", *near[:moves[0]], *far[:moves[1]])
        wait_story(client, name=name, phase="complete")
    spawn_busy(client, "clock", 1)
    let_rounds_pass(client, "clock", 3)

    assert stories(client, "name", "to", "reason") == [(name, "n3", "locality") for name in "abc"]


def test_a_plugins_policy_is_obeyed_and_the_cooldown_stops_a_bounce(cluster):
    client = cluster.up(2, migration={**PATIENT, "policy": "evacuate"})
    spawn_busy(client, "pinned", 1, "--pin")
    spawn_busy(client, "a", 1)

    wait_daemon(client, "a", node="n2", state="running")
    let_rounds_pass(client, "a", 5)

    assert stories(client, "name", "reason", "phase") == [("a", "maintenance", "complete")]


def test_a_node_with_an_unknown_policy_does_not_start(cluster):
    [node] = cluster.add(migration={"policy": "eager"})
    assert "no migration policy 'eager'" in node.fail_to_start()
