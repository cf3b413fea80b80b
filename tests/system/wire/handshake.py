"""Both sides of the handshake."""

import secrets
import struct

from dissononce.dh.x25519.private import PrivateKey
from dissononce.extras.meta.protocol.factory import NoiseProtocolFactory

from .connection import AES, CHACHA
from .credentials import Certificate
from .link import COOKIE, FINISH, INITIATE, PREFIX, RESPOND, VERDICT
from .session import Session

HELLO = struct.Struct("<QQBBH16s")
INITIATION_SIZE = 400
ACCEPTED, WRONG_CLUSTER, EXPIRED, REFUSED = range(4)


class Refusal(Exception):
    """Its arguments are the verdict and its reason."""


class Handshake:
    def __init__(self, link, credentials, ciphers=AES | CHACHA):
        self.link = link
        self.credentials = credentials
        self.ciphers = ciphers
        self.local_id = secrets.randbits(63) + 1
        self.reset_token = secrets.token_bytes(16)

    def _begin(self, initiator):
        protocol = NoiseProtocolFactory().get_noise_protocol("Noise_XX_25519_ChaChaPoly_BLAKE2b")
        secret = PrivateKey(bytes(self.credentials.key.to_curve25519_private_key()))
        self.noise = protocol.create_handshakestate()
        self.noise.initialize(protocol.pattern, initiator, b"meshplane 1",
                              s=protocol.dh.generate_keypair(secret))

    def _write_hello(self):
        """Gives the message, and after the last one the ciphers of the two directions."""
        hello = HELLO.pack(self.local_id, secrets.randbits(64), self.ciphers, 1, 8192,
                           self.reset_token) + self.credentials.certificate
        message = bytearray()
        split = self.noise.write_message(hello, message)
        return bytes(message), split

    def _read_hello(self, message):
        hello = bytearray()
        split = self.noise.read_message(message, hello)
        self.remote_id, _, offered, self.workers, _, _ = HELLO.unpack_from(hello)
        common = offered & self.ciphers
        self.cipher = common & -common
        self.peer = Certificate(bytes(hello[HELLO.size:]))
        self.peer.verify(self.credentials.cluster_key)
        assert bytes(self.peer.key.to_curve25519_public_key()) == self.noise.rs.data
        return split

    def initiate(self):
        """Sends the first message. Gives the type of the answer: RESPOND or COOKIE."""
        self._begin(initiator=True)
        self._first = bytearray()
        self.noise.write_message(bytes(INITIATION_SIZE - PREFIX.size - 16 - 32), self._first)
        return self.repeat(bytes(16))

    def repeat(self, cookie):
        self.link.send_handshake(INITIATE, self.local_id, cookie + self._first)
        type, _, self.answer = self.link.receive_handshake(RESPOND, COOKIE, session=self.local_id)
        return type

    def finish(self):
        self._read_hello(self.answer)
        message, (sending, receiving) = self._write_hello()
        self.link.send_handshake(FINISH, self.remote_id, message)
        _, _, sealed = self.link.receive_handshake(VERDICT, session=self.local_id)
        verdict = receiving.decrypt_with_ad(b"", sealed)
        if verdict[0] != ACCEPTED:
            raise Refusal(verdict[0], verdict[2:2 + verdict[1]].decode())
        return Session(self, sending._key, receiving._key)

    def dial(self):
        if self.initiate() == COOKIE:
            assert self.repeat(self.answer) == RESPOND
        return self.finish()

    def respond(self):
        _, remote_id, first = self.link.receive_handshake(INITIATE)
        assert PREFIX.size + len(first) == INITIATION_SIZE
        self._begin(initiator=False)
        self.noise.read_message(first[16:], bytearray())
        self.link.send_handshake(RESPOND, remote_id, self._write_hello()[0])

    def accept(self):
        self.respond()
        _, _, last = self.link.receive_handshake(FINISH, session=self.local_id)
        receiving, sending = self._read_hello(last)
        self.link.send_handshake(VERDICT, self.remote_id,
                                 sending.encrypt_with_ad(b"", bytes([ACCEPTED, 0])))
        return Session(self, sending._key, receiving._key)
