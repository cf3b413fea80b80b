"""Standby groups on real processes: whatever happens to a member, the outputs stay exact."""

import signal

import pytest

from harness.groups import Load, group, nodes_of, wait_active, wait_group
from harness.members import BRISK, wait_member
from harness.streams import assert_same, counted, numbered, tallied, words
from harness.waiting import wait_for

SYNC_OFTEN = {"sync_ms": 200, "sync_bytes": 65536}
SYNC_NEVER = {"sync_ms": 3_600_000}


def test_two_actives_in_turn_are_killed_and_each_is_replaced(cluster):
    client = cluster.up(4, cluster=BRISK, daemons=SYNC_OFTEN)
    spawned = client.spawn("words", "tally", "n2", "--standbys", 1)
    before = group(client, "words")
    assert (before["type"], before["ack"], before["health"]) == ("standby", "replicated", "healthy")
    active = "n2"

    with Load(client, "words") as load:
        for _ in range(2):
            heir, = nodes_of(wait_group(client, "words", health="healthy"), "standby")
            cluster[active].kill()
            assert wait_active(client, "words", other_than=active) == heir
            load.wait_progress()
            wait_group(client, "words", health="healthy", without=active)
            active = heir

    shown, = client.json("ls")
    assert (shown["node"], shown["origin"], shown["epoch"]) == (active, spawned["origin"], 3)
    origins = [{member["index"]: member["origin"] for member in described["members"]}
               for described in (before, group(client, "words"))]
    assert origins[0] == origins[1] and len({spawned["origin"], *origins[0].values()}) == 3


def test_a_killed_standby_is_replaced_and_its_successor_can_take_over(cluster):
    client = cluster.up(4, cluster=BRISK)
    client.spawn("words", "tally", "n2", "--standbys", 1)
    standby, = nodes_of(group(client, "words"), "standby")

    with Load(client, "words") as load:
        cluster[standby].kill()
        wait_group(client, "words", health="healthy", without=standby)
        load.wait_progress()
        assert client.show("words")["epoch"] == 1
        cluster["n2"].kill()


def test_an_active_that_was_stopped_and_continues_is_fenced_off(cluster):
    client = cluster.up(3, cluster=BRISK, daemons=SYNC_OFTEN)
    client.spawn("words", "tally", "n2", "--standbys", 1)

    with Load(client, "words") as load:
        cluster["n2"].process.freeze()
        assert wait_active(client, "words", other_than="n2") == "n3"
        load.wait_progress()
        cluster["n2"].process.signal(signal.SIGCONT)
        wait_member(client, "n2", state="up")
        assert nodes_of(wait_group(client, "words", health="healthy"), "active") == ["n3"]


@pytest.mark.parametrize("client_reaches_it", [True, False])
def test_when_a_partition_heals_the_older_epoch_has_acknowledged_nothing(cluster, network,
                                                                         client_reaches_it):
    cluster.add(3, cluster=BRISK)
    network.attach(cluster)
    client = cluster.start()
    client.spawn("words", "tally", "n2", "--standbys", 1)

    with Load(client, "words") as load:
        network.cut_off(2, [1, 3] if client_reaches_it else [1, 3, 100])
        assert wait_active(client, "words", other_than="n2") == "n3"
        load.wait_progress()
        assert all(network.counts())
        network.heal()
        wait_member(client, "n2", state="up")
        load.wait_progress()
        assert client.migrate("words", "n2")["epoch"] == 3


def test_a_standby_that_hangs_leaves_the_in_sync_set_and_the_group_goes_on(cluster):
    client = cluster.up(3, cluster={"unreachable_ms": 60_000}, daemons={"standby_stall_ms": 1000})
    client.spawn("words", "tally", "n2", "--standbys", 2)

    with Load(client, "words") as load:
        cluster["n3"].process.freeze()
        load.wait_progress()
        described = group(client, "words")
        assert described["health"] == "degraded"
        assert not next(m["in_sync"] for m in described["members"] if m["node"] == "n3")
        assert "no standby in sync on node 'n3'" in client.refused("promote", "words", "--to", "n3")
        cluster["n3"].process.signal(signal.SIGCONT)
        wait_group(client, "words", health="healthy")
        assert client.json("promote", "words", "--to", "n3")["to"] == "n3"
    assert client.counters("n2")["standbys_evicted"] >= 1


