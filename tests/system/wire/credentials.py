"""Credentials files and certificates."""

import hashlib
import struct
import tomllib

import nacl.signing

ROLES = {1: "client", 2: "operator", 3: "node"}


class Certificate:
    def __init__(self, data):
        version, role, self.not_before, self.not_after, key, length = struct.unpack_from(
            "<BBQQ32sB", data)
        assert version == 1
        self.role = ROLES[role]
        self.key = nacl.signing.VerifyKey(key)
        self.name = data[51:51 + length].decode()
        self._claims = data[:51 + length]
        self._signature = data[51 + length:][:64]

    def verify(self, cluster_key):
        cluster_key.verify(b"meshplane certificate" + self._claims, self._signature)


class Credentials:
    def __init__(self, path):
        file = tomllib.loads(path.read_text())
        self.cluster_key = nacl.signing.VerifyKey(bytes.fromhex(file["cluster_public_key"]))
        self.key = nacl.signing.SigningKey(bytes.fromhex(file["seed"]))
        self.certificate = bytes.fromhex(file["certificate"])

    @property
    def node_id(self):
        digest = hashlib.blake2s(bytes(self.key.verify_key), key=b"net-node-id-v1").digest()
        return int.from_bytes(digest[:8], "little")
