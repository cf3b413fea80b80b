"""Repeating measurements in turn, so that a slow spell of the machine falls on all of them."""

import statistics
from collections.abc import Callable, Sequence

from rig import BenchError, Result, say

Rounds = dict[str, list[Result]]


def alternate(rounds: int, **measures: Callable[[], Result]) -> Rounds:
    results: Rounds = {name: [] for name in measures}
    for number in range(1, rounds + 1):
        for name, measure in measures.items():
            result = measure()
            if result.get("outputs") != result.get("events"):
                raise BenchError(f"{result['events']} events gave {result['outputs']} outputs")
            results[name].append(result)
        say(f"round {number}: " + ", ".join(
            f"{name} {each[-1]['events_per_s']:,}/s" if "events_per_s" in each[-1]
            else f"{name} {each[-1]['latency_us']['p50']} us" for name, each in results.items()))
    return results


def spread(key: str, values: Sequence[float]) -> Result:
    return {key: statistics.median(values), f"{key}_range": [min(values), max(values)]}


def rate(results: Sequence[Result]) -> float:
    return float(statistics.median(result["events_per_s"] for result in results))


def rate_between(began: tuple[int, float], ended: tuple[int, float]) -> int:
    """From two counts, each with its time."""
    return round((ended[0] - began[0]) / (ended[1] - began[1]))


def ratio(first: Sequence[Result], second: Sequence[Result]) -> float:
    return round(rate(first) / rate(second), 3)


def rates(results: Rounds) -> Result:
    """Those of "ours" have no prefix."""
    summary: Result = {}
    for name, each in results.items():
        summary |= spread("events_per_s" if name == "ours" else f"{name}_events_per_s",
                          [result["events_per_s"] for result in each])
    return summary
