"""One pair of lanes: its keys, its sealed packets and its streams of messages."""

import collections
import hashlib
import struct

from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305

from .link import ACK, CLOSE, DATA, PING, TRANSPORT

AES, CHACHA = 1, 2
CONTROL = 255
HEADER = struct.Struct("<BBHQBBHQII16s")
MESSAGE = struct.Struct("<IB")
PAYLOAD_MAX = 8192 - HEADER.size - 16
WINDOW = 128

Header = collections.namedtuple("Header", "version type subprotocol session from_lane to_lane "
                                "generation counter offset ack ack_bits")


class Keys:
    """The keys of one direction, by generation."""

    def __init__(self, cipher, session_secret, from_lane, to_lane):
        self._cipher = AESGCM if cipher == AES else ChaCha20Poly1305
        self._secret = hashlib.blake2b(b"lane" + bytes([from_lane, to_lane]), key=session_secret,
                                       digest_size=32).digest()
        self._keys = []

    def __getitem__(self, generation):
        while generation >= len(self._keys):
            output = hashlib.blake2b(b"next", key=self._secret).digest()
            self._keys.append(self._cipher(output[:32]))
            self._secret = output[32:]
        return self._keys[generation]


def _nonce(counter):
    return struct.pack("<4xQ", counter)


class Connection:
    def __init__(self, session, local, remote):
        self.session = session
        self.local = local
        self.remote = remote
        self.generation = 0
        self.peer_generation = 0
        self.counter = 0  # of the last packet sealed
        self.acknowledged = 0
        self._sending = Keys(session.cipher, session.send_secret, local, remote)
        self._receiving = Keys(session.cipher, session.receive_secret, remote, local)
        self._seen = set()
        self._written = collections.Counter()
        self._streams = collections.defaultdict(bytearray)  # all that has come in order
        self._pieces = collections.defaultdict(dict)
        self._read = collections.Counter()

    def seal(self, type, subprotocol=TRANSPORT, payload=b"", offset=0):
        self.counter += 1
        highest = max(self._seen, default=0)
        bits = sum(1 << age for age in range(WINDOW) if highest - age in self._seen)
        header = HEADER.pack(1, type, subprotocol, self.session.remote_id, self.local, self.remote,
                             self.generation, self.counter, offset, highest,
                             bits.to_bytes(16, "little"))
        return header + self._sending[self.generation].encrypt(
            _nonce(self.counter), payload, header)

    def _next_packets(self, subprotocol, type, body):
        data = MESSAGE.pack(len(body), type) + body
        for start in range(0, len(data), PAYLOAD_MAX):
            piece = data[start:start + PAYLOAD_MAX]
            yield self.seal(DATA, subprotocol, piece, self._written[subprotocol])
            self._written[subprotocol] += len(piece)

    def seal_message(self, subprotocol, type, body):
        """The one packet of a short message, for the caller to send."""
        [packet] = self._next_packets(subprotocol, type, body)
        return packet

    def transmit(self, packet):
        self.session.link.send(packet, 0 if self.remote == CONTROL else self.remote)

    def deliver(self, packet):
        """Sends a packet, and waits for its acknowledgement or for the session's end."""
        counter = Header._make(HEADER.unpack_from(packet)).counter
        self.transmit(packet)
        self.session.pump_until(lambda: self.acknowledged >= counter or self.session.closed)

    def ping(self):
        self.deliver(self.seal(PING))

    def send(self, subprotocol, type, body):
        for packet in self._next_packets(subprotocol, type, body):
            self.deliver(packet)

    def take(self, header, packet):
        payload = self._receiving[header.generation].decrypt(
            _nonce(header.counter), packet[HEADER.size:], packet[:HEADER.size])
        assert header.counter not in self._seen, "a nonce was used twice"
        self._seen.add(header.counter)
        self.peer_generation = max(self.peer_generation, header.generation)
        self.acknowledged = max(self.acknowledged, header.ack)
        self.session.closed |= header.type == CLOSE
        if header.type == DATA:
            stream, pieces = self._streams[header.subprotocol], self._pieces[header.subprotocol]
            pieces[header.offset] = payload
            while len(stream) in pieces:
                stream += pieces.pop(len(stream))
        if header.type in (DATA, PING):
            self.transmit(self.seal(ACK))

    def has_message(self, subprotocol):
        stream, at = self._streams[subprotocol], self._read[subprotocol]
        body = len(stream) - at - MESSAGE.size
        return body >= 0 and body >= MESSAGE.unpack_from(stream, at)[0]

    def receive(self, subprotocol):
        """Gives the next message's type and body."""
        self.session.pump_until(lambda: self.has_message(subprotocol))
        stream = self._streams[subprotocol]
        length, type = MESSAGE.unpack_from(stream, self._read[subprotocol])
        self._read[subprotocol] += MESSAGE.size + length
        return type, bytes(stream[self._read[subprotocol] - length:self._read[subprotocol]])
