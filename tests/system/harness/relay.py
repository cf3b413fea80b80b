"""A TCP relay on loopback that can hold back, or cut, chosen HTTP exchanges."""

import contextlib
import socket
import threading


def _never(request, upward):
    return False


def _shut(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)


class Relay:
    """A rule gets the start of a connection's last request, and which way the bytes are going."""

    def __init__(self, target):
        host, port = target.split(":")
        self._target = (host, int(port))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = "127.0.0.1:%d" % self._listener.getsockname()[1]
        self.requests = []
        self.cuts_made = 0  # under the present rule
        self._holds = self._cuts = _never
        self._changed = threading.Condition()
        self._sockets = []
        self._pumps = []
        self._acceptor = threading.Thread(target=self._accept)
        self._acceptor.start()

    def hold(self, rule=_never):
        with self._changed:
            self._holds = rule
            self._changed.notify_all()

    def cut(self, rule=_never):
        self._cuts = rule
        self.cuts_made = 0

    def count(self, text):
        return sum(text in request for request in list(self.requests))

    def close(self):
        _shut(self._listener)
        self._acceptor.join()
        _shut(*self._sockets)
        self.hold()
        for pump in self._pumps:
            pump.join()
        for each in (self._listener, *self._sockets):
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.socket()
                self._sockets += [near, far]
                if far.connect_ex(self._target) != 0:
                    _shut(near)
                    continue
                request = bytearray()
                for ends in ((near, far, request, True), (far, near, request, False)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._pumps.append(threading.Thread(target=self._pump, args=ends))
                    self._pumps[-1].start()

    def _pump(self, source, sink, request, upward):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if upward and data.startswith((b"POST ", b"GET ")):
                    request[:] = data
                    self.requests.append(data)
                with self._changed:
                    self._changed.wait_for(lambda: not self._holds(request, upward))
                if self._cuts(request, upward):
                    self.cuts_made += 1
                    break
                sink.sendall(data)
        _shut(source, sink)