@pytest.mark.parametrize("kind", ["tally", "counter"])
def test_a_sync_moves_the_state_and_promotion_replays_from_the_standbys_own_position(cluster, kind):
    client = cluster.up(3, cluster=BRISK, daemons={**SYNC_NEVER, "sync_bytes": 65536})
    client.spawn("daemon", kind, "n2", "--standbys", 1, "--ring", 65536)
    events = words(100_000)
    client.publish("daemon", events[:99_000])

    def standby():
        return group(client, "daemon")["members"][1]

    wait_for(lambda: standby()["synced_through"] > 80_000, "a sync")
    client.publish("daemon", events[99_000:99_010])
    held = standby()
    assert held["position"] > held["synced_through"] and held["log_bytes"] < 4 * 65536
    assert held["lag"] <= 1 and client.counters("n3")["events"] == 0
    cluster["n2"].kill()
    wait_active(client, "daemon", other_than="n2")
    client.publish("daemon", events[99_010:])

    expected = tallied(events) if kind == "tally" else counted(len(events))
    assert_same(client.tail("daemon", 1000, "--from", 99_001), expected[99_000:])


def test_with_no_standby_fit_to_promote_nothing_changes_and_the_group_says_why(cluster):
    client = cluster.up(3, cluster=BRISK)
    client.spawn("count", "counter", "n2", "--standbys", 1)
    client.publish("count", numbered(5))
    cluster["n3"].process.freeze()
    cluster["n2"].kill()
    cluster["n3"].kill()
    cluster["n3"].start()
    wait_member(client, "n2", state="down", health="unreachable")

    problem = wait_group(client, "count", health="dead")["problem"]
    assert "no standby is fit to promote" in problem and "n3 has no copy" in problem
    assert "has every acknowledged event" in client.refused("promote", "count")
    assert (client.show("count")["epoch"], client.show("count")["restarts"]) == (1, 0)

    assert client.json("promote", "count", "--accept-loss")["discontinuity"]
    wait_group(client, "count", health="healthy")
    client.publish("count", numbered(2))
    assert client.tail("count", 2) == counted(2)


@pytest.mark.parametrize("ack", ["processed", "replicated", "durable"])
def test_any_member_is_promoted_or_moved_on_purpose_without_loss(cluster, ack):
    client = cluster.up(3, daemons=SYNC_OFTEN)
    client.spawn("words", "tally", "n2", "--standbys", 1, "--ack", ack)

    def places():
        described = wait_group(client, "words", health="healthy")
        return nodes_of(described, "active") + nodes_of(described, "standby")

    with Load(client, "words"):
        assert places() == ["n2", "n3"]
        assert client.json("promote", "words")["to"] == "n3"
        assert places() == ["n3", "n2"]
        client.migrate("words", "n1")
        assert places() == ["n1", "n2"]
        client.migrate(group(client, "words")["members"][1]["name"], "n3")
        wait_group(client, "words", without="n2")
        client.migrate("words", "n3")
        assert places() == ["n3", "n1"]
        assert client.json("scale", "words", 2)["healthy"] == 3


def test_an_edge_is_exact_when_both_of_its_ends_fail_over(cluster):
    client = cluster.up(3, cluster=BRISK, daemons=SYNC_NEVER)
    client.spawn("first", "tally", "n2", "--standbys", 1)
    client.spawn("second", "echo", "n2", "--standbys", 1)
    client.run("connect", "first", "second")

    with Load(client, "first") as load:
        cluster["n2"].kill()
    count = load.publisher.sent
    assert_same(client.tail("second", count), client.tail("first", count))


def test_what_cannot_be_a_standby_group_is_refused(cluster):
    client = cluster.up(1)
    spawn = ("spawn", "x", "--kind")

    assert "not deterministic" in client.refused(*spawn, "flagged", "--standbys", 1)
    assert "needs a standby" in client.refused(*spawn, "echo", "--ack", "replicated")
    client.run(*spawn, "echo", "--standbys", 8, status=2)
    client.run(*spawn, "echo", "--standbys", 1, "--replicas", 2, status=2)
    client.run(*spawn, "echo")
    assert "has no standbys" in client.refused("promote", "x")
    assert "is no group" in client.refused("scale", "x", 2)

    client.spawn("alone", "echo", "n1", "--standbys", 1)
    described = group(client, "alone")
    assert described["health"] == "degraded" and "waits for a node" in described["problem"]
    assert "no standby that is fit" in client.refused("promote", "alone")
