"""
Moves and kills under load, round after round: outputs stay exact, memory stays flat, and every mbuf
comes back. It runs two rounds, or for the minutes that `./run soak` gives it.
"""

import concurrent.futures
import contextlib
import itertools
import json
import os
import select
import signal
import statistics
import threading
import time

from harness.build import EXAMPLE_GRAPHS
from harness.client import to_lines
from harness.groups import wait_active, wait_group
from harness.members import BRISK, wait_member
from harness.metrics import scrape
from harness.waiting import wait_for

MINUTES = float(os.environ.get("MESHPLANE_SOAK_MINUTES", 0))
KEYS = 2000
BATCH, BATCH_S = 100, 0.02
RING = ("--ring", 1 << 18)
ROUNDS_TO_JUDGE = 20
GROWTH_MAX = 1 << 20


def event(number):
    return b"%064d" % (number % KEYS)


class Stream:
    """A producer and a lossless subscriber of a `tally`, which check each output and keep none."""

    def __init__(self, client, name, pool):
        self.subscriber = client.subscriber(name, "--lossless", stalled=True).process
        self.publisher = client.publisher(name)
        self.checked = 0
        self._done = threading.Event()
        self._feeding, self._checking = pool.submit(self._feed), pool.submit(self._check)

    def _feed(self):
        while not self._done.wait(BATCH_S):
            self.publisher.send([event(self.publisher.sent + n) for n in range(BATCH)])

    def _check(self):
        pipe, rest = self.subscriber.popen.stdout, b""
        while select.select([pipe], [], []) and (piece := pipe.read(1 << 16)):
            *lines, rest = (rest + piece).split(b"\n")
            for number, line in enumerate(lines, self.checked):
                assert line == b"%d %s" % (number // KEYS + 1, event(number))
            self.checked += len(lines)

    def wait_checked(self, count):
        self.subscriber.wait_for(lambda: self._checking.done() and self._checking.result()
                                 or self.checked >= count, "the outputs")

    def finish(self):
        self._done.set()
        self._feeding.result()
        self.publisher.finish()
        assert json.loads(self.publisher.process.output)["discontinuities"] == 0
        self.wait_checked(self.publisher.sent)
        self.subscriber.signal(signal.SIGTERM).wait()
        self._checking.result()
        assert self.checked == self.publisher.sent

    def abandon(self):
        self._done.set()
        self.subscriber.kill()
        self.publisher.process.kill()


def bring_to(client, name, node):
    if wait_group(client, name, health="healthy")["members"][0]["node"] != node:
        client.migrate(name, node)
    wait_group(client, name, health="healthy")


def visit(client):
    """Daemons and sessions that come and go."""
    client.spawn("visitor", "graph", "n2", model=EXAMPLE_GRAPHS / "score.onnx")
    client.run("publish", "visitor", input=to_lines([b"1 2 3 4"] * 100))
    client.migrate("visitor", "n1")
    client.run("stop", "visitor")


def run_round(cluster, client, streams):
    """n3 is killed with both actives on it. n1 and n2 live on, so that a leak would add up."""
    for name in ("replicated", "durable"):
        bring_to(client, name, "n3")
    for node in ("n2", "n1"):
        client.migrate("plain", node)
    visit(client)
    cluster["n3"].kill()
    for name in ("replicated", "durable"):
        wait_active(client, name, other_than="n3")
    cluster["n3"].start()
    wait_member(client, "n3", state="up", health="healthy")
    for name in ("replicated", "durable"):
        bring_to(client, name, "n1")
    for stream in streams:
        stream.wait_checked(stream.publisher.sent)


def measure(node):
    with open(f"/proc/{node.process.pid}/statm") as statm:
        resident = int(statm.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return {"heap": scrape(node).get("jemalloc_allocated_bytes", 0), "resident": resident,
            "descriptors": len(os.listdir(f"/proc/{node.process.pid}/fd"))}


def judge(name, readings):
    """The first quarter is for rings, histories and caches to fill."""
    quarter = len(readings) // 4
    early, late = ({key: statistics.median(reading[key] for reading in part) for key in readings[0]}
                   for part in (readings[quarter:2 * quarter], readings[-quarter:]))
    print(f"{name}: second quarter {early}, last quarter {late}")
    return (late["heap"] - early["heap"] < GROWTH_MAX and late["resident"] < 1.1 * early["resident"]
            and late["descriptors"] <= early["descriptors"] + 2)


def test_moves_and_kills_under_load_lose_and_leak_nothing(cluster):
    client = cluster.up(3, link="memif", cluster=BRISK)
    survivors = cluster.nodes[:2]
    idle_mbufs = {node: scrape(node)["mbufs_in_use"] for node in survivors}
    client.spawn("plain", "tally", "n1", *RING, "--checkpoint-every", 5000)
    for level in ("replicated", "durable"):
        client.spawn(level, "tally", "n1", *RING, "--standbys", 1, "--ack", level)
    readings = {node: [] for node in survivors}
    end = time.monotonic() + 60 * MINUTES

    with concurrent.futures.ThreadPoolExecutor(6) as pool, contextlib.ExitStack() as stack:
        streams = []
        for name in ("plain", "replicated", "durable"):
            streams.append(Stream(client, name, pool))
            stack.callback(streams[-1].abandon)
        for rounds in itertools.count(1):
            run_round(cluster, client, streams)
            for node in survivors:
                readings[node].append(measure(node))
            if rounds >= 2 and time.monotonic() >= end:
                break
        for stream in streams:
            stream.finish()

    moves = sum(scrape(node)["migrations_completed_total"] for node in survivors)
    print(f"{rounds} kills, {moves:.0f} moves, {sum(s.checked for s in streams):,} outputs checked")
    for node in survivors:
        wait_for(lambda: scrape(node)["mbufs_in_use"] <= idle_mbufs[node],
                 f"{node.name} to be back at {idle_mbufs[node]} mbufs in use")
    if rounds >= ROUNDS_TO_JUDGE:
        assert all([judge(node.name, readings[node]) for node in survivors])
    for node in cluster.nodes:
        node.stop()
    cluster.nodes.clear()  # so that their long logs are printed only if something has failed
