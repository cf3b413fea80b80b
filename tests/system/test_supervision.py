"""Health, backoff, graceful stops, the avoid list, and the record of what MeshOS has done."""

import collections
import concurrent.futures
import itertools
import signal

from harness.members import wait_daemon
from harness.meshos import QUICK, actions, named, wait_status, wait_supervised, wait_ticks
from harness.storage import PATIENT, shelf
from harness.tap import COMMIT, Tap, transaction
from harness.waiting import wait_for


def test_any_node_shows_the_health_and_saturation_of_a_daemon_on_another(cluster):
    client = cluster.up(2, meshos=QUICK)
    client.spawn("daemon", "dutiful", "n2")
    client.spawn("silent", "echo", "n2")

    client.publish("daemon", [b"degraded"])
    row = wait_supervised(client, "n2", "daemon", health="degraded", saturation=0.75)
    assert row["reason"].endswith("told so") and b"\x1b" not in client.run("status", "n2").output
    client.publish("daemon", [b"unhealthy"])
    wait_supervised(client, "n2", "daemon", health="unhealthy", saturation=1)

    wait_supervised(client, "n2", "silent", health="healthy", saturation=0, lifecycle="running")
    assert client.tail("daemon", 2) == [b"degraded", b"unhealthy"]
    assert "no node named 'n9'" in client.refused("status", "n9")


def test_a_failing_daemon_backs_off_and_is_gated_at_its_fifth_crash(cluster, tmp_path):
    client = cluster.up(meshos={"tick_ms": 20, "backoff_ms": 100})
    client.spawn("daemon", "dutiful", doom=tmp_path / "doom")

    (tmp_path / "doom").touch()
    row = wait_supervised(client, "n1", "daemon", restart_state="crash_looping")
    (tmp_path / "doom").unlink()

    assert row["crashes"] == 5 and row["restart_in_ms"] <= 60_000
    snapshot = wait_ticks(client, "n1", 10)
    starts = [action["at_ms"] for action in actions(snapshot, "start_daemon")][-4:]
    waits = [later - earlier for earlier, later in itertools.pairwise(starts)]
    assert all(wait >= least for wait, least in zip(waits, (200, 400, 800), strict=True))
    assert named(snapshot["daemons"], "daemon")["lifecycle"] != "running"
    assert "'daemon': it is crash-looping" in cluster["n1"].log
    assert cluster["n1"].log.count("crash-looping") == 1
    client.run("stop", "daemon")
    assert client.json("ls") == []


def test_a_gated_daemon_starts_again_when_the_gate_opens(cluster, tmp_path):
    client = cluster.up(meshos={"tick_ms": 20, "backoff_ms": 1, "crash_loop_crashes": 2,
                                "crash_loop_gate_ms": 500})
    client.spawn("daemon", "dutiful", doom=tmp_path / "doom")
    (tmp_path / "doom").touch()
    wait_for(lambda: "crash-looping" in cluster["n1"].log, "the gate")
    (tmp_path / "doom").unlink()

    wait_supervised(client, "n1", "daemon", restart_state="idle", lifecycle="running")

    client.publish("daemon", [b"back"])
    assert client.tail("daemon", 1) == [b"back"]


def test_a_daemon_that_is_stopped_may_finish_until_its_deadline(cluster):
    client = cluster.up(2)
    client.spawn("prompt", "dutiful", "n2", linger_ms=100)
    client.spawn("tardy", "dutiful", "n2", linger_ms=3_600_000)
    prompt, tardy = (client.subscriber(name, "--lossless") for name in ("prompt", "tardy"))

    client.run("stop", "prompt")
    client.run("stop", "tardy", "--grace", 200)

    assert client.json("ls") == []
    assert prompt.finish(None) == [b"shutdown", b"goodbye"]
    assert tardy.finish(None) == [b"shutdown"]
    assert "'tardy' did not finish within its grace" in cluster["n2"].log
    assert "'prompt' did not finish" not in cluster["n2"].log


def test_a_stop_without_grace_cuts_one_with_grace_short(cluster):
    client = cluster.up()
    client.spawn("tardy", "dutiful", linger_ms=3_600_000)
    patient = client.start("stop", "tardy", "--grace", 3_600_000)
    wait_supervised(client, "n1", "tardy", lifecycle="stopping")

    client.run("stop", "tardy", "--grace", 0)

    patient.wait()
    assert client.json("ls") == []


def test_a_slow_peer_is_avoided_by_one_action_until_the_list_is_cleared(cluster):
    client = cluster.up(2, meshos=QUICK | {"slow_rtt_ms": 400},
                        cluster=PATIENT | {"heartbeat_ms": 300})

    def is_avoided_after_a_freeze():
        cluster["n2"].process.freeze()
        try:
            wait_ticks(client, "n1", 25)
        finally:
            cluster["n2"].process.signal(signal.SIGCONT)
        return wait_ticks(client, "n1", 3)["avoid_list"]

    assert [entry["name"] for entry in wait_for(is_avoided_after_a_freeze, "a mark")] == ["n2"]

    snapshot = wait_status(client, "n1", lambda now: now["peers"][0]["rtt_us"] < 300_000 and now,
                           "the round trip to recover")
    assert len(actions(snapshot, "mark_avoid")) == 1

    def place(name):
        return client.json("spawn", name, "--kind", "echo")["node"]

    assert {place(f"a{number}") for number in range(4)} == {"n1"}
    client.run("clear-avoid-list", "n1")
    wait_status(client, "n1", lambda now: not now["avoid_list"], "an empty list")
    assert place("b") == "n2"


def test_ticks_go_on_under_a_flood_of_events(cluster):
    client = cluster.up(meshos=QUICK)
    tap = Tap(*cluster.add())
    tap.sync()
    change = transaction(put={"maintenance/n1": '{"version":1,"order":0,"state":"active"}'})
    unanswered = collections.deque(tap.send(COMMIT, change) for _ in range(32))

    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        ticked = thread.submit(wait_ticks, client, "n1", 10)
        while not ticked.done():
            unanswered.append(tap.send(COMMIT, change))
            assert not tap.answer(unanswered.popleft()).code

    assert ticked.result()["pending"] == []


def test_the_action_chain_outlasts_a_restart_and_damage_to_it_stops_no_node(cluster):
    client = cluster.up(meshos=QUICK)
    node = cluster["n1"]
    client.run("drain", "n1", "--wait")
    before = actions(wait_ticks(client, "n1", 2), "commit_maintenance_transition")
    folder = node.folder / "n1.data/v1/actions"
    wait_for(lambda: any(b"commit_maintenance" in path.read_bytes()
                         for path in shelf(node, "actions").iterdir()), "the record")

    node.kill()
    node.start()

    after = wait_status(client, "n1", lambda now: actions(now, "commit_maintenance_transition"),
                        "the old records")
    assert [action["at_ms"] for action in after] == [action["at_ms"] for action in before]
    node.stop()
    for path in folder.iterdir():
        path.write_bytes(b"junk" * 100)
    node.start()
    client.run("maintenance", "exit", "n1", "--wait")
    client.spawn("daemon", "echo")
    wait_daemon(client, "daemon", state="running")
