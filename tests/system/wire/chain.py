"""The chain rule."""

import struct

import xxhash


def link_hash(origin, horizon, sequence, parent_hash, payload):
    return xxhash.xxh3_64_intdigest(
        struct.pack("<QQQQ", origin, horizon, sequence, parent_hash) + payload)


def genesis_hash(origin, sentinel=0):
    return link_hash(origin, 0, 0, sentinel, b"")


def fork_sentinel(parent_origin, sequence):
    return xxhash.xxh3_64_intdigest(struct.pack("<QQ", parent_origin, sequence) + b"fork")


def horizon_bits(origin):
    return 1 << (origin & 63) | 1 << (origin >> 6 & 63) | 1 << (origin >> 12 & 63)
