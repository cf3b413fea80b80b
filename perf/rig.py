"""What the scenarios share: two CPUs, a memif between them, and processes that end with the run."""

import contextlib
import json
import os
import select
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

Result = dict[str, Any]
Command = Sequence[str | Path]

BUILD = Path(os.environ.get("MESHPLANE_BUILD", Path(__file__).resolve().parent.parent / "build"))
TIMEOUT_S = 40


class BenchError(Exception):
    """The measurement could not be made, or its check failed."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def two_cpus() -> tuple[int, int]:
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        raise BenchError("this needs two CPUs, one for each side")
    return cpus[0], cpus[1]


def eal(lcores: str, folder: Path, role: str) -> list[str]:
    """The EAL arguments of one side of the memif, which every program under test shares."""
    memif = f"role={role},id=0,socket={folder}/memif,socket-abstract=no,bsize=16384,rsize=8"
    return [
        *("--lcores", lcores, "--no-huge", "-m", "256", "--no-pci", "--no-shconf"),
        *("--no-telemetry", "--file-prefix", f"{folder.name}-{role}"),
        *("--vdev", f"net_memif0,{memif}", "--"),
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
def server(command: Command, log: Path) -> Iterator[str]:
    """Runs a program for the length of the block, and gives the line that says it is ready."""
    with log.open("w") as errors:
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True)
    with process:
        try:
            assert process.stdout
            ready, _, _ = select.select([process.stdout], [], [], TIMEOUT_S)
            line = process.stdout.readline() if ready else ""
            if not line:
                raise BenchError(f"{command[0]} did not start: {log.read_text().strip()}")
            yield line
        finally:
            process.terminate()
