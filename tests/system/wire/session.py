"""An open session: its connections, and the calls on its control lane."""

import itertools
import json
import time

from harness.waiting import DEADLINE

from .connection import CONTROL, HEADER, Connection, Header
from .link import CALLS, HANDSHAKE, PREFIX

REQUEST, ANSWER = 1, 2


class Session:
    def __init__(self, handshake, send_secret, receive_secret):
        self.link = handshake.link
        self.local_id = handshake.local_id
        self.remote_id = handshake.remote_id
        self.reset_token = handshake.reset_token
        self.peer = handshake.peer
        self.cipher = handshake.cipher
        self.send_secret = send_secret
        self.receive_secret = receive_secret
        self.closed = False  # by the peer
        self.control = Connection(self, CONTROL, CONTROL)
        self.workers = [Connection(self, 0, worker) for worker in range(handshake.workers)]
        self._call_ids = itertools.count(1)

    def pump_until(self, condition):
        end = time.monotonic() + DEADLINE
        while not condition():
            assert not self.closed, "the peer closed the session"
            assert time.monotonic() < end, "the peer never sent what was awaited"
            packet = self.link.receive()
            _, _, subprotocol, session = PREFIX.unpack_from(packet)
            if subprotocol != HANDSHAKE and session == self.local_id:
                header = Header._make(HEADER.unpack_from(packet))
                lane = header.from_lane
                (self.control if lane == CONTROL else self.workers[lane]).take(header, packet)

    def call(self, method, **arguments):
        """Gives the whole answer, which has a "result" or an "error"."""
        request = {"id": next(self._call_ids), "method": method, "arguments": arguments}
        self.control.send(CALLS, REQUEST, json.dumps(request).encode())
        type, body = self.control.receive(CALLS)
        answer = json.loads(body)
        assert (type, answer["id"]) == (ANSWER, request["id"])
        return answer

    def answer(self, method, result):
        """Awaits a call of that method, and gives its arguments."""
        type, body = self.control.receive(CALLS)
        request = json.loads(body)
        assert (type, request["method"]) == (REQUEST, method)
        self.control.send(CALLS, ANSWER,
                          json.dumps({"id": request["id"], "result": result}).encode())
        return request["arguments"]
