"""The active of a standby group is killed under load. Also the rate at each level."""

import contextlib
import json
import statistics
from collections.abc import Iterator
from pathlib import Path

from rig import BUILD, MESHCTL, BenchError, Result, output_of, result_of, say, scratch_folder

KILLS = 7
RATE_ROUNDS = 3
EVENTS_PER_S = 200_000
LEVELS = {
    "processed": ["--ack", "processed"],
    "replicated": ["--standbys", "1"],
    "durable": ["--ack", "durable"],
    "durable_with_standby": ["--ack", "durable", "--standbys", "1"],
}
WITNESS = BUILD / "perf" / "witness"


@contextlib.contextmanager
def cluster(*flags: str) -> Iterator[tuple[Path, int]]:
    """Three nodes on memifs. Gives the client's config, and the process of n2."""
    with scratch_folder() as folder:
        try:
            nodes = json.loads(output_of([MESHCTL, "dev", "up", folder, "--json", *flags]))
            yield folder / "client.toml", nodes[1]["pid"]
        finally:
            output_of([MESHCTL, "dev", "down", folder])


def spawn(config: Path, kind: str, level: str) -> None:
    output_of([MESHCTL, "spawn", "subject", "--kind", kind, "--node", "n2", *LEVELS[level],
               "--config", config])


def measure_kill() -> Result:
    with cluster("--heartbeat", "10") as (config, victim):
        spawn(config, "tally", "replicated")
        result = result_of([WITNESS, config, "subject", str(EVENTS_PER_S), str(victim)])
        after = result_of([MESHCTL, "show", "subject", "--json", "--config", config])
    if after["node"] == "n2":
        raise BenchError("no standby took over")
    say(f"gap: {result['gap_ms']} ms")
    return result


def measure_rates() -> Result:
    rates: dict[str, list[int]] = {level: [] for level in LEVELS}
    with cluster() as (config, _):
        for level in RATE_ROUNDS * list(LEVELS):
            spawn(config, "counter", level)
            rates[level].append(result_of([WITNESS, config, "subject", "rate"])["events_per_s"])
            output_of([MESHCTL, "stop", "subject", "--config", config])
            say(f"{level}: {rates[level][-1]:,} events/s")
    return {f"{level}_events_per_s": statistics.median(rates[level]) for level in LEVELS}


def run() -> Result:
    kills = [measure_kill() for _ in range(KILLS)]
    gaps = [kill["gap_ms"] for kill in kills]
    lost, doubled = (sum(kill[key] for kill in kills) for key in ("lost", "doubled"))
    if lost or doubled:
        raise BenchError(f"{lost} events were lost, and {doubled} doubled")
    return {
        "gap_ms": statistics.median(gaps),
        "gap_ms_range": [min(gaps), max(gaps)],
        "lost": lost,
        "doubled": doubled,
        "events_verified": sum(kill["events"] for kill in kills),
    } | measure_rates()
