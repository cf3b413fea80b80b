"""From publishing an event to its acknowledgement: one at a time, and then under rising load."""

import functools
import statistics
from collections.abc import Sequence

from plots import plot
from rig import Result
from rounds import Rounds, alternate, rate, spread
from testbed import CHECKED, COUNTER, Node, measure_floor, node

ROUNDS = 5
LOAD_ROUNDS = 3
WARMUP_MS = "100"
DURATION_MS = "800"
QUANTILES = {"p50": "p50", "p99": "p99", "p999": "p99.9"}
PERCENTS = (10, 30, 50, 70, 90)


def quantiles(results: Sequence[Result], prefix: str = "") -> Result:
    summary: Result = {}
    for name in QUANTILES:
        summary |= spread(f"{prefix}{name}_us", [result["latency_us"][name] for result in results])
    return summary


def measure_all(running: Node) -> tuple[int, Rounds, Rounds]:
    """The top rate comes first, which also fills the ring, so that no page fault is timed."""
    def measure(*flags: str) -> Result:
        return running.load(*CHECKED, "--warmup", WARMUP_MS, "--duration", DURATION_MS, *flags)

    def measure_bare() -> Result:
        with running.frozen():
            return measure_floor("floor_echo", WARMUP_MS, DURATION_MS)

    top = round(rate(alternate(LOAD_ROUNDS, top=measure)["top"]))
    alone = alternate(ROUNDS, ours=lambda: measure("--window", "1"), bare=measure_bare)
    return top, alone, alternate(LOAD_ROUNDS, **{
        f"at_{percent}": functools.partial(measure, "--rate", str(top * percent // 100))
        for percent in PERCENTS})


def run() -> Result:
    with node() as running:
        running.meshctl("spawn", "loaded", *COUNTER)
        top, alone, loaded = measure_all(running)
    result = quantiles(alone["ours"]) | quantiles(alone["bare"], "bare_")
    plot("latency", "Load (million events a second)", "Latency (µs)", "y", {
        title: [(top * percent / 1e8,
                 statistics.median(run["latency_us"][name] for run in loaded[f"at_{percent}"]))
                for percent in PERCENTS] for name, title in reversed(QUANTILES.items())})
    return {
        **result,
        "p50_vs_bare": round(result["p50_us"] / result["bare_p50_us"], 2),
        "top_events_per_s": top,
        **{f"{name}_percent": quantiles(each) for name, each in loaded.items()},
    }
