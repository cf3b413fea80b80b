"""64-byte events through `counter` and back, over a memif, beside a bare loop."""

import json
import statistics
from pathlib import Path

from rig import (
    BUILD, MESHCTL, BenchError, Command, Result, client_config, eal, issue_credentials, output_of,
    result_of, say, scratch_folder, server, two_cpus,
)

ROUNDS = 5
WARMUP_MS = "300"
DURATION_MS = "1500"
NODE_ADDRESS = "198.18.0.1:7400"

NODE_CONFIG = f"""
credentials = "node.key"
plugins = [{json.dumps(str(BUILD / "lib" / "meshplane"))}]
idle = "spin"

[store]
path = "store.db"

[[port]]
device = "net_memif0"
address = "{NODE_ADDRESS}"
mtu = 9000
network = "bench"

[[port]]
address = "127.0.0.1:0"
"""


def measure_daemon(folder: Path, near: int, far: int, spawn: Command, load: Command) -> Result:
    """`spawn` and `load` are the flags of `meshctl spawn` and of meshgen."""
    issue_credentials(folder, ["node"])
    (folder / "node.toml").write_text(NODE_CONFIG)
    # The control core shares its worker's CPU, so the node as a whole has one.
    node = [*eal(f"0@{far},1@{far}", folder, "server"), "--config", str(folder / "node.toml")]
    with server([BUILD / "bin" / "meshplane", *node], folder / "node.log") as running:
        config = client_config(folder, json.loads(running.ready)["bound_addr"])
        output_of([MESHCTL, "spawn", "loaded", *spawn, "--config", config])
        return result_of([
            BUILD / "bin" / "meshgen", *eal(f"0@{near}", folder, "client"),
            *("--config", client_config(folder, NODE_ADDRESS), "--daemon", "loaded"),
            *("--device", "net_memif0", "--address", "198.18.0.2:7400", "--network", "bench"),
            *("--mtu", "9000", *load, "--json"),
            *("--warmup", WARMUP_MS, "--duration", DURATION_MS),
        ])


def measure_meshplane(folder: Path, near: int, far: int) -> Result:
    load = ["--size", "64", "--outputs", "counter"]
    return measure_daemon(folder, near, far, ["--kind", "counter"], load)


def measure_floor(folder: Path, near: int, far: int) -> Result:
    floor = BUILD / "perf" / "floor_events"
    times = [WARMUP_MS, DURATION_MS]
    serve: Command = [floor, *eal(f"0@{far}", folder, "server"), "serve", *times]
    with server(serve, folder / "floor.log"):
        return result_of([floor, *eal(f"0@{near}", folder, "client"), "generate", *times])


def run() -> Result:
    near, far = two_cpus()
    ours: list[Result] = []
    floors: list[Result] = []
    for number in range(1, ROUNDS + 1):
        for measure, results in ((measure_meshplane, ours), (measure_floor, floors)):
            with scratch_folder() as folder:
                result = measure(folder, near, far)
            if result["outputs"] != result["events"]:
                raise BenchError(f"{result['events']} events gave {result['outputs']} outputs")
            results.append(result)
        say(f"round {number}: {ours[-1]['events_per_s']:,} events/s, "
            f"floor {floors[-1]['events_per_s']:,}")

    rates = [result["events_per_s"] for result in ours]
    floor_rates = [result["events_per_s"] for result in floors]
    return {
        "events_per_s": statistics.median(rates),
        "floor_events_per_s": statistics.median(floor_rates),
        "of_floor": round(statistics.median(rates) / statistics.median(floor_rates), 3),
        "events_per_s_range": [min(rates), max(rates)],
        "floor_events_per_s_range": [min(floor_rates), max(floor_rates)],
        "events_verified": sum(result["outputs"] for result in ours),
    }
