"""
One of a move's three nodes is killed in one of its phases. A fourth has the store. The daemon is on
the second worker, so that its node still answers while it is held.
"""

import signal

import pytest

from harness.members import BRISK, wait_daemon, wait_leader
from harness.moves import SLOWEST, Halts, failure_of, wait_story
from harness.streams import assert_same, numbered, tallied
from harness.waiting import wait_for

ROLES = {"source": "n2", "target": "n3", "orchestrator": "n4"}
PHASES = ["request", "snapshot", "transfer", "restore", "replay", "cutover"]
# No node is given up for lost, however long it is held.
FORGIVING = {"degraded_ms": 50_000, "unreachable_ms": 60_000}
EVENTS = numbered(1000, width=200)  # more than a target may lag by at cutover


@pytest.fixture
def halts(cluster, tmp_path):
    with Halts(tmp_path / "halts") as made:
        yield made


class Plot:
    def __init__(self, cluster, halts, /, move_phase_ms=600_000, **config):
        cluster.add(**config)
        self.source, self.target = cluster.add(
            2, workers=2, daemons={"max_daemons": 1, "move_phase_ms": move_phase_ms}, **config)
        cluster.add(**config)
        cluster["n1"].start()
        self.client = cluster.client()
        wait_leader(self.client)
        cluster.start()
        self.cluster = cluster
        self.halts = halts
        self.events = []
        self.client.spawn("held", "halting", "n2", "--worker", 1, halts=halts.folder)
        self.publish(EVENTS)

    def publish(self, events):
        self.client.publish("held", events)
        self.events += events

    def hold_in(self, phase):
        """Gives the `meshctl migrate`, once its move is stuck in that phase."""
        if phase == "request":
            self.target.process.freeze()
        elif phase == "snapshot":
            self.halts.hold("snapshot", self.source)
        elif phase != "transfer":
            self.halts.hold("restore", self.target)
        move = self.cluster.client(via="n4").start(
            "migrate", "held", "--to", "n3", "--worker", 1, "--json",
            *(("--rate", SLOWEST) if phase == "transfer" else ()))

        if phase == "request":
            self.client.wait_counter("n2", "migrations_initiated")
            return move
        if phase == "snapshot":
            self.halts.wait_reached("snapshot")
        elif phase == "transfer":
            wait_story(self.client, phase="transfer")
            self.publish(EVENTS)
        else:
            self.halts.wait_reached("restore")
            self.publish(EVENTS[:1] if phase == "cutover" else EVENTS)
        if phase in ("replay", "cutover"):
            self.halts.hold("process", self.target)
            self.halts.release("restore")
            self.halts.wait_reached("process")
        wait_story(self.client, phase=phase)
        return move

    def release(self):
        self.halts.release()
        if self.target.process:
            self.target.process.signal(signal.SIGCONT)

    def assert_one_owner(self, lost):
        """Gives the owner. It alone takes events, and has all the earlier ones or else none."""
        shown = wait_daemon(self.client, "held", state="running", restarts=int(lost))
        if lost:
            self.events = []
        running = [node.name for node in self.cluster.nodes if node.process]
        self.publish(EVENTS[:1])
        before = {name: self.client.counters(name)["events"] for name in running}
        self.publish(EVENTS)
        assert [name for name in running
                if self.client.counters(name)["events"] != before[name]] == [shown["node"]]
        assert_same(self.client.tail("held", len(self.events)), tallied(self.events))
        return shown["node"]

    def assert_nothing_is_left_over(self, owner):
        """Each end has one place, which a copy would take."""
        for node in ("n3", "n2") if owner != "n3" else ("n2", "n3"):
            self.client.migrate("held", node, "--worker", 1)
        self.publish(EVENTS[:1])
        assert_same(self.client.tail("held", len(self.events)), tallied(self.events))


