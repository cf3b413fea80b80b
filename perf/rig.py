"""What the scenarios share: two CPUs, a memif between them, and processes that end with the run."""

import contextlib
import json
import os
import select
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

Result = dict[str, Any]
Command = Sequence[str | Path]

BUILD = Path(os.environ.get("MESHPLANE_BUILD", Path(__file__).resolve().parent.parent / "build"))
MESHCTL = BUILD / "bin" / "meshctl"
TIMEOUT_S = 40
SERVER_MAC = "02:00:00:00:00:01"


class BenchError(Exception):
    """The measurement could not be made, or its check failed."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def two_cpus() -> tuple[int, int]:
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        raise BenchError("this needs two CPUs, one for each side")
    return cpus[0], cpus[1]


def eal(lcores: str, folder: Path, role: str, device: str = "") -> list[str]:
    """The EAL arguments that every program under test shares. By default its port is the memif."""
    memif = f"role={role},id=0,socket={folder}/memif,socket-abstract=no,bsize=16384,rsize=8"
    memif += f",mac={SERVER_MAC}" if role == "server" else ""
    return [
        *("--lcores", lcores, "--no-huge", "-m", "256", "--no-pci", "--no-shconf"),
        *("--no-telemetry", "--file-prefix", f"{folder.name}-{role}"),
        *("--vdev", device or f"net_memif0,{memif}", "--"),
    ]


def output_of(command: Command) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
    except subprocess.TimeoutExpired as error:
        raise BenchError(f"{command[0]} did not end in {TIMEOUT_S} s") from error
    if done.returncode != 0:
        raise BenchError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def result_of(command: Command) -> Result:
    result: Result = json.loads(output_of(command))
    return result


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """In /tmp, since the path of a memif's socket must be short."""
    with tempfile.TemporaryDirectory(prefix="meshplane-", dir="/tmp") as folder:
        yield Path(folder)


def issue_credentials(folder: Path, nodes: Sequence[str]) -> None:
    output_of([MESHCTL, "init", folder])
    output_of([MESHCTL, "issue", folder, "operator", "--role", "operator"])
    for node in nodes:
        output_of([MESHCTL, "issue", folder, node, "--role", "node"])


def client_config(folder: Path, seed: str) -> Path:
    path = folder / "client.toml"
    path.write_text(f'credentials = "operator.key"\nseeds = ["{seed}"]\n')
    return path


class Running:
    """A program in the background, and the line with which it said that it is ready."""

    def __init__(self, process: subprocess.Popen[str], log: Path) -> None:
        self.process = process
        self.log = log
        self.ready = self.next_line()

    def failure(self) -> BenchError:
        return BenchError(f"{self.log.stem} failed: {self.log.read_text().strip()}")

    def next_line(self) -> str:
        assert self.process.stdout
        readable, _, _ = select.select([self.process.stdout], [], [], TIMEOUT_S)
        line: str = self.process.stdout.readline() if readable else ""
        if not line:
            raise self.failure()
        return line

    def ask(self) -> Result:
        """Sends an empty line, and reads the JSON object that answers it."""
        print(file=self.process.stdin, flush=True)
        result: Result = json.loads(self.next_line())
        return result

    def finish(self) -> None:
        """Closes its input, and waits for it to succeed."""
        self.process.communicate(timeout=TIMEOUT_S)
        if self.process.returncode != 0:
            raise self.failure()

    def memory(self, field: str) -> int:
        """VmRSS or VmHWM, in bytes."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024


@contextlib.contextmanager
def server(command: Command, log: Path) -> Iterator[Running]:
    """Runs a program for the length of the block."""
    with log.open("w") as errors:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, text=True
        )
    with process:
        try:
            yield Running(process, log)
        finally:
            process.terminate()
