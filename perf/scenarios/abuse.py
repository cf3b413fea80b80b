"""The scenario `events`, beside a flood of handshakes and beside subscribers that never read."""

import contextlib
import signal
import socket
import subprocess
import time

from handshakes import Flood
from rig import MESHCTL, Result
from rounds import alternate, rates, ratio, spread
from testbed import CHECKED, COUNTER, node

ROUNDS = 3
FLOOD_RATE = 10_000
STOPPED_SUBSCRIBERS = 16


def measure(is_flooded: bool = False, stopped: int = 0) -> Result:
    """Without a flood the same packets go to a socket that nobody reads, so they cost as much."""
    with node() as running, contextlib.ExitStack() as stack:
        running.meshctl("spawn", "loaded", *COUNTER)
        sink = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        sink.bind(("127.0.0.1", 0))
        for _ in range(stopped):
            tail = stack.enter_context(subprocess.Popen(
                [MESHCTL, "tail", "loaded", "--verbose", "--config", running.config],
                stdout=subprocess.DEVNULL, stderr=subprocess.PIPE))
            stack.callback(tail.kill)
            assert tail.stderr
            tail.stderr.readline()
            tail.send_signal(signal.SIGSTOP)
        target = running.address if is_flooded else "%s:%d" % sink.getsockname()
        with Flood(target, ["127.0.1.1"], 256, FLOOD_RATE) as flood:
            result = running.load(*CHECKED)
            began = time.monotonic()
            running.meshctl("ls")
            result["ls_ms"] = round(1000 * (time.monotonic() - began), 1)
    return result | {"flood_per_s": round(flood.sent / flood.seconds)}


def run() -> Result:
    results = alternate(ROUNDS, calm=measure, flooded=lambda: measure(is_flooded=True),
                        stalled=lambda: measure(stopped=STOPPED_SUBSCRIBERS))
    return {
        **rates(results),
        "flooded_of_calm": ratio(results["flooded"], results["calm"]),
        "stalled_of_calm": ratio(results["stalled"], results["calm"]),
        **spread("flood_per_s", [result["flood_per_s"] for result in results["flooded"]]),
        **spread("calm_ls_ms", [result["ls_ms"] for result in results["calm"]]),
        **spread("flooded_ls_ms", [result["ls_ms"] for result in results["flooded"]]),
    }
