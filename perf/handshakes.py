"""First messages of handshakes, with valid cookies, that are never followed by the third."""

import concurrent.futures
import itertools
import os
import socket
import threading
import time
from collections.abc import Sequence

PREFIX = bytes([1, 16, 1, 0])
INITIATION_SIZE = 400
RESPOND, COOKIE = 17, 20
SECONDS_MAX = 120


class Flood:
    """From `sockets` ports on each of some loopback addresses, at `rate` a second at most."""

    def __init__(self, address: str, hosts: Sequence[str], sockets: int, rate: int = 5000) -> None:
        host, port = address.split(":")
        self.cookies: dict[socket.socket, bytes] = {}
        for source in [*hosts] * sockets:
            made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            made.bind((source, 0))
            made.connect((host, int(port)))
            self.cookies[made] = bytes(16)
        self.rate = rate
        self.sent = self.responses = 0
        self.seconds = 0.0
        self._done = threading.Event()
        self._pool = concurrent.futures.ThreadPoolExecutor(1)

    def _initiate(self, source: socket.socket, ephemeral: bytes) -> None:
        try:
            while packet := source.recv(2048):
                self.responses += packet[1] == RESPOND
                if packet[1] == COOKIE:
                    self.cookies[source] = packet[12:28]
        except BlockingIOError:
            head = PREFIX + os.urandom(8) + self.cookies[source] + ephemeral
            source.send(head.ljust(INITIATION_SIZE, b"\0"))
            self.sent += 1

    def _run(self) -> None:
        sources, ephemeral, began = itertools.cycle(self.cookies), os.urandom(32), time.monotonic()
        while not self._done.wait(0.01) and self.seconds < SECONDS_MAX:
            for source in itertools.islice(sources, self.rate // 100):
                self._initiate(source, ephemeral)
            self.seconds = time.monotonic() - began

    def __enter__(self) -> "Flood":
        self._running = self._pool.submit(self._run)
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._pool.shutdown()
        for source in self.cookies:
            source.close()
        self._running.result()
