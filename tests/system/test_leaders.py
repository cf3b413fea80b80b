"""A cluster on three etcd members loses its own leader, and then etcd's."""

from harness.members import BRISK, wait_daemon, wait_leader
from harness.streams import assert_same, tallied, words
from harness.waiting import wait_for


def test_events_flow_and_placement_goes_on_when_both_leaders_are_killed(cluster, etcd):
    etcd.up(3)
    # The leases must outlast an election of etcd's on a busy machine.
    cluster.up(3, store={"etcd": etcd.urls}, cluster={**BRISK, "unreachable_ms": 4000})
    leader = wait_leader(cluster.operator)
    home, other = (node.name for node in cluster.nodes if node.name != leader)
    client = cluster.client(via=home)
    client.spawn("words", "tally", home)
    client.spawn("orphan", "counter", leader)
    events = words(100_000)
    subscriber = client.subscriber("words", "--lossless", "--count", len(events))
    publisher = client.publisher("words")

    def flow():
        """Sends a part of what is left, so the events last as long as the test."""
        publisher.send(events[publisher.sent:][:(len(events) - publisher.sent) // 20])
        return True

    flow()
    cluster[leader].kill()
    wait_for(lambda: flow() and client.show("orphan")["restarts"] == 1, "a new leader to act")
    assert wait_leader(client, other_than=leader) in (home, other)

    etcd.kill(etcd.leader())
    # A write that the election swallows fails, and may have taken effect all the same.
    wait_for(lambda: flow() and client.run("spawn", "later", "--kind", "counter", status=None)
             and "later" in [daemon["name"] for daemon in client.json("ls")], "a placement")
    wait_daemon(client, "later", state="running")
    flow()
    client.migrate("words", other)

    publisher.send(events[publisher.sent:])
    publisher.finish()
    assert_same(subscriber.finish(), tallied(events))
    assert client.show("words").items() >= {"node": other, "restarts": 0}.items()
    wait_daemon(client, "orphan", state="running", restarts=1)
