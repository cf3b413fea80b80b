"""Real etcd processes on loopback, and the certificates for them."""

import base64
import json
import signal
import urllib.request

from .node import loopback_address
from .relay import Relay
from .waiting import DEADLINE, wait_for

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def encoded(data):
    return base64.b64encode(data if isinstance(data, bytes) else data.encode()).decode()


class Member:
    def __init__(self, name, scheme):
        self.name = name
        self.address = loopback_address()
        self.url = f"{scheme}://{self.address}"
        self.peer_address = self.announced = loopback_address()
        self.process = None

    def call(self, method, **request):
        with _direct.open(f"{self.url}/v3/{method}", json.dumps(request).encode(),
                          timeout=DEADLINE) as answer:
            return json.load(answer)

    def put(self, key, value):
        answer = self.call("kv/put", key=encoded(key), value=encoded(value))
        return int(answer["header"]["revision"])

    @property
    def revision(self):
        return int(self.call("kv/range", key=encoded("any"))["header"]["revision"])


class Etcd:
    def __init__(self, processes, folder):
        self.processes = processes
        self.folder = folder
        self.members = []
        self.flags = []
        self._relays = []
        self._peer_relays = {}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for relay in self._relays:
            relay.close()

    def up(self, count=1, *flags, scheme="http", relayed=False):
        """With `relayed`, the members reach each other through relays, so one can be cut off."""
        self.members = [Member(f"e{number + 1}", scheme) for number in range(count)]
        # A lone member has no election to lose, so it can be quick about its first.
        self.flags = [*flags, "--heartbeat-interval", 10 if count == 1 else 50,
                      "--election-timeout", 50 if count == 1 else 500]
        for member in self.members if relayed else ():
            self._peer_relays[member] = self.relay(member.peer_address)
            member.announced = self._peer_relays[member].address
        self.start()
        return self

    def relay(self, address):
        self._relays.append(Relay(address))
        return self._relays[-1]

    @property
    def urls(self):
        return [member.url for member in self.members]

    def start(self):
        """Starts the members that are not running."""
        waiting = [member for member in self.members if not member.process]
        peers = ",".join(f"{member.name}=http://{member.announced}" for member in self.members)
        for member in waiting:
            member.process = self.processes.start(
                "etcd", "--name", member.name, "--data-dir", self.folder / member.name,
                "--listen-client-urls", member.url, "--advertise-client-urls", member.url,
                "--listen-peer-urls", f"http://{member.peer_address}",
                "--initial-advertise-peer-urls", f"http://{member.announced}",
                "--initial-cluster", peers, "--pre-vote", "--logger", "zap", *self.flags)
        for member in waiting:
            member.process.wait_for(lambda: "serving client traffic" in member.process.errors,
                                    "etcd to serve")

    def kill(self, *members):
        for member in members or self.members:
            member.process.kill()
            member.process = None

    def hang(self, member):
        member.process.signal(signal.SIGSTOP)

    def cut_off(self, member):
        """It goes on taking clients' connections."""
        number = int(member.call("maintenance/status")["header"]["member_id"])
        sender = b"X-Server-From: %x" % number
        for other, relay in self._peer_relays.items():
            relay.hold(lambda request, upward, other=other: other is member or sender in request)

    def leader(self):
        def find():
            for member in filter(lambda member: member.process, self.members):
                status = member.call("maintenance/status")
                if status.get("leader") == status["header"]["member_id"]:
                    return member

        return wait_for(find, "etcd to have a leader")


class Authority:
    def __init__(self, processes, folder):
        self.processes = processes
        self.folder = folder
        folder.mkdir()
        self.cert, self.key = self._make("ca")

    def _make(self, name, *flags):
        cert, key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        self.processes.run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                           "ec_paramgen_curve:P-256", "-nodes", "-days", 2, "-subj",
                           f"/CN={self.folder.name} {name}", "-out", cert, "-keyout", key, *flags)
        return cert, key

    def issue(self, name):
        """Gives a certificate for this pytest process's IP address, and its key."""
        ip = loopback_address().partition(":")[0]
        return self._make(name, "-CA", self.cert, "-CAkey", self.key, "-addext",
                          f"subjectAltName=IP:{ip}", "-addext", "basicConstraints=CA:FALSE")
