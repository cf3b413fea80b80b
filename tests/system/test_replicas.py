"""Groups of replicas: identities, routing at the producer, scaling and recovery."""

import collections
import json
import signal

import pytest

from harness.client import to_lines
from harness.groups import group, nodes_of, wait_group
from harness.members import BRISK
from harness.streams import numbered
from harness.waiting import wait_for


def spawn(client, name, kind, replicas, *flags):
    return client.json("spawn", name, "--kind", kind, "--replicas", replicas, *flags)


def by_member(lines):
    """The payloads of `tail --json`, by origin."""
    shares = collections.defaultdict(list)
    for line in map(json.loads, lines):
        shares[line["origin"]].append(line["payload"].encode())
    return shares


def shares(client, name):
    return [member["seq"] for member in group(client, name)["members"]]


def test_each_routing_spreads_the_events_and_loses_none(cluster):
    client = cluster.up(3)
    described = spawn(client, "echo", "echo", 3)
    assert sorted(nodes_of(described, "replica")) == ["n1", "n2", "n3"]
    events = numbered(6000, width=4)

    for routing, expected in [(("--routing", "round_robin"), [2000, 2000, 2000]),
                              (("--routing", "least_connections"), None),
                              (("--routing", "least_latency"), None),
                              (("--routing", "power_of_two"), None),
                              (("--routing", "consistent_hash"), None),
                              (("--routing", "weighted", "--weights", "3,2"), [3000, 2000, 1000])]:
        client.run("scale", "echo", *routing)
        reader = client.subscriber("echo", "--from", "next", "--count", len(events), "--json")
        client.publish("echo", events)
        got = by_member(reader.finish())

        assert sorted(sum(got.values(), [])) == events
        assert all(share == sorted(share) for share in got.values())
        counts = [len(got[member["origin"]]) for member in described["members"]]
        assert counts == expected if expected else all(counts), routing
    assert not client.json("scale", "echo", "--routing", "round_robin").get("weights")


@pytest.mark.parametrize("routing", ["least_connections", "least_latency", "power_of_two"])
def test_a_member_that_does_not_answer_gets_few_events(cluster, routing):
    client = cluster.up(2, cluster={"degraded_ms": 50_000, "unreachable_ms": 60_000})
    described = spawn(client, "echo", "echo", 2, "--routing", routing)
    stopped = nodes_of(described, "replica").index("n2")
    reader = client.subscriber("echo", "--lossless")
    publisher = client.publisher("echo")

    def wait_outputs(count):
        reader.process.wait_for(lambda: reader.process.output.count(b"\n") >= count, "outputs")

    publisher.send(numbered(2))
    wait_outputs(2)
    cluster["n2"].process.freeze()
    for sent in range(1, 41):
        publisher.send([b"x"])
        wait_outputs(2 + sent - 10)
    cluster["n2"].process.signal(signal.SIGCONT)
    publisher.finish()
    assert shares(client, "echo")[stopped] <= 12


def test_a_key_stays_with_one_member_and_few_keys_move_when_one_is_added(cluster):
    client = cluster.up(2)
    spawn(client, "echo", "echo", 3, "--routing", "consistent_hash")

    def owners():
        reader = client.subscriber("echo", "--from", "next", "--count", 3000, "--json")
        client.run("publish", "echo", "--key-field", 2,
                   input=to_lines([b"%d \tkey%d rest" % (n, n % 1000) for n in range(3000)]))
        pairs = {(payload.split()[1], origin)
                 for origin, payloads in by_member(reader.finish()).items() for payload in payloads}
        assert len(pairs) == 1000
        return dict(pairs)

    before = owners()
    newcomer = client.json("scale", "echo", 4)["members"][3]["origin"]
    moved = [origin for key, origin in owners().items() if origin != before[key]]
    assert set(moved) == {newcomer} and 200 < len(moved) < 300


