"""Subnets, reservations and aggregators, on real nodes."""

import json
import signal

import pytest

from harness.build import MESHCTL, SOURCE
from harness.groups import wait_group
from harness.members import BRISK, member
from harness.storage import shared_cluster
from harness.waiting import wait_for

EXAMPLE = SOURCE / "configs" / "aggregators.toml"


def start(cluster, /, *subnets, **config):
    for subnet in subnets:
        cluster.add(subnet=subnet, **config)
    return cluster.start()


def aggregate(client, name, subnet, *flags):
    return client.json("aggregator", "spawn", name, "--subnet", subnet, "--interval", "50ms",
                       *flags)


def wait_fold(client, name, fold, **counts):
    """Waits for exactly those buckets to be other than 0."""
    def matches():
        buckets = client.json("aggregator", "query", name)["folds"][fold]
        return {key: count for key, count in buckets.items() if count} == counts

    wait_for(matches, f"the fold '{fold}' to be {counts}")


def test_the_folds_follow_the_subnet(cluster):
    client = start(cluster, [3], [3, 7], [3, 7, 0, 255], [3, 8], cluster=BRISK)
    aggregate(client, "west", "3.7", "--replicas", 2)
    assert client.json("aggregator", "query", "west")["folds"] == {
        "capability": {"idle": 2, "busy": 0, "reserved": 0, "faulty": 0},
        "reservation": {"free": 0, "reserved": 0, "active": 0}}

    client.spawn("work", "tally", "n2")
    client.run("reserve", "n3")
    client.run("reserve", "gpu0", "--node", "n2", "--active")
    client.run("reserve", "licence", "--subnet", "3.7.9", "--for", "1ms")
    client.run("reserve", "outside", "--node", "n4")
    wait_fold(client, "west", "capability", busy=1, reserved=1)
    wait_fold(client, "west", "reservation", free=1, reserved=1, active=1)

    client.run("release", "n3")
    client.run("release", "gpu0", "--forget")
    wait_fold(client, "west", "reservation", free=2)
    wait_fold(client, "west", "capability", busy=1, idle=1)

    cluster["n3"].kill()
    wait_fold(client, "west", "capability", busy=1, faulty=1)
    cluster["n2"].stop()
    wait_fold(client, "west", "capability", faulty=1)
    members = wait_group(client, "west", without="n2", health="healthy")["members"]
    assert {one["node"] for one in members} == {"n1"}


def test_visibility_decides_who_reads_and_where_replicas_run(cluster):
    operator = start(cluster, [], [3], [3, 7, 1], [3, 8], [4, 1])
    readers = {node.name: cluster.client("client", via=node.name) for node in cluster.nodes}
    for name, flags, allowed in [("subnet-local", [], {"n3"}),
                                 ("parent-visible", [], {"n1", "n2", "n3"}),
                                 ("exported", ["--target", 4], {"n3", "n5"}),
                                 ("global", [], set(readers))]:
        made = aggregate(operator, name, "3.7", "--visibility", name, "--replicas", 5, *flags)
        assert {one["node"] for one in made["members"]} == allowed
        for node, reader in readers.items():
            if node in allowed:
                assert reader.json("aggregator", "query", name)["subnet"] == "3.7"
                assert json.loads(reader.tail(name, 1)[0])["folds"]["capability"]["idle"] == 1
                continue
            for words in [("aggregator", "query", name), ("tail", name), ("tail", f"{name}.0")]:
                assert f"forbidden: the summaries of subnet 3.7 are {name}" in (
                    reader.refused(*words))
        operator.run("aggregator", "rm", name)


def test_an_edge_carries_summaries_only_to_where_they_are_visible(cluster):
    client = start(cluster, [1], [2])
    aggregate(client, "a", "1", "--visibility", "subnet-local")
    client.spawn("sink", "echo", "n2")
    assert "not visible in the subnet of 'sink'" in client.refused("connect", "a.0", "sink")
    assert "subnet:1" in client.refused("migrate", "a.0", "--to", "n2")

    client.migrate("sink", "n1")
    client.run("connect", "a.0", "sink")
    client.wait_stat("sink", "events", 1)

    client.migrate("sink", "n2")
    seen = client.stat("sink", "events")
    client.wait_stat("a.0", "outputs", client.stat("a.0", "outputs") + 4)
    assert client.stat("sink", "events") == seen
    client.migrate("sink", "n1")
    client.wait_stat("sink", "events", seen + 1)


