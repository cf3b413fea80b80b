"""A UDP socket on loopback, and the prefix that every packet starts with."""

import socket
import struct

from harness.waiting import DEADLINE

TRANSPORT, HANDSHAKE, CALLS, EVENTS, MIGRATION = 0x0000, 0x0001, 0x0100, 0x0200, 0x0500
DATA, ACK, PING, CLOSE = range(1, 5)
INITIATE, RESPOND, FINISH, VERDICT, COOKIE, RESET = range(16, 22)

PREFIX = struct.Struct("<BBHQ")  # version, type, subprotocol, the receiver's session id


class Link:
    """It talks to `address`, or else to whoever first talks to it."""

    def __init__(self, address=None):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(DEADLINE)
        self.address = "%s:%d" % self.socket.getsockname()
        self.remote = address and (address.split(":")[0], int(address.split(":")[1]))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def send(self, packet, worker=0):
        self.socket.sendto(packet, (self.remote[0], self.remote[1] + worker))

    def receive(self):
        packet, sender = self.socket.recvfrom(65536)
        self.remote = self.remote or sender
        return packet

    def send_handshake(self, type, session, body):
        self.send(PREFIX.pack(1, type, HANDSHAKE, session) + body)

    def receive_handshake(self, *types, session=None):
        """Skips all but these types of packet. Gives the type, the session id and the body."""
        while True:
            packet = self.receive()
            _, type, subprotocol, named = PREFIX.unpack_from(packet)
            if subprotocol == HANDSHAKE and type in types and session in (None, named):
                return type, named, packet[PREFIX.size:]
