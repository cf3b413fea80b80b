"""DPDK's own generator against an ingest, and as a flood of junk beside real traffic."""

import contextlib
import re
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from rig import BUILD, SERVER_MAC, BenchError, Result, eal, result_of, scratch_folder, two_cpus
from rounds import alternate, rate_between, rates, ratio, spread
from testbed import COUNTER, NODE_CONFIG, Node, node

ROUNDS = 3
WARMUP_S = 0.5
SECONDS = 1.0
INGEST_PORT = 8125
WORKER_PORT = 7400
INGEST = f'[[ingest]]\naddress = "198.18.0.1:{INGEST_PORT}"\ndaemon = "loaded"\n'


class Testpmd:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def tell(self, command: str, pattern: str) -> str:
        """Gives what the pattern's group matches in its answer."""
        assert self.process.stdout
        print(command, file=self.process.stdin, flush=True)
        lines = []
        for line in self.process.stdout:
            if found := re.search(pattern, line):
                return found[1]
            lines.append(line)
        raise BenchError(f"dpdk-testpmd failed: {''.join(lines[-10:])}")

    def count(self, way: str) -> tuple[int, float]:
        pattern = rf"{way}-packets: +(\d+) +{way}-(?:missed|errors)"
        return int(self.tell("show port stats 0", pattern)), time.monotonic()


@contextlib.contextmanager
def testpmd(folder: Path, role: str, *flags: str) -> Iterator[Testpmd]:
    cpu = two_cpus()[role == "server"]
    command = ["timeout", "30", "stdbuf", "-oL", "dpdk-testpmd",
               *eal(f"0@{cpu},1@{cpu}", folder, role),
               "--interactive", "--total-num-mbufs=4096", "--no-flush-rx", "--no-mlockall", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True) as process:
        try:
            running = Testpmd(process)
            running.tell("start", r"(packet forwarding)")
            yield running
        finally:
            process.communicate("quit\n")


def sender(folder: Path, port: int) -> contextlib.AbstractContextManager[Testpmd]:
    """Of datagrams with 64 bytes."""
    return testpmd(folder, "client", "--forward-mode=txonly", "--txpkts=106",
                   f"--eth-peer=0,{SERVER_MAC}", "--tx-ip=198.18.0.2,198.18.0.1",
                   f"--tx-udp=9,{port}")


def measure_receiver() -> Result:
    with (scratch_folder() as folder,
          testpmd(folder, "server", "--forward-mode=rxonly") as receiver,
          sender(folder, INGEST_PORT) as source):
        time.sleep(WARMUP_S)
        began = receiver.count("RX")
        time.sleep(SECONDS)
        ended = receiver.count("RX")
        for each in (source, receiver):
            each.tell("stop", r"(Done)")
    return {"events_per_s": rate_between(began, ended)}


def measure_ingest() -> Result:
    with node(config=NODE_CONFIG + INGEST) as running:
        running.meshctl("spawn", "loaded", *COUNTER)
        with sender(running.folder, INGEST_PORT) as source:
            time.sleep(WARMUP_S)
            began = running.count("events")
            time.sleep(SECONDS)
            ended = running.count("events")
            source.tell("stop", r"(Done)")
            sent, _ = source.count("TX")
            dropped, _ = running.count("drop_ingest_full")
            outputs = running.meshctl("show", "loaded")["stats"]["outputs"]
    return {"events_per_s": rate_between(began, ended), "events": sent - dropped,
            "outputs": outputs, "dropped": dropped}


def visit(running: Node) -> Result:
    near, _ = two_cpus()
    return result_of(["taskset", "--cpu-list", str(near), BUILD / "perf" / "visitor",
                      running.config, "loaded", str(round(1000 * SECONDS))])


def measure_visitor(is_flooded: bool) -> Result:
    """Without the flood testpmd spins all the same, so the client has the same share of its CPU."""
    with node() as running:
        running.meshctl("spawn", "loaded", *COUNTER)
        with (sender(running.folder, WORKER_PORT) if is_flooded
              else testpmd(running.folder, "client", "--forward-mode=rxonly")):
            began = running.count("drop_version")
            result = visit(running)
            return result | {"junk_per_s": rate_between(began, running.count("drop_version"))}


def run() -> Result:
    results = alternate(ROUNDS, ours=measure_ingest, testpmd=measure_receiver)
    visits = alternate(ROUNDS, calm=lambda: measure_visitor(False),
                       flooded=lambda: measure_visitor(True))
    summary = {
        **rates(results),
        "of_testpmd": ratio(results["ours"], results["testpmd"]),
        "dropped": sum(result["dropped"] for result in results["ours"]),
        **rates(visits),
        "flooded_of_calm": ratio(visits["flooded"], visits["calm"]),
        **spread("junk_per_s", [result["junk_per_s"] for result in visits["flooded"]]),
    }
    for name, each in visits.items():
        for key in ("p50_us", "p99_us"):
            summary |= spread(f"{name}_{key}", [result[key] for result in each])
    return summary
