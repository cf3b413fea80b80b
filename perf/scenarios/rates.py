"""Events through `counter` and back, over a memif, beside a bare loop: three shapes of packet."""

from collections.abc import Callable

from rig import BUILD, BenchError, Result, result_of, two_cpus
from rounds import Rounds, alternate, rates, ratio
from testbed import CHECKED, DURATION_MS, WARMUP_MS, measure_daemon, measure_floor

ROUNDS = 5
PAYLOAD_MAX = 8160  # of a floor's packet


def compare(size: int, singly: bool = False, **others: Callable[[], Result]) -> Rounds:
    load = [*CHECKED, "--size", str(size), *(["--singly"] if singly else [])]
    shape = [str(size), "1" if singly else str(PAYLOAD_MAX // size)]
    return alternate(
        ROUNDS, ours=lambda: measure_daemon(load),
        floor=lambda: measure_floor("floor_events", WARMUP_MS, DURATION_MS, *shape), **others)


def summary(results: Rounds) -> Result:
    return {
        **rates(results),
        "of_floor": ratio(results["ours"], results["floor"]),
        "events_verified": sum(result["outputs"] for result in results["ours"]),
    }


def run_events() -> Result:
    return summary(compare(64))


def run_packets() -> Result:
    kernel = [BUILD / "perf" / "kernel_echo", WARMUP_MS, DURATION_MS, *map(str, two_cpus())]
    results = compare(64, singly=True, kernel=lambda: result_of([str(word) for word in kernel]))
    if any(result["packets"] < result["events"] for result in results["ours"]):
        raise BenchError("events have shared packets")
    return summary(results) | {"vs_kernel": ratio(results["ours"], results["kernel"])}


def run_bulk() -> Result:
    result = summary(compare(8000))
    return result | {"gbit_per_s": round(result["events_per_s"] * 8000 * 8 / 1e9, 1)}
