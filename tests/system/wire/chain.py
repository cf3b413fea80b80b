"""The chain rule."""

import struct

import xxhash


def link_hash(origin, horizon, sequence, parent_hash, payload):
    return xxhash.xxh3_64_intdigest(
        struct.pack("<QQQQ", origin, horizon, sequence, parent_hash) + payload)


def genesis_hash(origin):
    return link_hash(origin, 0, 0, 0, b"")


def horizon_bits(origin):
    return 1 << (origin & 63) | 1 << (origin >> 6 & 63) | 1 << (origin >> 12 & 63)
