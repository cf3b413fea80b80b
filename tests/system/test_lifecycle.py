"""Lifecycle daemons, on real nodes. tests/system/kinds/chores.c says how `chores` is steered."""

import itertools
import json
import signal

import pytest

from harness.build import EXAMPLE_KINDS, HEADERS
from harness.groups import group, wait_group
from harness.members import BRISK, wait_daemon
from harness.meshos import QUICK, actions, named, wait_supervised, wait_ticks
from harness.storage import shared_cluster
from harness.waiting import wait_for
from test_manual import compile_example

ONCE = 86_400_000  # as an interval


class Chores:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()

    def spawn(self, client, name, *flags, node="n1", **settings):
        return client.spawn(name, "chores", node, *flags, folder=self.folder, **settings)

    def tell(self, what):
        (self.folder / what).touch()

    def untell(self, what):
        (self.folder / what).unlink()

    @property
    def calls(self):
        path = self.folder / "calls"
        return path.read_text().splitlines() if path.exists() else []

    @property
    def turns(self):
        """The starts and stops."""
        return [call for call in self.calls if call.startswith(("start", "stop"))]

    def wait(self, call, times=1):
        wait_for(lambda: self.calls.count(call) >= times, f"'{call}' {times} times")


@pytest.fixture
def chores(cluster, tmp_path):
    made = Chores(tmp_path / "chores")
    yield made
    for path in made.folder.glob("*.block"):
        path.unlink()


def without_repeats(lines):
    return [line for before, line in zip([None, *lines], lines) if line != before]


def test_it_starts_ticks_and_stops_and_its_outputs_feed_an_edge(cluster, chores):
    client = cluster.up()
    chores.tell("start.block")
    chores.spawn(client, "c")
    client.spawn("sum", "tally")
    client.run("connect", "c", "sum")
    chores.untell("start.block")

    assert client.tail("c", 3) == [b"start n1", b"tick n1", b"tick n1"]
    assert client.tail("sum", 3) == [b"1 start n1", b"1 tick n1", b"2 tick n1"]
    assert client.show("c")["state"] == "running"
    client.publish("c", [b"hello"])
    [aside] = wait_for(lambda: client.json("poison", "c"), "the event to be set aside")
    assert aside["reason"] == "a lifecycle daemon takes no events"

    reader = client.subscriber("c", "--lossless").process
    client.run("stop", "c")
    assert chores.turns == ["start n1 c", "stop n1 c"]
    reader.wait(1)
    assert reader.output.endswith(b"tick n1\nstop n1\n")


def test_blocked_daemons_hold_up_neither_the_worker_nor_the_journal(cluster, chores):
    client = cluster.up(daemons={"max_lifecycles": 12})
    chores.tell("tick.block")
    chores.spawn(client, "c", "--replicas", 12)
    wait_for(lambda: sum(call.startswith("blocked") for call in chores.calls) == 12, "all to block")

    client.spawn("safe", "tally", "n1", "--ack", "durable")
    client.publish("safe", [b"a", b"a"])
    assert client.tail("safe", 2) == [b"1 a", b"2 a"]
    assert "max_lifecycles" in client.refused("spawn", "more", "--kind", "scraper")

    chores.untell("tick.block")
    client.run("stop", "c")
    assert sum(call.startswith("stop") for call in chores.calls) == 12
    client.spawn("more", "scraper")


def test_a_move_lets_the_tick_finish_and_stops_there_before_it_starts_here(cluster, chores):
    client = cluster.up(2)
    chores.spawn(client, "c")
    reader = client.subscriber("c", "--lossless").process
    chores.tell("tick.block")
    chores.wait("blocked n1 c")

    move = client.start("migrate", "c", "--to", "n2")
    wait_daemon(client, "c", state="moving")
    assert chores.turns == ["start n1 c"]
    chores.untell("tick.block")
    move.wait()

    reader.wait_for(lambda: b"tick n2\n" in reader.output, "a tick on n2")
    reader.signal(signal.SIGTERM).wait()
    assert without_repeats(reader.output.splitlines()) == [
        b"start n1", b"tick n1", b"stop n1", b"start n2", b"tick n2"]
    assert reader.output.count(b"tick n1") == chores.calls.count("tick n1 c")
    assert chores.turns == ["start n1 c", "stop n1 c", "start n2 c"]


def test_after_a_cancelled_move_it_starts_again_where_it_was(cluster, chores):
    client = cluster.up(2)
    chores.spawn(client, "c")
    chores.tell("stop.block")
    move = client.start("migrate", "c", "--to", "n2")
    chores.wait("blocked n1 c")

    client.run("migrate", "c", "--cancel")
    assert "cancelled" in move.wait(1).errors
    chores.untell("stop.block")

    chores.wait("start n1 c", 2)
    assert chores.turns == ["start n1 c", "stop n1 c", "start n1 c"]


