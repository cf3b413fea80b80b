"""Drains and maintenance."""

import contextlib
import signal

from harness.build import EXAMPLE_GRAPHS
from harness.groups import Load, nodes_of, wait_group
from harness.members import member, wait_daemon, wait_member
from harness.meshos import (QUICK, actions, nodes_by_daemon, status, wait_status, wait_supervised,
                            wait_ticks)
from harness.storage import PATIENT, digest_of, shelved
from harness.waiting import wait_for


def spawn_many(client, tmp_path, node, count):
    file = tmp_path / f"{node}.toml"
    file.write_text("".join(
        f'[[daemon]]\nname = "{node}-{number}"\nkind = "echo"\nnode = "{node}"\n'
        for number in range(count)))
    client.run("apply", file)


def test_a_rolling_restart_under_load_loses_no_event(cluster):
    cluster.up(3, meshos=QUICK)
    client = cluster.client(seeds=[node.address for node in cluster.nodes])
    client.spawn("plain", "tally", "n1")
    client.spawn("backed", "tally", "n2", "--standbys", 1)
    client.spawn("durable", "tally", "n3", "--ack", "durable")

    with contextlib.ExitStack() as stack:
        loads = [stack.enter_context(Load(client, name)) for name in ("plain", "backed", "durable")]
        for node in cluster.nodes:
            assert client.json("drain", node.name, "--wait")["maintenance"] == "maintenance"
            assert node.name not in nodes_by_daemon(client).values()
            assert status(client, node.name)["daemons"] == []
            node.stop()
            node.start()
            wait_member(client, node.name, state="up", maintenance="maintenance")
            client.run("maintenance", "exit", node.name, "--wait")
            wait_member(client, node.name, maintenance="active")
            wait_group(client, "backed", health="healthy")
            for load in loads:
                load.wait_progress()

    assert [daemon["restarts"] for daemon in client.json("ls")] == [0, 0, 0]


def test_a_drain_hands_the_active_role_to_a_standby_and_tells_the_daemons(cluster):
    client = cluster.up(3, meshos=QUICK)
    client.spawn("backed", "tally", "n2", "--standbys", 1)
    [standby] = nodes_of(wait_group(client, "backed", health="healthy"), "standby")
    client.spawn("told", "dutiful", "n2")
    content = b"the only copy"
    client.run("blob", "put", "/dev/stdin", "--node", "n2", input=content)

    client.run("drain", "n2", "--wait")

    assert nodes_of(wait_group(client, "backed", "n2", health="healthy"), "active") == [standby]
    assert client.tail("told", 2) == [b"drain start", b"drain finish"]
    wait_for(lambda: not shelved(cluster["n2"], "blobs"), "the blob to leave")
    assert client.run("blob", "get", digest_of(content)).output == content
    assert len(actions(status(client, "n2"), "migrate_blob")) == 1
    assert "maintenance" in client.refused("migrate", "told", "--to", "n2")
    assert "maintenance" in client.refused("spawn", "new", "--kind", "echo", "--node", "n2")


def test_a_drain_that_cannot_finish_fails_with_its_reason_and_may_be_ordered_again(cluster):
    cluster.add(2, meshos=QUICK)[1].config["tags"] = ["special"]
    client = cluster.start()
    client.spawn("stuck", "dutiful", "n2", "--require", "special")

    failure = client.refused("drain", "n2", "--wait", "--deadline", 300)

    assert "the daemon 'stuck' is still here" in failure and "special" in failure
    assert "'stuck'" in wait_member(client, "n2", maintenance="drain_failed")["maintenance_reason"]
    assert client.tail("stuck", 2) == [b"drain start", b"drain finish"]
    cluster.add(meshos=QUICK, tags=["special"])
    client = cluster.start()
    client.run("drain", "n2", "--wait")
    assert client.show("stuck")["node"] == "n3"


def test_an_exit_ends_a_drain_and_the_ramp_waits_for_healthy_daemons(cluster):
    client = cluster.up(meshos=QUICK)
    client.spawn("daemon", "dutiful")
    client.publish("daemon", [b"unhealthy"])
    wait_supervised(client, "n1", "daemon", health="unhealthy")
    assert "not in maintenance" in client.refused("maintenance", "exit", "n1")
    waiting = client.start("maintenance", "enter", "n1", "--wait")
    wait_member(client, "n1", maintenance="entering_maintenance")

    client.run("maintenance", "exit", "n1")

    assert "a later order" in waiting.wait(1).errors
    assert wait_ticks(client, "n1", 5)["maintenance"] == "exiting_maintenance"
    client.publish("daemon", [b"well"])
    snapshot = wait_status(client, "n1", lambda now: now["maintenance"] == "active" and now,
                           "service")
    steps = actions(wait_ticks(client, "n1", 1), "commit_maintenance_transition")
    assert [step["detail"] for step in steps] == ["recovery", "active"], snapshot


