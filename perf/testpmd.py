"""DPDK's own generator, as a process that is given commands."""

import contextlib
import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from rig import SERVER_MAC, BenchError, eal, two_cpus

WARMUP_S = 0.5
RECEIVING = ["--forward-mode=rxonly"]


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
def testpmd(folder: Path, role: str, flags: Sequence[str], device: str = "") -> Iterator[Testpmd]:
    cpu = two_cpus()[role == "server"]
    command = ["timeout", "30", "stdbuf", "-oL", "dpdk-testpmd",
               *eal(f"0@{cpu},1@{cpu}", folder, role, device),
               "--interactive", "--total-num-mbufs=4096", "--no-flush-rx", "--no-mlockall", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True) as process:
        try:
            running = Testpmd(process)
            running.tell("start", r"(packet forwarding)")
            yield running
        finally:
            process.communicate("quit\n")


def sending_to(port: int) -> list[str]:
    """The flags for datagrams of 64 bytes."""
    return ["--forward-mode=txonly", "--txpkts=106", f"--eth-peer=0,{SERVER_MAC}",
            "--tx-ip=198.18.0.2,198.18.0.1", f"--tx-udp=9,{port}"]
