"""Plays systemd's part: hears a node's notifications, and runs the commands of a unit."""

import shlex
import socket
import threading

from .waiting import wait_for

PING = "WATCHDOG=1"


class NotifySocket:
    """A thread reads it, since a sender blocks when it is full."""

    def __init__(self, address=""):
        """Without an address, the kernel chooses an abstract one."""
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(address)
        self.name = address or "@" + self._socket.getsockname()[1:].decode()
        self.lines = []
        self._thread = threading.Thread(target=self._read)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._socket.shutdown(socket.SHUT_RD)
        self._thread.join()
        self._socket.close()

    def _read(self):
        while message := self._socket.recv(4096):
            self.lines += message.decode().splitlines()

    @property
    def status(self):
        return assignments("\n".join(self.lines)).get("STATUS")

    def mark(self):
        """Gives an index in `lines` that all that was sent so far comes before."""
        marker = f"MARK={len(self.lines)}"
        self._socket.sendto(marker.encode(), self._socket.getsockname())
        return self.wait(marker)

    def wait(self, line, after=0):
        """Gives the index after that line's."""
        wait_for(lambda: line in self.lines[after:], line)
        return self.lines.index(line, after) + 1


def assignments(text):
    """Those of a unit or an environment file. Of a key that repeats, the last."""
    return dict(line.split("=", 1) for line in text.splitlines()
                if "=" in line and not line.startswith("#"))


def capabilities(names):
    return ",".join(["-all", *(f"+{name.removeprefix('CAP_').lower()}" for name in names.split())])


def unit_command(unit, key, variables):
    """The words that run one of its Exec lines as its user, with only its capabilities."""
    words = []
    for word in unit[key].split():
        words += shlex.split(variables[word[1:]])[0].split() if word[0] == "$" else [word]
    ambient = capabilities(unit["AmbientCapabilities"])
    return ["setpriv", "--reuid", unit["User"], "--regid", unit["Group"], "--init-groups",
            "--bounding-set", capabilities(unit["CapabilityBoundingSet"]), "--inh-caps", ambient,
            "--ambient-caps", ambient, "--no-new-privs", "--pdeathsig", "keep",
            "env", "-C", unit["WorkingDirectory"],
            f"RUNTIME_DIRECTORY=/run/{unit['RuntimeDirectory']}", *words]
