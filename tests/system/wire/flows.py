"""The events subprotocol, as a producer speaks it."""

import secrets
import struct

from .link import EVENTS

OPEN, ACK, BATCH, CLOSE, MOVING = range(1, 6)
DONE, LOST, UNKNOWN, MOVED, BUSY, EXPIRED, LIMIT, TOO_LARGE = range(8)

# flow, flags, origin, epoch, party, upstream, from, life, the upstream's life, ticket
OPEN_BODY = struct.Struct("<IBQQQQQQQQ")
ACK_BODY = struct.Struct("<IQQB")  # flow, position, credit, rewind


def batch_body(flow, first, records, parent_hash=0, end_hash=0):
    data = b"".join(struct.pack("<I", len(record)) + record for record in records)
    return struct.pack("<IQIIQQQ", flow, first, len(records), len(data), 0, parent_hash,
                       end_hash) + data


class Producer:
    """It opens a flow, and waits for no answer. `epoch` and `upstream` are for telling lies."""

    def __init__(self, session, name, epoch=None, upstream=0):
        found = session.call("lookup", name=name)["result"]
        self.connection = session.workers[found["worker"]]
        self.id = secrets.randbits(32)
        self.position = None
        self.end = None  # why the daemon closed the flow
        self.connection.send(EVENTS, OPEN, OPEN_BODY.pack(
            self.id, 0, int(found["origin"], 16), found["epoch"] if epoch is None else epoch,
            secrets.randbits(63) + 1, upstream, 1, found["life"], 0, 0))

    def seal(self, first, events):
        return self.connection.seal_message(EVENTS, BATCH, batch_body(self.id, first, events))

    def send(self, first, events):
        self.connection.send(EVENTS, BATCH, batch_body(self.id, first, events))

    def _read(self):
        type, body = self.connection.receive(EVENTS)
        assert struct.unpack_from("<I", body) == (self.id,)
        if type == ACK:
            self.position = ACK_BODY.unpack(body)[1]
        elif type == CLOSE:
            self.end = body[4]

    def wait_acknowledged(self, position):
        while self.position != position:
            self._read()
            assert self.end is None

    def wait_end(self):
        while self.end is None:
            self._read()
        return self.end
