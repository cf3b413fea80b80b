"""Checkpoints and blobs stay on as many nodes as were asked for."""

from harness.build import EXAMPLE_GRAPHS
from harness.members import BRISK, wait_daemon
from harness.meshos import QUICK, actions, status, wait_holders, wait_ticks
from harness.storage import counts_of, digest_of, shelved, tally_of
from harness.streams import words
from harness.waiting import wait_for

EVENTS = words(300)
SCORE = EXAMPLE_GRAPHS / "score.onnx"


def fill(client, node, *flags):
    client.spawn("daemon", "tally", node, *flags)
    client.publish("daemon", EVENTS)
    client.run("checkpoint", "take", "daemon")


def wait_settled(client, nodes):
    def emitted():
        return [wait_ticks(client, node.name, 2)["counts"]["emitted"] for node in nodes]

    wait_for(lambda: emitted() == emitted(), "the actions to end")


def test_a_lost_holder_is_replaced_and_the_daemon_recovers_from_the_new_copy(cluster):
    client = cluster.up(4, meshos=QUICK, cluster=BRISK)
    client.run("cordon", "n1")  # which has the store, and must live
    fill(client, "n2")
    [first] = wait_holders(client, "daemon", lambda holders: "n2" in holders) - {"n2"}
    [second] = {"n3", "n4"} - {first}

    cluster[first].kill()

    wait_holders(client, "daemon", lambda holders: holders == {"n2", second})
    assert len(actions(status(client, second), "pull_replica")) == 1
    client.run("uncordon", "n1")
    client.run("cordon", second)
    cluster["n2"].kill()
    wait_daemon(client, "daemon", node="n1", state="running")
    assert tally_of(client, "daemon") == counts_of(EVENTS)
    wait_holders(client, "daemon", lambda holders: holders == {"n1", second})


def test_the_number_of_copies_covers_blobs_and_can_be_changed(cluster, tmp_path):
    client = cluster.up(3, meshos=QUICK)
    digest = digest_of(b"a model")
    client.run("blob", "put", "/dev/stdin", "--node", "n2", input=b"a model")
    file = tmp_path / "daemons.toml"

    def apply(copies):
        file.write_text(f'[[daemon]]\nname = "daemon"\nkind = "tally"\nnode = "n2"\n'
                        f'blobs = ["{digest}"]\ncopies = {copies}\n')
        client.run("apply", file)

    def wait_files(area, count):
        wait_for(lambda: sum(bool(shelved(node, area)) for node in cluster.nodes) == count,
                 f"{area} on {count} nodes")

    apply(3)
    wait_files("blobs", 3)
    client.publish("daemon", EVENTS)
    client.run("checkpoint", "take", "daemon")
    wait_files("layers", 3)

    apply(1)
    assert wait_holders(client, "daemon", lambda holders: len(holders) == 1) == {"n2"}
    wait_files("layers", 1)
    wait_files("blobs", 1)
    assert "last copy" in client.refused("drop-replicas", "n2", "daemon")
    assert "holds no copy" in client.refused("drop-replicas", "n1", "daemon")


def test_an_operator_has_a_copy_dropped_and_another_node_takes_its_place(cluster):
    client = cluster.up(3, meshos=QUICK)
    fill(client, "n1")
    [first] = wait_holders(client, "daemon", lambda holders: "n1" in holders) - {"n1"}

    client.run("drop-replicas", first, "daemon")

    wait_holders(client, "daemon", lambda holders: first not in holders)
    wait_for(lambda: not shelved(cluster[first], "layers"), "the files to go")
    wait_settled(client, cluster.nodes)


def test_a_holder_that_has_lost_its_files_pulls_them_again(cluster):
    client = cluster.up(2, meshos=QUICK)
    fill(client, "n1")
    node = cluster["n2"]
    layers = shelved(node, "layers")
    node.stop()
    for name in layers:
        (node.folder / "n2.data/v1/layers" / name).unlink()

    node.start()

    wait_for(lambda: layers and shelved(node, "layers") == layers, "the layers to be back")


def test_a_copy_goes_to_a_node_that_scores_better_and_leaves_one_that_drains(cluster):
    cluster.add(2, meshos=QUICK)[0].config["tags"] = ["special"]
    client = cluster.start()
    fill(client, "n1", "--require", "special")
    wait_holders(client, "daemon", lambda holders: holders == {"n1", "n2"})

    cluster.add(meshos=QUICK, tags=["special"])
    client = cluster.start()

    wait_holders(client, "daemon", lambda holders: holders == {"n1", "n3"})
    evictions = actions(status(client, client.json("status")["leader"]), "request_eviction")
    assert [(action["node"], action.get("detail")) for action in evictions] == [
        ("n2", "rebalance"), ("n2", None)]
    client.run("drain", "n3", "--wait")
    wait_holders(client, "daemon", lambda holders: holders == {"n1", "n2"})


def test_graphs_that_share_a_model_settle_and_keep_it_on_two_holders(cluster):
    client = cluster.up(3, meshos=QUICK, cluster=BRISK)
    client.run("spawn", "graphs", "--kind", "graph", "--replicas", 3, "--set", f"model={SCORE}")
    wait_settled(client, cluster.nodes)

    cluster["n3"].kill()

    for index in range(3):
        wait_holders(client, f"graphs.{index}", lambda holders: holders == {"n1", "n2"})
    wait_settled(client, cluster.nodes[:2])


def test_a_graphs_model_is_copied_again_when_a_holder_is_lost(cluster):
    client = cluster.up(3, meshos=QUICK, cluster=BRISK)
    client.spawn("graph", "graph", "n1", model=SCORE)
    [first] = wait_holders(client, "graph", lambda holders: "n1" in holders) - {"n1"}
    [second] = {"n2", "n3"} - {first}

    cluster[first].kill()

    wait_holders(client, "graph", lambda holders: holders == {"n1", second})
    assert shelved(cluster[second], "blobs") == shelved(cluster["n1"], "blobs")


def test_a_node_that_was_passed_over_takes_the_last_copy_from_one_that_drains(cluster):
    client = cluster.up(2, meshos=QUICK)
    fill(client, "n2")
    client.run("drop-replicas", "n1", "daemon")
    wait_for(lambda: not shelved(cluster["n1"], "layers"), "the files to go")

    client.run("drain", "n2", "--wait", "--deadline", 10_000)

    assert shelved(cluster["n1"], "layers")