def kills():
    """Under the sanitizers, each victim dies in every other phase, and all do in the cutover."""
    repeats = pytest.mark.unsanitized(reason="the simulator kills each victim in each phase")
    for row, victim in enumerate(ROLES):
        for column, phase in enumerate(PHASES):
            kept = phase == "cutover" or (row + column) % 2 == 1
            yield pytest.param(victim, phase, marks=() if kept else repeats)


@pytest.mark.parametrize("victim, phase", list(kills()))
def test_a_node_is_killed_and_starts_again(cluster, halts, victim, phase):
    plot = Plot(cluster, halts, cluster=FORGIVING)
    move = plot.hold_in(phase)

    cluster[ROLES[victim]].kill()
    if phase == "request":
        plot.release()
    cluster[ROLES[victim]].start()
    plot.release()
    move.wait(None if (victim, phase) == ("target", "request") else 1)

    # Once it has the hand-over, the target can do without the others.
    wait_for(lambda: plot.client.show("held")["state"] == "running", "the move to be settled")
    shown = plot.client.show("held")
    taken_over = phase == "cutover" and victim != "target" and shown["node"] == "n3"
    owner = plot.assert_one_owner(lost=victim == "source" and not taken_over)
    assert owner == ("n3" if taken_over else "n2")
    plot.assert_nothing_is_left_over(owner)


@pytest.mark.parametrize("victim", ROLES)
def test_a_node_is_killed_between_the_hand_over_and_its_record(cluster, halts, victim):
    plot = Plot(cluster, halts, cluster=FORGIVING)
    publisher = plot.client.publisher("held")
    publisher.send(EVENTS[:1])
    plot.events += EVENTS[:1]
    plot.client.wait_stat("held", "events", len(plot.events))
    plot.hold_in("cutover")
    source = cluster.client(via="n2")

    cluster["n1"].process.freeze()
    try:
        plot.release()
        wait_for(lambda: source.json("stats")["counters"]["flows_redirected"], "the hand-over")
        cluster[ROLES[victim]].kill()
    finally:
        cluster["n1"].process.signal(signal.SIGCONT)
    wait_daemon(plot.client, "held", node="n3")
    cluster[ROLES[victim]].start()

    assert plot.assert_one_owner(lost=victim == "target") == "n3"
    plot.assert_nothing_is_left_over("n3")


def test_a_target_that_takes_over_after_the_source_has_given_up_steps_down(cluster, halts):
    plot = Plot(cluster, halts, move_phase_ms=5000, cluster=FORGIVING)
    move = plot.hold_in("cutover")

    assert "cutover phase took longer" in failure_of(move)
    plot.publish(EVENTS)
    plot.release()

    assert plot.assert_one_owner(lost=False) == "n2"
    plot.assert_nothing_is_left_over("n2")


def test_a_target_frees_its_place_when_the_transfer_stalls(cluster, halts):
    plot = Plot(cluster, halts, move_phase_ms=3000, cluster=FORGIVING)
    move = plot.hold_in("transfer")

    plot.source.process.freeze()
    try:
        wait_for(lambda: plot.client.run("spawn", "next", "--kind", "echo", "--node", "n3",
                                         status=None).popen.returncode == 0, "the place to be free")
    finally:
        plot.source.process.signal(signal.SIGCONT)

    move.wait(1)
    assert plot.assert_one_owner(lost=False) == "n2"


@pytest.mark.parametrize("victim, phase", [("source", "transfer"), ("target", "transfer"),
                                           ("target", "cutover"), ("orchestrator", "transfer")])
def test_a_node_is_killed_for_good(cluster, halts, victim, phase):
    plot = Plot(cluster, halts, cluster=BRISK, transport={"timeout_ms": 2000})
    move = plot.hold_in(phase)

    cluster[ROLES[victim]].kill()
    plot.release()
    if victim != "orchestrator":
        move.wait(1)

    owner = plot.assert_one_owner(lost=victim == "source")
    assert (owner == "n2") == (victim != "source")
    if victim == "source":
        wait_story(plot.client, reason="failure_recovery", to=owner, **{"from": "n2"})
    else:
        wait_story(plot.client, phase="failed", failed_in=phase)
