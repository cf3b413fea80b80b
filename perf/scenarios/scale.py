"""More workers, many busy daemons, and very many idle ones."""

import subprocess
import time

from rig import BUILD, MESHCTL, BenchError, Result, output_of, say, two_cpus
from rounds import alternate, rate_between, rates, ratio
from testbed import CHECKED, NODE_CONFIG, Node, node

ROUNDS = 3
SECONDS = 0.6
BUSY = 10_000
IDLE = 100_000
RING_BYTES = "65536"
FILLING_MS = 4000  # until the rings are full, the time goes into page faults
BATCH = "120"  # a packet's worth


def measure_workers(workers: int) -> Result:
    """On each, a `pump` feeds a `counter` by an edge, which is encrypted like any other."""
    cpus = two_cpus()
    lcores = f"0@({cpus[0]},{cpus[1]})" + "".join(f",{n + 1}@{cpus[n]}" for n in range(workers))
    with node(lcores) as running:
        for worker in range(workers):
            for kind in ("pump", "counter"):
                running.meshctl("spawn", f"{kind}-{worker}", "--kind", kind,
                                "--worker", str(worker), "--ring", RING_BYTES)
            running.meshctl("connect", f"pump-{worker}", f"counter-{worker}")
        for worker in range(workers):
            subprocess.run([MESHCTL, "publish", f"pump-{worker}", "--config", running.config],
                           input=b"go", check=True)
        began = running.count("events")
        time.sleep(SECONDS)
        ended = running.count("events")
        for worker in range(workers):
            stats = running.meshctl("show", f"counter-{worker}")["stats"]
            if not 0 < stats["events"] == stats["outputs"]:
                raise BenchError("a counter's outputs are not those of its events")
    return {"events_per_s": rate_between(began, ended)}


def spawn(running: Node, first: int, end: int) -> None:
    output_of([BUILD / "perf" / "crowd", running.config, "loaded", str(first), str(end),
               RING_BYTES])


def measure_busy() -> Result:
    """Only the number of daemons differs: the batches and the window are the same."""
    with node() as running:
        spawn(running, 0, BUSY)

        def load(daemons: int, warmup_ms: int) -> Result:
            return running.load(*CHECKED, "--daemons", str(daemons), "--batch", BATCH,
                                "--warmup", str(warmup_ms), "--duration", "600")

        warmups = iter([FILLING_MS] + [200] * ROUNDS)
        results = alternate(ROUNDS, many=lambda: load(BUSY, next(warmups)),
                            one_daemon=lambda: load(1, 100))
    return rates(results) | {"many_daemons": ratio(results["many"], results["one_daemon"])}


def measure_idle() -> Result:
    """The whole process counts: its worker, its control core, and the store that it embeds."""
    near, far = two_cpus()
    with node(f"0@({near},{far}),1@{near}", NODE_CONFIG.replace('"spin"', '"adaptive"')) as running:
        spawn(running, 0, 1)
        before = running.running.memory("VmRSS")
        began = time.monotonic()
        spawn(running, 1, IDLE)
        seconds = time.monotonic() - began
        growth = running.running.memory("VmRSS") - before
        if running.meshctl("nodes")[0]["daemons"] != IDLE:
            raise BenchError("some of the idle daemons are missing")
    say(f"{IDLE:,} daemons in {seconds:.1f} s")
    return {"idle_daemons": IDLE, "idle_daemon_bytes": growth // IDLE,
            "spawns_per_s": round(IDLE / seconds)}


def run() -> Result:
    results = alternate(ROUNDS, one_worker=lambda: measure_workers(1),
                        two_workers=lambda: measure_workers(2))
    return {
        **rates(results),
        "two_workers": ratio(results["two_workers"], results["one_worker"]),
        **measure_busy(),
        **measure_idle(),
    }
