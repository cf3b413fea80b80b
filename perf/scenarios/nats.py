"""The events of the scenario `events` through nats-server, which shares the same two CPUs."""

import json
import os
import subprocess
import time
from pathlib import Path

from rig import BUILD, TIMEOUT_S, BenchError, Result, result_of, scratch_folder, two_cpus
from rounds import alternate, rates, ratio
from testbed import CHECKED, DURATION_MS, WARMUP_MS, measure_daemon

ROUNDS = 3


def measure_nats(mode: str) -> Result:
    pinned = ["taskset", "--cpu-list", ",".join(map(str, two_cpus()))]
    with scratch_folder() as folder:
        command = [*pinned, "nats-server", "--addr", "127.0.0.1", "--port", "-1", "--jetstream",
                   "--store_dir", str(folder), "--ports_file_dir", str(folder)]
        path = f"{os.environ['PATH']}:/usr/sbin"
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, env={"PATH": path}) as server:
            try:
                deadline = time.monotonic() + TIMEOUT_S
                while not (ports := "".join(map(Path.read_text, folder.glob("*.ports")))):
                    if server.poll() is not None or time.monotonic() > deadline:
                        raise BenchError("nats-server did not start")
                    time.sleep(0.01)
                return result_of([*pinned, BUILD / "perf" / "nats_load",
                                  json.loads(ports)["nats"][0], mode, WARMUP_MS, DURATION_MS])
            finally:
                server.terminate()


def run() -> Result:
    results = alternate(ROUNDS, ours=lambda: measure_daemon(CHECKED),
                        socket=lambda: measure_daemon(CHECKED, over_socket=True),
                        core=lambda: measure_nats("core"),
                        jetstream=lambda: measure_nats("jetstream"))
    return {
        **rates(results),
        "vs_core": ratio(results["ours"], results["core"]),
        "vs_jetstream": ratio(results["ours"], results["jetstream"]),
        "socket_vs_core": ratio(results["socket"], results["core"]),
    }
