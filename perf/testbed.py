"""One node on one CPU and meshgen on the other, joined by a memif. A floor runs in the same way."""

import contextlib
import json
import signal
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rig import (
    BUILD, MESHCTL, Command, Result, Running, client_config, eal, issue_credentials, output_of,
    result_of, scratch_folder, server, two_cpus,
)

WARMUP_MS = "300"
DURATION_MS = "1500"
NODE_ADDRESS = "198.18.0.1:7400"
COUNTER = ["--kind", "counter"]
CHECKED = ["--outputs", "counter"]

NODE_HEAD = f"""
credentials = "node.key"
plugins = {json.dumps([str(BUILD / "lib" / "meshplane"), str(BUILD / "perf")])}
idle = "spin"

[store]
path = "store.db"
"""
NODE_CONFIG = f"""{NODE_HEAD}
[[port]]
device = "net_memif0"
address = "{NODE_ADDRESS}"
mtu = 9000
network = "bench"

[[port]]
address = "127.0.0.1:0"
mtu = 9000
"""


class Node:
    def __init__(self, folder: Path, running: Running) -> None:
        self.folder = folder
        self.running = running
        self.address: str = json.loads(running.ready)["bound_addr"]
        self.config = client_config(folder, self.address).rename(folder / "operator.toml")

    def meshctl(self, *words: str | Path) -> Any:
        return json.loads(output_of([MESHCTL, *words, "--json", "--config", self.config]))

    def count(self, counter: str) -> tuple[int, float]:
        """Gives when it was read, too."""
        return self.meshctl("stats")["counters"][counter], time.monotonic()

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        """So that something else has its CPU."""
        self.running.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.running.process.send_signal(signal.SIGCONT)

    def load(self, *flags: str, over_socket: bool = False) -> Result:
        """Loads the daemon "loaded". The flags may override the times."""
        near, _ = two_cpus()
        port = ["--device", "net_memif0", "--address", "198.18.0.2:7400", "--network", "bench"]
        return result_of([
            BUILD / "bin" / "meshgen", *eal(f"0@{near}", self.folder, "client"),
            "--config", self.config if over_socket else client_config(self.folder, NODE_ADDRESS),
            *(["--address", "127.0.0.1:0"] if over_socket else port),
            *("--mtu", "9000", "--daemon", "loaded", "--json"),
            *("--warmup", WARMUP_MS, "--duration", DURATION_MS, *flags),
        ])


@contextlib.contextmanager
def node(lcores: str = "", config: str = NODE_CONFIG, device: str = "") -> Iterator[Node]:
    """By default the control core shares its worker's CPU, so the node as a whole has one."""
    _, far = two_cpus()
    with scratch_folder() as folder:
        issue_credentials(folder, ["node"])
        (folder / "node.toml").write_text(config)
        command: Command = [
            BUILD / "bin" / "meshplane",
            *eal(lcores or f"0@{far},1@{far}", folder, "server", device),
            "--config", folder / "node.toml",
        ]
        with server(command, folder / "node.log") as running:
            yield Node(folder, running)


def measure_daemon(load: Sequence[str], spawn: Sequence[str] = COUNTER,
                   over_socket: bool = False) -> Result:
    """On a node of its own. `load` and `spawn` are the flags of meshgen and of `meshctl spawn`."""
    with node() as running:
        running.meshctl("spawn", "loaded", *spawn)
        return running.load(*load, over_socket=over_socket)


def measure_floor(program: str, *numbers: str) -> Result:
    near, far = two_cpus()
    floor = BUILD / "perf" / program
    with scratch_folder() as folder:
        serve: Command = [floor, *eal(f"0@{far}", folder, "server"), "serve", *numbers]
        with server(serve, folder / "floor.log"):
            return result_of([floor, *eal(f"0@{near}", folder, "client"), "generate", *numbers])
