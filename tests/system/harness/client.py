"""meshctl with one client.toml. Events and outputs are lists of bytes."""

import json
import os
import select
import subprocess

from .build import MESHCTL
from .waiting import DEADLINE, wait_for


def to_lines(events):
    return b"\n".join(events) + b"\n" if events else b""


def from_lines(text):
    assert text[-1:] in (b"", b"\n")
    return text.split(b"\n")[:-1]


class Client:
    def __init__(self, processes, config, prefix=()):
        self.processes = processes
        self.config = config
        self.prefix = prefix
        self.program = MESHCTL

    def start(self, *words, **options):
        return self.processes.start(*self.prefix, self.program, *words,
                                    env={"MESHPLANE_CONFIG": str(self.config)}, **options)

    def run(self, *words, status=0, **options):
        return self.start(*words, **options).wait(status)

    def json(self, *words, **options):
        return json.loads(self.run(*words, "--json", **options).output)

    def refused(self, *words, **options):
        """Runs a command that must exit with 1. Gives "CODE: MESSAGE"."""
        process = self.run(*words, "--json", status=1, **options)
        error = json.loads(process.output)["error"]
        assert error["message"] in process.errors
        return f"{error['code']}: {error['message']}"

    def spawn(self, name, kind, node="n1", *flags, **settings):
        sets = [f"--set={key}={value}" for key, value in settings.items()]
        return self.json("spawn", name, "--kind", kind, "--node", node, *flags, *sets)

    def migrate(self, name, to, *flags):
        return self.json("migrate", name, "--to", to, *flags)

    def publish(self, name, events):
        assert self.json("publish", name, input=to_lines(events))["events"] == len(events)

    def publisher(self, name):
        return Publisher(self.start("publish", name, "--json", stdin=subprocess.PIPE))

    def tail(self, name, count, *flags):
        return from_lines(self.run("tail", name, "--count", count, *flags).output)

    def subscriber(self, name, *flags, stalled=False):
        """A `tail` that has subscribed. Nobody reads a stalled one until its finish()."""
        process = self.start("tail", name, "--verbose", *flags,
                             stdout=subprocess.PIPE if stalled else None)
        process.wait_for(lambda: "subscribed\n" in process.errors, "the subscription")
        return Subscriber(process)

    def show(self, name):
        return self.json("show", name)

    def stat(self, name, statistic):
        """One of a daemon's statistics, which are missing for an instant when it moves."""
        return wait_for(lambda: self.show(name).get("stats"), f"'{name}' to answer")[statistic]

    def wait_stat(self, name, statistic, least):
        wait_for(lambda: self.stat(name, statistic) >= least, f"{statistic} to reach {least}")

    def counters(self, node):
        return self.json("stats", node)["counters"]

    def wait_counter(self, node, counter, least=1):
        """Gives the counter, once it has reached `least`."""
        def reached():
            value = self.counters(node)[counter]
            return value if value >= least else None

        return wait_for(reached, f"{counter} to reach {least} on {node}")

    def sessions(self, node, peer):
        return [session for session in self.json("stats", node)["sessions"]
                if session["peer"] == peer]


class Publisher:
    """A `publish` that reads a pipe, so it is one producer for as long as the test likes."""

    def __init__(self, process):
        self.process = process
        self.sent = 0
        os.set_blocking(process.popen.stdin.fileno(), False)

    def send(self, events):
        pipe = self.process.popen.stdin
        rest = memoryview(to_lines(events))
        while rest:
            assert select.select([], [pipe], [], DEADLINE)[1], f"{self.process} takes no more"
            try:
                rest = rest[pipe.write(rest) or 0:]
            except BrokenPipeError:
                raise AssertionError(self.process.wait(None).errors) from None
        self.sent += len(events)

    def close(self):
        self.process.popen.stdin.close()
        return self.process

    def finish(self):
        """Checks that every event was acknowledged."""
        assert json.loads(self.close().wait().output)["events"] == self.sent


class Subscriber:
    def __init__(self, process):
        self.process = process

    def finish(self, status=0):
        """Gives the lines that it printed, once it has ended."""
        pipe = self.process.popen.stdout
        text = bytearray()
        while pipe:
            assert select.select([pipe], [], [], DEADLINE)[0], f"{self.process} gives no more"
            if not (piece := pipe.read(1 << 20)):
                break
            text += piece
        self.process.wait(status)
        return from_lines(bytes(text) if pipe else self.process.output)
