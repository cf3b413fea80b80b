"""Fork groups, their records, and `meshctl lineage`."""

import json

from harness.groups import wait_group
from harness.members import BRISK
from harness.streams import counted, numbered
from wire.chain import fork_sentinel, genesis_hash


def test_forks_start_from_the_parents_state_or_fresh_and_then_go_their_own_ways(cluster):
    client = cluster.up(2)
    parent = client.spawn("count", "counter")
    client.publish("count", numbered(5))

    forks = client.json("fork", "count", "--count", 2)
    client.json("fork", "count", "--as", "blank", "--fresh")
    client.publish("count", numbered(10))
    client.publish("count-fork", numbered(4))
    client.publish("blank", numbered(1))
    client.run("scale", "count-fork", 3)
    client.publish("count-fork.2", numbered(1))

    assert (forks["type"], forks["parent"]) == ("fork", "count")
    assert len({parent["origin"], *(member["origin"] for member in forks["members"])}) == 3
    assert client.tail("count-fork.0", 2) == client.tail("count-fork.1", 2) == counted(7)[5:]
    assert client.tail("count-fork.2", 1) == [b"count=6"]
    assert client.tail("blank", 1) == counted(1)
    first = json.loads(client.tail("count-fork.0", 1, "--json")[0])
    sentinel = fork_sentinel(int(parent["origin"], 16), 5)
    assert first["seq"] == 1
    assert int(first["parent_hash"], 16) == genesis_hash(int(first["origin"], 16), sentinel)


def test_a_lineage_verifies_through_generations_moves_and_the_parents_end(cluster):
    client = cluster.up(2)
    parent = client.spawn("root", "tally")
    client.publish("root", numbered(3))
    child = client.json("fork", "root", "--as", "child")["members"][0]
    client.publish("child", numbered(4))
    client.run("fork", "child.0", "--as", "grandchild")
    client.run("stop", "root")
    client.publish("grandchild", numbered(1000))
    client.run("migrate", "grandchild.0")
    reader = cluster.client("client", via="n2")

    whole = reader.json("lineage", "grandchild.0")
    part = reader.json("lineage", "grandchild.0", "--from", 17, "--to", 500)

    assert whole["verified"] and (whole["proof"]["from"], whole["proof"]["to"]) == (1, 1000)
    assert [(record["parent"], record["parent_origin"], record["fork_seq"])
            for record in whole["lineage"]] == [("child.0", child["origin"], 4),
                                                ("root", parent["origin"], 3)]
    links = [json.loads(line) for line in client.tail("grandchild.0", 501, "--json")]
    assert (part["proof"]["from_hash"], part["proof"]["to_hash"]) == (links[16]["parent_hash"],
                                                                      links[500]["parent_hash"])
    assert links[0]["payload"] == "3 0"
    assert b"outputs 1 to 1000 lead from" in reader.run("lineage", "grandchild.0").output
    assert "1000" in reader.refused("lineage", "grandchild.0", "--to", 1001)
    assert "name a member" in reader.refused("lineage", "grandchild")


def test_a_lost_fork_returns_with_its_key_its_record_and_the_state_it_began_with(cluster):
    client = cluster.up(2, cluster=BRISK)
    client.spawn("count", "counter", "n2")
    client.publish("count", numbered(5))
    members = client.json("fork", "count", "--count", 2, "--as", "forks")["members"]
    lost = next(member["name"] for member in members if member["node"] == "n2")
    before = client.json("lineage", lost)

    cluster["n2"].kill()
    wait_group(client, "forks", health="healthy", without="n2")
    client.publish(lost, [b""])

    after = client.json("lineage", lost)
    assert (after["public_key"], after["lineage"]) == (before["public_key"], before["lineage"])
    assert client.tail(lost, 1) == [b"count=6"]


def test_a_lineage_with_no_range_proves_what_the_ring_still_has(cluster):
    client = cluster.up()
    client.spawn("count", "counter", "n1", "--ring", 65536)
    client.publish("count", numbered(50_000))

    proof = client.json("lineage", "count")["proof"]

    assert 1 < proof["from"] < proof["to"] == 50_000