def test_each_replica_publishes_and_a_watcher_keeps_the_latest(cluster):
    client = start(cluster, [], [])
    aggregate(client, "all", "root", "--replicas", 3)
    every = client.subscriber("all").process
    every.wait_for(lambda: all(b'"all.%d"' % i in every.output for i in range(3)), "each replica")
    every.signal(signal.SIGTERM).wait()

    watcher = client.start("aggregator", "query", "all", "--watch", "--json")
    watcher.wait_for(lambda: watcher.output.count(b"\n") > 5, "summaries")
    assert client.json("aggregator", "scale", "all", 1)["healthy"] == 1
    client.migrate("all.0", "n2" if client.show("all.0")["node"] == "n1" else "n1")
    client.run("reserve", "x")
    watcher.wait_for(lambda: b'"reserved": 1' in watcher.output, "the reservation")
    watcher.signal(signal.SIGTERM).wait()

    summaries = [json.loads(line) for line in watcher.output.splitlines()]
    generations = [summary["generation"] for summary in summaries]
    assert generations == sorted(set(generations))
    assert summaries[0]["replicas_heard"] == 3
    text = client.run("aggregator", "query", "all", "--watch", "--count", 2).output
    assert text.count(b"subnet root, generation") == 2


def test_custom_summarisers(cluster):
    cluster.add(metadata={"topology.rack": "r1"})
    cluster.add(plugins=[])
    client = cluster.start()

    made = aggregate(client, "a", "root", "--fold", "racks", "--fold", "holders", "--replicas", 2)
    assert {one["node"] for one in made["members"]} == {"n1"}
    client.run("reserve", "x", "--holder", "ann")
    wait_fold(client, "a", "racks", r1=1, other=1)
    wait_fold(client, "a", "holders", ann=1)
    assert "summariser:absent" in client.refused("aggregator", "spawn", "b", "--subnet", "root",
                                                 "--fold", "absent")

    client.run("reserve", "y", "--holder", "crash")
    wait_for(lambda: "tick() crashed with SIGABRT" in cluster["n1"].log, "the crash")
    assert member(client, "n1")["state"] == "up"


def test_a_node_makes_what_its_config_declares(cluster):
    [node] = cluster.add(
        template=[{"name": "t", "source_subnet": [3, 7], "summary_visibility": "subnet-local",
                   "custom_summarizers": ["racks"], "summary_interval": "1m30s"}],
        group=[{"template": "t", "name": "west", "replicas": 2}])
    client = cluster.start()
    wait_for(lambda: "cannot make the config's group 'west'" in node.log, "the warning")

    cluster.add(subnet="3.7")
    client = cluster.start()
    wait_for(lambda: client.json("aggregator", "ls"), "the group")
    wait_group(client, "west", health="healthy")

    [listed] = client.json("aggregator", "ls")
    assert (listed["replicas"], listed["interval_ms"]) == (2, 90_000)
    assert listed["folds"] == ["capability", "reservation", "racks"]
    client.run("aggregator", "scale", "west", 1)
    client.run("aggregator", "rm", "t", "--template")
    node.stop()
    client = cluster.start()
    wait_for(lambda: client.json("aggregator", "ls", "--templates"), "the template")
    assert client.json("aggregator", "ls")[0]["replicas"] == 1


def test_apply_takes_templates_and_groups(cluster, tmp_path):
    client = cluster.up()

    def apply(text, *flags):
        (tmp_path / "a.toml").write_text(text)
        actions = client.json("apply", tmp_path / "a.toml", *flags)["actions"]
        return [action["action"] for action in actions]

    text = EXAMPLE.read_text()
    assert apply(text, "--dry-run") == apply(text) == ["define", "spawn"]
    assert apply(text, "--prune") == []
    [listed] = client.json("aggregator", "ls")
    assert listed.items() >= {"name": "fleet-west", "subnet": "3.7", "replicas": 3, "healthy": 3,
                              "visibility": "parent-visible", "interval_ms": 30_000}.items()
    assert client.json("aggregator", "query", "fleet-west")["replicas_heard"] == 3
    east = client.json("aggregator", "spawn", "east", "--template", "fleet-summary",
                       "--subnet", "3.8")
    assert (east["subnet"], east["interval_ms"]) == ("3.8", 30_000)

    text = text.replace("replicas = 3", "replicas = 1")
    assert apply(text, "--prune") == ["stop", "scale"]
    (tmp_path / "a.toml").write_text(text := text.replace('"30s"', '"5s"'))
    assert "add --replace" in client.refused("apply", tmp_path / "a.toml")
    assert apply(text, "--replace") == ["stop", "define", "spawn"]
    assert b"5000" in client.run("aggregator", "ls").output


def test_a_remote_node_must_have_the_key_that_is_given(cluster):
    start(cluster, [1], [2])
    first, second = (json.loads(node.process.output) for node in cluster.nodes)
    client = cluster.client()
    there = ["--remote", "--node-addr", second["bound_addr"]]
    right = [*there, "--node-pubkey", second["public_key_hex"]]
    wrong = [*there, "--node-pubkey", first["public_key_hex"]]

    refusal = client.refused("aggregator", "spawn", "a", "--subnet", 2, *wrong)
    assert refusal.startswith("forbidden: the node does not have the key")
    assert client.json("aggregator", "ls", *there) == []

    aggregate(client, "a", "2", *right)
    assert client.json("aggregator", "scale", "a", 2, *right)["healthy"] == 2
    assert client.json("aggregator", "query", "a", *right)["node"] == "n2"
    assert "forbidden" in client.refused("aggregator", "query", "a")
    assert client.json("aggregator", "rm", "a", *right) == {"name": "a"}
    assert client.json("ls") == []


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with shared_cluster(tmp_path_factory) as cluster:
        start(cluster, [5])
        yield cluster