def test_a_thread_that_misses_its_deadline_is_left_behind_and_cannot_publish(cluster, chores):
    client = cluster.up(2)
    chores.tell("tick.block")
    chores.spawn(client, "c", stop_ms=50, interval_ms=ONCE)
    chores.wait("blocked n1 c")

    client.migrate("c", "n2")
    chores.wait("blocked n2 c")
    assert "has not stopped within its stop_ms of 50" in cluster["n1"].log
    chores.untell("tick.block")

    chores.wait("unpublished n1 c", 2)
    assert "stop n1 c" in chores.calls
    assert client.tail("c", 3) == [b"start n1", b"start n2", b"tick n2"]


def test_a_node_stops_its_daemons_before_it_exits_but_not_for_ever(cluster, chores, tmp_path):
    client = cluster.up()
    stuck = Chores(tmp_path / "stuck")
    stuck.tell("tick.block")
    stuck.spawn(client, "s", stop_ms=100)
    chores.spawn(client, "c", wait_ms=ONCE)
    stuck.wait("blocked n1 s")
    wait_for(lambda: client.show("c")["seq"], "the start")

    cluster["n1"].stop()

    assert chores.calls[0] == "start n1 c" and chores.calls[-1] == "stop n1 c"
    assert stuck.turns == ["start n1 s"]


@pytest.mark.parametrize("fault, logged, turns", [
    ("start.fail", "on_start(): it was told to", ["start", "start"]),
    ("tick.fail", "tick(): it was told to", ["start", "stop", "start"]),
    ("tick.crash", "tick() crashed with SIGABRT", ["start", "start"]),
])
def test_after_a_failure_it_is_started_again(cluster, chores, fault, logged, turns):
    client = cluster.up(meshos={"backoff_ms": 20, "crash_loop_crashes": 32})
    chores.tell(fault)
    chores.spawn(client, "c")

    chores.wait("start n1 c", 2)
    chores.untell(fault)

    assert [turn.split()[0] for turn in chores.turns[:len(turns)]] == turns
    assert f"'c' has failed: {logged}" in cluster["n1"].log
    wait_for(lambda: (client.show("c")["seq"] or 0) > 2, "ticks")
    assert client.show("c")["restarts"] >= 1


def test_a_failing_member_backs_off_and_is_gated_while_the_others_run(cluster, chores):
    client = cluster.up(meshos={"tick_ms": 20, "backoff_ms": 100})
    chores.spawn(client, "g", "--replicas", 2, interval_ms=100)
    chores.wait("tick n1 g.1")

    chores.tell("g.1.fail")
    row = wait_supervised(client, "n1", "g.1", restart_state="crash_looping")

    snapshot = wait_ticks(client, "n1", 10)
    starts = [action["at_ms"] for action in actions(snapshot, "start_daemon")][-4:]
    waits = [later - earlier for earlier, later in itertools.pairwise(starts)]
    assert all(wait >= least for wait, least in zip(waits, (200, 400, 800), strict=True))
    assert row["crashes"] == chores.calls.count("start n1 g.1") == 5
    assert named(snapshot["daemons"], "g.0")["lifecycle"] == "running"
    assert chores.calls.count("start n1 g.0") == 1
    assert group(client, "g")["health"] == "degraded"
    client.run("stop", "g")


def test_a_restart_and_a_drain_stop_it_in_good_order(cluster, chores):
    client = cluster.up(2, meshos=QUICK)
    chores.spawn(client, "c", node="n2")
    chores.wait("tick n2 c")

    client.run("restart-daemons", "n2")
    chores.wait("start n2 c", 2)
    client.run("drain", "n2", "--wait")

    chores.wait("tick n1 c")
    assert chores.turns == ["start n2 c", "stop n2 c"] * 2 + ["start n1 c"]


def test_a_member_stops_gracefully_though_the_leader_lacks_its_kind(cluster, chores):
    client = cluster.up(plugins=[EXAMPLE_KINDS])
    wait_for(lambda: client.json("status")["leader"] == "n1", "n1 to lead")
    cluster.add()
    client = cluster.start()
    chores.spawn(client, "c", "--replicas", 1, node="n2")
    reader = client.subscriber("c.0", "--lossless").process

    client.run("stop", "c")

    assert reader.wait(1).output.endswith(b"stop n2\n")


def test_a_stop_waits_no_longer_than_its_grace(cluster, chores):
    client = cluster.up(meshos=QUICK)
    chores.tell("tick.block")
    chores.spawn(client, "c")
    chores.wait("blocked n1 c")

    client.run("stop", "c", "--grace", 50)

    assert client.json("ls") == [] and chores.turns == ["start n1 c"]
    chores.untell("tick.block")
    chores.wait("stop n1 c")


