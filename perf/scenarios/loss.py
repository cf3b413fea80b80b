"""A path that loses 1% of its packets each way, and a daemon that is offered twice its peak."""

from rig import BenchError, Result
from rounds import alternate, rate, rates, ratio
from testbed import CHECKED, measure_daemon, node

ROUNDS = 5
OVERLOAD_ROUNDS = 3
EACH = ["--outputs", "each"]


def measure_overload() -> Result:
    """The kind is slow, so that one CPU can offer twice its peak."""
    with node() as running:
        running.meshctl("spawn", "loaded", "--kind", "toil", "--ring", "1048576")
        doubled = str(round(2 * running.load(*EACH)["events_per_s"]))
        before = running.running.memory("VmHWM")
        results = alternate(OVERLOAD_ROUNDS, peak=lambda: running.load(*EACH),
                            overload=lambda: running.load(*EACH, "--rate", doubled))
        growth = running.running.memory("VmHWM") - before
    if int(doubled) < 1.5 * rate(results["peak"]):
        raise BenchError("the machine's speed changed too much for this to be an overload")
    return {
        **rates(results),
        "offered_events_per_s": int(doubled),
        "overload_of_peak": ratio(results["overload"], results["peak"]),
        "overload_memory_growth_bytes": growth,
    }


def run() -> Result:
    results = alternate(ROUNDS, clean=lambda: measure_daemon(CHECKED),
                        lossy=lambda: measure_daemon([*CHECKED, "--loss", "1"]))
    return {
        **rates(results),
        "lossy_of_clean": ratio(results["lossy"], results["clean"]),
        "packets_dropped": sum(result["dropped"] for result in results["lossy"]),
        **measure_overload(),
    }