def test_a_claim_has_one_holder_until_it_expires(shared):
    client = shared.operator
    made = client.json("reserve", "gpu", "--for", "1h30m", "--active")
    assert made.items() >= {"state": "active", "holder": "operator", "subnet": "5",
                            "left_ms": 5_400_000}.items()
    assert "busy: 'gpu' is held by 'operator'" in client.refused("reserve", "gpu", "--holder", "bo")
    assert "busy" in client.refused("release", "gpu", "--holder", "bo")

    assert client.json("reserve", "gpu", "--for", "1ms")["state"] == "active"
    wait_for(lambda: client.json("reservations")[0]["state"] == "free", "the expiry")
    assert client.json("reserve", "gpu", "--holder", "bo")["state"] == "reserved"
    client.run("release", "gpu", "--holder", "bo", "--forget")
    assert client.json("reservations") == []


def test_bad_requests_are_refused(shared):
    client = shared.operator
    client.spawn("plain", "tally", "n1", "--replicas", 1)
    for words, said in [
        ("aggregator query plain", "no aggregator group named 'plain'"),
        ("aggregator scale plain 2", "no aggregator group named 'plain'"),
        ("aggregator rm plain", "no aggregator group named 'plain'"),
        ("aggregator rm t --template", "no template named 't'"),
        ("aggregator spawn a --template t", "no template named 't'"),
        ("aggregator spawn plain --subnet 5", "exists"),
        ("aggregator spawn a --subnet 6", "subnet:6"),
        ("aggregator spawn a --subnet 5 --require gpu)", "column 4"),
        ("reserve x --node n9", "no node named 'n9'"),
        ("release x", "no resource named 'x'"),
    ]:
        assert said in client.refused(*words.split())
    for words in ["aggregator spawn a --subnet 5", "aggregator rm a", "reserve x"]:
        assert "needs the role operator" in shared.client("client").refused(*words.split())


def test_wrong_usage_needs_no_cluster(processes):
    for words, said in [
        ("aggregator spawn a", "--template NAME or --subnet"),
        ("aggregator spawn a --subnet 1.2.3.4.5", "up to four numbers"),
        ("aggregator spawn a --subnet 3.256", "up to four numbers"),
        ("aggregator spawn a --subnet 3.", "up to four numbers"),
        ("aggregator spawn a --subnet 3 --interval 30", "such as 30s"),
        ("aggregator spawn a --subnet 3 --interval 1ms", "from 50ms to 1d"),
        ("aggregator spawn a --subnet 3 --visibility exported", "needs targets"),
        ("aggregator spawn a --subnet 3 --target 4", "only an exported summary"),
        ("aggregator spawn a --subnet 3 --fold x --fold x", "given twice"),
        ("aggregator scale a 0", "from 1 to 256"),
        ("aggregator query a --count 1", "needs --watch"),
        ("aggregator ls --remote", "needs --node-addr"),
        ("aggregator ls --node-addr nowhere", "--node-addr"),
        ("aggregator ls --node-addr 127.0.0.1:1 --node-pubkey 12", "64 hexadecimal digits"),
        ("reserve x --for 99999999999999999999d", "from 1ms to 365d"),
        ("reserve x --node n1 --subnet 3", "--node or --subnet"),
    ]:
        assert said in processes.run(MESHCTL, *words.split(), status=2).errors


def test_a_faulty_file_is_refused_with_its_line(processes, tmp_path):
    for old, new, said in [
        ("[3, 7]", "[3, 700]", ":9: in 'source_subnet', a subnet is up to four numbers"),
        ("[3, 7]", "3.7", ":9: in 'source_subnet', a subnet is up to four numbers"),
        ('"30s"', "30", ":14: 'summary_interval' (the time between summaries) takes a time"),
        ('"30s"', '"soon"', ":14: 'summary_interval' is from 50ms to 1d"),
        ('= "parent-visible"', '= "parent"', ":11: 'summary_visibility' cannot be 'parent'"),
        ('= "parent-visible"', '= "exported"', ":7: an exported summary needs targets"),
        ('["capability", "reservation"]', "[]", ":7: 'fold_kinds' is empty"),
        ('template = "fleet-summary"', 'template = "x"', ":16: the file has no template 'x'"),
        ("replicas = 3", "replica = 3", ":19: unknown key 'replica': did you mean 'replicas'?"),
    ]:
        (tmp_path / "a.toml").write_text(EXAMPLE.read_text().replace(old, new))
        assert said in processes.run(MESHCTL, "apply", tmp_path / "a.toml", status=1).errors


def test_a_node_refuses_a_faulty_subnet(cluster):
    assert "a subnet is up to four" in cluster.add(subnet=[1, 2, 3, 4, 5])[0].fail_to_start()