def test_nodes_that_drain_at_once_are_rate_limited_and_send_each_other_nothing(cluster, tmp_path):
    client = cluster.up(3, meshos=QUICK | {"drain_moves_per_s": 10})
    for node in ("n2", "n3"):
        spawn_many(client, tmp_path, node, 8)
    client.run("cordon", "n1")  # so that nothing can move until both drain
    client.run("cordon", "n3")
    for node in ("n2", "n3"):
        client.run("drain", node)
    client.run("uncordon", "n3")
    client.run("uncordon", "n1")

    for node in ("n2", "n3"):
        wait_member(client, node, maintenance="maintenance")

    assert {(daemon["node"], daemon["epoch"]) for daemon in client.json("ls")} == {("n1", 2)}
    for node in ("n2", "n3"):
        snapshot = status(client, node)
        assert len(actions(snapshot, "stop_daemon")) == 8 and snapshot["counts"]["deferred"] >= 7


def test_a_node_that_hangs_holds_up_few_moves_of_a_drain(cluster, tmp_path):
    client = cluster.up(3, meshos=QUICK | {"drain_moves_per_s": 1000}, cluster=PATIENT,
                        transport={"timeout_ms": 100_000})
    spawn_many(client, tmp_path, "n2", 12)
    cluster["n3"].process.freeze()
    try:
        drain = client.start("drain", "n2", "--wait")
        wait_for(lambda: list(nodes_by_daemon(client).values()).count("n1") >= 10, "ten moves")
        assert member(client, "n3")["state"] == "up"
    finally:
        cluster["n3"].process.signal(signal.SIGCONT)

    drain.wait()
    assert "n2" not in nodes_by_daemon(client).values()


def test_a_backlog_of_actions_brings_backpressure_to_daemons_and_producers(cluster, tmp_path):
    cluster.add(2, meshos=QUICK | {"backpressure_high": 4, "backpressure_low": 1})
    client = cluster.start()
    client.spawn("told", "dutiful", "n2")
    spawn_many(client, tmp_path, "n2", 4)
    client.run("cordon", "n1")
    publisher = client.publisher("told")

    def hear(words):
        wait_for(lambda: publisher.send([b"event"]) or words in publisher.process.errors, words)

    client.run("maintenance", "enter", "n2")
    hear("backpressure is on")
    assert status(client, "n2")["backpressure"] > 0
    client.run("maintenance", "exit", "n2")
    hear("backpressure is off")

    publisher.finish()
    wait_daemon(client, "told", node="n2")
    outputs = client.tail("told", publisher.sent + 4)
    assert [output for output in outputs if output.startswith(b"backpressure")] == [
        b"backpressure on", b"backpressure off"]


def test_every_sort_of_daemon_is_restarted_and_drained(cluster):
    client = cluster.up(2, meshos=QUICK, subnet=[3])
    client.spawn("parent", "tally", "n2")
    client.publish("parent", [b"a"])
    client.run("fork", "parent", "--as", "forks", "--count", 2)
    client.run("spawn", "scrapers", "--kind", "scraper", "--replicas", 2)
    client.run("spawn", "graphs", "--kind", "graph", "--replicas", "workers",
               "--set", f"model={EXAMPLE_GRAPHS / 'score.onnx'}")
    client.run("aggregator", "spawn", "summary", "--subnet", "3", "--replicas", 2)
    before = [daemon for daemon in client.json("ls") if daemon["node"] == "n2"]
    assert {daemon["name"].split(".")[0] for daemon in before} >= {"scrapers", "graphs", "summary"}

    client.run("restart-daemons", "n2")
    for daemon in before:
        wait_daemon(client, daemon["name"], node="n2", epoch=daemon["epoch"] + 1, state="running")
    client.run("drain", "n2", "--wait", "--deadline", 10_000)

    assert {(each["node"], each["state"]) for each in client.json("ls")} == {("n1", "running")}
    for fork in ("forks.0", "forks.1"):
        client.publish(fork, [b"a"])
        assert client.tail(fork, 1) == [b"2 a"]
    wait_for(lambda: client.json("aggregator", "query", "summary")["folds"], "a summary")
    client.run("maintenance", "exit", "n2")
    wait_for(lambda: "n2" in nodes_of_members(client, "graphs"), "each worker to have its replica")


def nodes_of_members(client, name):
    return [node for daemon, node in nodes_by_daemon(client).items() if daemon.startswith(name)]


def test_a_node_is_not_empty_while_a_daemon_awaits_its_journal(cluster):
    client = cluster.up(2, meshos=QUICK)
    client.spawn("durable", "tally", "n2", "--ack", "durable")
    client.publish("durable", [b"a"])
    cluster["n2"].stop()
    client.run("drain", "n2")

    cluster["n2"].start()

    wait_member(client, "n2", maintenance="maintenance")
    wait_daemon(client, "durable", node="n1", state="running")
    steps = [action["kind"] for action in wait_ticks(client, "n2", 2)["recent_actions"]
             if action["disposition"] == "dispatched"]
    assert steps.index("stop_daemon") < steps.index("commit_maintenance_transition")
