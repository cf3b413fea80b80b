"""One `meshplane` process. Its `config` and `eal` may be changed until it starts."""

import itertools
import json
import os
import signal

from .build import EXAMPLE_KINDS, MESHPLANE, TEST_KINDS
from .config import write_config
from .drivers import cover_for

_ports = itertools.cycle(range(7000, 9000, 8))


def loopback_address():
    """Each pytest process has its own IP address, so a port stays free while its node is down."""
    pid = os.getpid()
    return f"127.{100 + (pid >> 16)}.{pid >> 8 & 255}.{pid & 255}:{next(_ports)}"


class Node:
    def __init__(self, processes, folder, credentials, workers, config):
        self.processes = processes
        self.name = folder.name
        self.folder = folder
        self.workers = workers
        self.config = {"credentials": credentials, "plugins": [EXAMPLE_KINDS, TEST_KINDS],
                       "port": [{"address": loopback_address(), "mtu": 9000}], **config}
        cpus = ",".join(map(str, os.sched_getaffinity(0)))
        self.eal = ["--lcores", f"(0-{workers})@({cpus})", "--no-huge", "-m", "256"]
        self.prefix = []  # of the command, such as one that enters a namespace
        self.program = MESHPLANE
        self.telemetry = False
        self.process = None  # while it is meant to run
        self.runs = []
        folder.mkdir()

    @property
    def address(self):
        """The one for clients."""
        return self.config["port"][-1]["address"]

    @property
    def log(self):
        return "".join(run.errors for run in self.runs)

    def launch(self, program=None, **options):
        config = write_config(self.folder / "node.toml", self.config)
        self.process = self.processes.start(
            *self.prefix, program or self.program, *self.eal, "--no-pci", "--no-shconf",
            *([] if self.telemetry else ["--no-telemetry"]), "--", "--config", config,
            cwd=self.folder.parent, cover=cover_for(self.eal), **options)
        self.runs.append(self.process)

    def wait_ready(self):
        """Gives the ready line."""
        self.process.wait_for(lambda: self.process.output.endswith(b"\n"), "the ready line")
        return json.loads(self.process.output)

    def start(self):
        self.launch()
        return self.wait_ready()

    def wait_exit(self, status):
        """Gives what it wrote to standard error."""
        process, self.process = self.process, None
        return process.wait(status).errors

    def fail_to_start(self):
        self.launch()
        errors = self.wait_exit(1)
        assert self.runs[-1].output == b""
        return errors

    def stop(self, number=signal.SIGTERM):
        self.process.signal(number)
        self.wait_exit(0)

    def kill(self):
        self.process.signal(signal.SIGKILL)
        self.wait_exit(-signal.SIGKILL)
