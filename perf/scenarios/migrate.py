"""A daemon with managed state goes to and fro over a memif, while its keys are being updated."""

import contextlib
import json
import statistics
from collections.abc import Iterator
from pathlib import Path

from plots import plot
from rig import (
    BUILD, MESHCTL, BenchError, Command, Result, Running, client_config, eal, issue_credentials,
    output_of, say, scratch_folder, server, two_cpus,
)
from testbed import measure_floor

MIB = 1 << 20
SIZES = {"1_mib": MIB, "100_mib": 100 * MIB, "1_gib": 1024 * MIB}
ENTRY_SIZE = 256
EVENTS_PER_S = 500_000
MOVES = 5
FLOOR_ROUNDS = 3
NODES = ("n1", "n2")


def node_config(number: int, store: str) -> str:
    return f"""
credentials = "n{number}.key"
plugins = [{json.dumps(str(BUILD / "perf"))}]
data = "n{number}.data"

[store]
{store}

[[port]]
device = "net_memif0"
address = "198.18.0.{number}:7400"
mtu = 9000
network = "bench"

[[port]]
address = "127.0.0.1:0"
"""


@contextlib.contextmanager
def two_nodes(folder: Path) -> Iterator[list[Running]]:
    """Each has one CPU, for its worker and its control core."""
    issue_credentials(folder, NODES)
    stores = ('path = "store.db"', 'seeds = ["198.18.0.1:7400"]')
    with contextlib.ExitStack() as stack:
        nodes = []
        for index, (cpu, role) in enumerate(zip(two_cpus(), ("server", "client"))):
            config = folder / f"{NODES[index]}.toml"
            config.write_text(node_config(index + 1, stores[index]))
            command: Command = [
                BUILD / "bin" / "meshplane", *eal(f"0@{cpu},1@{cpu}", folder, role),
                "--config", config,
            ]
            nodes.append(stack.enter_context(server(command, config.with_suffix(".log"))))
        yield nodes


def move(config: Path, updater: Running, to: str, *flags: str) -> Result:
    updater.ask()
    output_of([MESHCTL, "migrate", "ballast", "--to", to, *flags, "--config", config])
    seen = updater.ask()
    listing = output_of([MESHCTL, "migrations", "--json", "--config", config])
    moves: list[Result] = json.loads(listing)
    return max(moves, key=lambda entry: int(entry["started_ms"])) | seen


def measure(size: int) -> Result:
    with scratch_folder() as folder, two_nodes(folder) as nodes:
        config = client_config(folder, json.loads(nodes[0].ready)["bound_addr"])
        idle = [node.memory("VmRSS") for node in nodes]
        output_of([MESHCTL, "spawn", "ballast", "--kind", "ballast", "--node", NODES[0],
                   "--memory", str(2 * size), "--config", config])
        load: Command = [
            BUILD / "perf" / "updater", config, "ballast", str(size // ENTRY_SIZE),
            str(EVENTS_PER_S),
        ]
        with server(load, folder / "updater.log") as updater:
            moves = [move(config, updater, NODES[(turn + 1) % 2]) for turn in range(MOVES)]
            peak = max(node.memory("VmHWM") - base for node, base in zip(nodes, idle))
            stopped = move(config, updater, NODES[(MOVES + 1) % 2], "--stop-and-copy")
            updater.finish()
    if any(entry["state_bytes"] < size for entry in moves):
        raise BenchError("a move carried less than the whole state")

    floor_us = statistics.median(measure_floor("floor_stream", str(size))["transfer_us"]
                                 for _ in range(FLOOR_ROUNDS))
    pauses = [entry["pause_us"] for entry in moves]
    stalls = [entry["longest_stall_us"] for entry in moves]
    transfer_us = statistics.median(entry["transfer_us"] for entry in moves)
    return {
        "pause_us": statistics.median(pauses),
        "pause_us_range": [min(pauses), max(pauses)],
        "stop_and_copy_pause_us": stopped["pause_us"],
        "vs_stop_and_copy": round(stopped["pause_us"] / statistics.median(pauses), 1),
        "longest_stall_us": statistics.median(stalls),
        "longest_stall_us_range": [min(stalls), max(stalls)],
        "duration_ms": statistics.median(entry["duration_ms"] for entry in moves),
        "transfer_us": transfer_us,
        "floor_transfer_us": floor_us,
        "transfer_of_floor": round(floor_us / transfer_us, 3),
        "peak_memory_ratio": round(peak / size, 3),
        "events_verified": stopped["events"],
    }


def run() -> Result:
    """The largest size's figures, with those of the smaller ones beside them."""
    results = {}
    for name, size in SIZES.items():
        results[name] = measure(size)
        say(f"{name}: paused {results[name]['pause_us']:,} us")
    sizes = [size / 2**20 for size in SIZES.values()]
    plot("pause", "State (MiB)", "Pause (µs)", "xy", {
        title: list(zip(sizes, (result[key] for result in results.values())))
        for title, key in (("stop and copy", "stop_and_copy_pause_us"), ("live", "pause_us"))})
    return results.pop("1_gib") | results