def test_a_group_scales_and_outlives_a_node(cluster, chores):
    client = cluster.up(2, cluster=BRISK)
    made = client.json("spawn", "g", "--kind", "chores", "--replicas", 2,
                       "--set", f"folder={chores.folder}")
    [lost] = [member for member in made["members"] if member["node"] == "n2"]
    chores.wait(f"tick n2 {lost['name']}")

    cluster["n2"].kill()

    chores.wait(f"tick n1 {lost['name']}")
    members = wait_group(client, "g", without="n2", health="healthy")["members"]
    assert members[lost["index"]]["origin"] == lost["origin"]
    client.run("scale", "g", 1)
    assert "stop n1 g.1" in chores.calls
    assert group(client, "g")["total"] == 1


def test_a_lossless_reader_holds_it_back_and_misses_nothing(cluster, chores):
    client = cluster.up()
    chores.tell("start.block")
    chores.spawn(client, "c", "--ring", 65536, count=60, bytes=100_000, interval_ms=ONCE)
    reader = client.subscriber("c", "--lossless", "--count", 62, stalled=True)
    chores.untell("start.block")

    client.wait_stat("c", "held_back", 1)
    assert client.stat("c", "outputs") < 62
    assert reader.finish() == [b"start n1", *[bytes(100_000)] * 60, b"tick n1"]


@pytest.mark.parametrize("flags", [[], ["--standbys", 1]])
def test_events_that_it_sends_take_effect_once_while_their_daemon_moves(cluster, chores, flags):
    client = cluster.up(2)
    client.spawn("to", "echo", "n1", *flags)
    chores.spawn(client, "c", to="to", count=400, interval_ms=ONCE)

    for node in ["n2", "n1", "n2", "n1"]:
        client.migrate("to", node)

    assert client.tail("c", 2) == [b"start n1", b"sent all"]
    assert client.stat("to", "events") == 400
    assert client.tail("to", 400) == [b"%d" % number for number in range(1, 401)]


def test_a_sender_is_told_when_its_daemon_has_lost_its_state(cluster, chores):
    client = cluster.up()
    client.spawn("to", "echo")
    chores.spawn(client, "c", to="to", count=1)
    reader = client.subscriber("c").process
    reader.wait_for(lambda: b"sent all" in reader.output, "an event")

    client.run("stop", "to")
    reader.wait_for(lambda: b"ENOENT" in reader.output, "a refusal")
    client.spawn("to", "echo")

    reader.wait_for(lambda: b"sent EOWNERDEAD\nsent all\n" in reader.output, "the news")
    assert reader.output.count(b"EOWNERDEAD") == 1
    reader.signal(signal.SIGTERM).wait()


def test_the_example_and_the_manuals_kind(cluster, processes, tmp_path):
    (tmp_path / "kinds").mkdir()
    compile_example(processes, "docs/lifecycle.md", tmp_path / "kinds" / "space.so", "-shared",
                    "-fPIC")
    (tmp_path / "gauge").write_text("42\nignored\n")
    [node] = cluster.add()
    node.config["plugins"].append(tmp_path / "kinds")
    client = cluster.start()
    client.spawn("sum", "tally")

    client.spawn("s", "scraper", path=tmp_path / "gauge", to="sum", interval_ms=10)
    client.spawn("disk", "space", path=tmp_path)

    assert client.tail("s", 2) == [b"42", b"42"]
    assert client.tail("sum", 2) == [b"1 42", b"2 42"]
    assert json.loads(client.tail("disk", 1)[0])["free_bytes"] > 0


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with shared_cluster(tmp_path_factory) as cluster:
        yield cluster.up()


def test_bad_requests_are_refused(shared, tmp_path):
    for flags, words in [(["--set", "interval_ms=0"], "whole number from 1 to 86400000"),
                         (["--set", "stop_ms=30s"], "whole number from 1 to 86400000"),
                         (["--ack", "durable"], "no standby or journal")]:
        assert words in shared.refused("spawn", "bad", "--kind", "scraper", *flags)

    shared.run("spawn", "many", "--kind", "echo", "--replicas", 1)
    for name, to in [("a", "many"), ("b", "no name")]:
        Chores(tmp_path / name).spawn(shared, name, to=to, count=1, interval_ms=ONCE)
        assert shared.tail(name, 2)[1] == b"sent EINVAL"


@pytest.mark.parametrize("definition, words", [
    ('MESH_LIFECYCLE(.name = "idle");', "needs ABI 1, tick()"),
    ('MESH_SUMMARISER(.id = "capability", .summarise = (void *)1);', "is loaded already"),
])
def test_a_faulty_plugin_stops_the_node_from_starting(cluster, processes, tmp_path, definition,
                                                      words):
    source = tmp_path / "bad.c"
    source.write_text("#include <meshplane/lifecycle.h>\n#include <meshplane/summariser.h>\n"
                      + definition)
    processes.run("cc", "-shared", "-fPIC", f"-I{HEADERS}", source, "-o", tmp_path / "bad.so")

    assert words in cluster.add(plugins=[tmp_path])[0].fail_to_start()
