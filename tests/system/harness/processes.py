"""Child processes. They inherit the environment, and with it the sanitizers' options."""

import itertools
import os
import select
import signal
import subprocess
from pathlib import Path

from .build import LAUNCH
from .waiting import DEADLINE, wait_for


class Process:
    """Its output goes to files, so it never blocks on that unless `stdout` is a pipe."""

    def __init__(self, command, stem, stdin=subprocess.DEVNULL, stdout=None, env=None, cwd=None,
                 cover=None):
        """`cover` is a folder, and another that the process is to see there if it can."""
        launch = [LAUNCH, "--cover", *cover] if cover else [LAUNCH]
        self.command = [str(word) for word in command]
        self._output = Path(f"{stem}.out")
        self._errors = Path(f"{stem}.err")
        inherited = {key: value for key, value in os.environ.items() if key != "MESHPLANE_CONFIG"}
        with self._output.open("wb") as output, self._errors.open("wb") as errors:
            # Its parent-death signal cleans up even after a pytest that was killed.
            self.popen = subprocess.Popen(
                [*launch, *self.command], bufsize=0, stdin=stdin,
                stdout=stdout or output, stderr=errors, env=inherited | (env or {}), cwd=cwd)
        self.pid = self.popen.pid

    def __repr__(self):
        return f"`{' '.join(self.command)}`"

    @property
    def output(self):
        return self._output.read_bytes()

    def output_from(self, offset):
        with self._output.open("rb") as file:
            file.seek(offset)
            return file.read()

    @property
    def errors(self):
        return self._errors.read_text(errors="replace")

    def has_ended(self, within=0):
        if self.popen.poll() is None:
            descriptor = os.pidfd_open(self.pid)
            select.select([descriptor], [], [], within)
            os.close(descriptor)
        return self.popen.poll() is not None

    def wait(self, status=0):
        """Waits for the exit, and checks its status unless that is None."""
        assert self.has_ended(DEADLINE), f"{self} does not end:\n{self.errors}"
        code = self.popen.returncode
        assert status in (None, code), f"{self} exited with {code}, not {status}:\n{self.errors}"
        return self

    def wait_for(self, condition, what):
        """Like wait_for(), but fails at once if the process ends first."""
        def check():
            ended = self.has_ended()
            value = condition()
            assert value or not ended, f"{self} ended before {what}:\n{self.errors}"
            return value

        return wait_for(check, what)

    def signal(self, number):
        self.popen.send_signal(number)
        return self

    def freeze(self):
        """SIGSTOP takes a moment to reach every thread."""
        def states():
            return {stat.read_text().rpartition(") ")[2][0]
                    for stat in Path(f"/proc/{self.pid}/task").glob("*/stat")}

        self.signal(signal.SIGSTOP).wait_for(lambda: states() == {"T"}, "it to stop")
        return self

    def kill(self):
        self.signal(signal.SIGKILL).wait(None)


class Processes:
    """Starts a test's processes, and kills those that are left when it ends."""

    def __init__(self, folder):
        self.folder = folder / "processes"
        self.folder.mkdir()
        self._numbers = itertools.count(1)
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in reversed(self._started):
            process.kill()
            for pipe in filter(None, (process.popen.stdin, process.popen.stdout)):
                pipe.close()

    def start(self, *command, input=None, **options):
        stem = self.folder / f"{next(self._numbers)}-{Path(command[0]).name}"
        if input is None:
            process = Process(command, stem, **options)
        else:
            source = Path(f"{stem}.in")
            source.write_bytes(input)
            with source.open("rb") as stdin:
                process = Process(command, stem, stdin=stdin, **options)
        self._started.append(process)
        return process

    def run(self, *command, status=0, **options):
        return self.start(*command, **options).wait(status)


def working_in(folder):
    """The ids of the live processes whose working folder is `folder`, or is inside it."""
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            if Path(os.readlink(link)).is_relative_to(folder):
                found.append(int(link.parent.name))
        except OSError:
            continue  # it has ended, or is another user's
    return found