def test_scaling_and_moving_under_a_running_producer_loses_nothing(cluster):
    client = cluster.up(3)
    first = spawn(client, "echo", "echo", 1)["members"][0]["origin"]
    events = numbered(40_000, width=5)
    reader = client.subscriber("echo", "--lossless", "--count", len(events))
    publisher = client.publisher("echo")

    def under_load(*words):
        command = client.start(*words, "--json")
        while not command.has_ended(within=0.002):
            publisher.send(events[publisher.sent:][:(len(events) - publisher.sent) // 2000])
        return json.loads(command.wait().output)

    grown = under_load("scale", "echo", 4)
    wait_for(lambda: publisher.send(events[publisher.sent:][:8]) or all(shares(client, "echo")),
             "every member to get an event")
    under_load("migrate", "echo.1")
    shrunk = under_load("scale", "echo", 2)
    again = under_load("scale", "echo", 3)
    publisher.send(events[publisher.sent:])
    publisher.finish()

    assert json.loads(publisher.process.output)["discontinuities"] == 0
    assert sorted(reader.finish()) == events
    origins = [[member["origin"] for member in one["members"]] for one in (grown, shrunk, again)]
    assert origins[0][0] == first and origins[1:] == [origins[0][:2], origins[0][:3]]
    assert "is a member of the group" in client.refused("stop", "echo.0")
    client.run("stop", "echo")
    assert client.json("ls") == client.json("groups") == []


def test_a_lost_replica_returns_on_another_node_with_the_same_identity(cluster):
    cluster.up(3, cluster=BRISK)
    before = spawn(cluster.client(via="n3"), "echo", "echo", 3)
    client = cluster.operator
    publisher = client.publisher("echo")
    publisher.send(numbered(3))
    wait_for(lambda: shares(client, "echo") == [1, 1, 1], "the events")

    cluster["n3"].kill()
    after = wait_group(client, "echo", health="healthy", without="n3")

    assert [m["origin"] for m in after["members"]] == [m["origin"] for m in before["members"]]
    wait_for(lambda: publisher.send(numbered(3)) or min(shares(client, "echo")) > 1, "events")
    publisher.finish()
    assert json.loads(publisher.process.output)["discontinuities"] == 1


def test_new_members_are_spread_and_a_slot_without_a_node_is_tried_again(cluster):
    cluster.add(4, daemons={"max_daemons": 1}, cluster=BRISK)
    late = cluster.nodes.pop()
    client = cluster.start()
    spawn(client, "echo", "echo", 1)

    short = client.json("scale", "echo", 4)
    assert sorted(nodes_of(short, "replica")) == ["n1", "n2", "n3"]
    assert (short["health"], short["healthy"], short["total"]) == ("degraded", 3, 4)
    assert "a member waits for a node" in short["problem"]

    cluster.nodes.append(late)
    late.start()
    assert "n4" in nodes_of(wait_group(client, "echo", health="healthy"), "replica")


def test_a_group_with_no_member_left_is_dead(cluster):
    client = cluster.up(2, cluster=BRISK)
    spawn(client, "echo", "echo", 2, "--require", "node.name == n2")
    cluster["n2"].kill()
    assert wait_group(client, "echo", health="dead")["healthy"] == 0


def test_one_replica_for_each_worker_follows_the_workers(cluster):
    client = cluster.up(1, workers=2)

    def seats(described):
        return sorted((member["node"], member["worker"]) for member in described["members"])

    assert seats(spawn(client, "echo", "echo", "workers")) == [("n1", 0), ("n1", 1)]
    cluster.add(1, workers=2)[0].start()
    assert seats(wait_group(client, "echo", healthy=4))[2:] == [("n2", 0), ("n2", 1)]


def test_what_cannot_be_a_group_is_refused_and_leaves_nothing(cluster):
    client = cluster.up(1)
    client.spawn("taken.3", "echo")
    words = ("--kind", "echo", "--replicas")

    assert "from 1 to 256" in client.refused("spawn", "x", *words, 0)
    assert "'taken.3' is taken" in client.refused("spawn", "taken", *words, 1)
    assert "at most 59 characters" in client.refused("spawn", "x" * 60, *words, 1)
    assert "weights need" in client.refused("spawn", "x", *words, 2, "--weights", "1,2",
                                            "--routing", "round_robin")
    assert "interval_ms" in client.refused("spawn", "x", "--kind", "window", "--replicas", 2,
                                           "--set", "interval_ms=soon")
    for wrong in (("257",), ("2", "--weights", "1,,2"), ("2", "--weights", "0"), ("many",),
                  ("2", "--routing", "weighted", "--weights", "00000019")):
        client.run("spawn", "x", *words, *wrong, status=2)
    assert [daemon["name"] for daemon in client.json("ls")] == ["taken.3"]
    assert client.json("groups") == []
