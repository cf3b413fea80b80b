"""Nodes' folders of blobs, managed state as `meshctl state` gives it, and clusters to share."""

import contextlib
import functools
import hashlib
import json
import random
import subprocess
from pathlib import Path

from .cluster import Cluster
from .processes import Processes

# For clusters in which a node that is slow, or frozen for a moment, must stay healthy.
PATIENT = {"degraded_ms": 100_000, "unreachable_ms": 200_000}


@contextlib.contextmanager
def shared_cluster(tmp_path_factory):
    """Like the fixture `cluster`, for a fixture that a whole module shares."""
    folder = tmp_path_factory.mktemp("shared")
    with Processes(folder) as processes, Cluster(processes, folder / "cluster") as cluster:
        yield cluster


def digest_of(content):
    return hashlib.blake2b(content, digest_size=32).hexdigest()


def noise(size, seed):
    """Bytes that do not compress, and hold no newline."""
    return random.Random(seed).randbytes(size).replace(b"\n", b" ")


def noisy_events(count, seed, size=1000):
    return [noise(size, f"{seed} {number}") for number in range(count)]


def shelf(node, area):
    """The folder of its "blobs", "layers" or "drafts", as the running node sees it."""
    return Path(f"/proc/{node.process.pid}/root{node.folder}/{node.name}.data/v1/{area}")


def shelved(node, area):
    folder = shelf(node, area)
    return {path.name for path in folder.iterdir()} if folder.exists() else set()


def flipped(content, offset):
    return content[:offset] + bytes([content[offset] ^ 1]) + content[offset + 1:]


def damage(path):
    content = path.read_bytes()
    path.write_bytes(flipped(content, len(content) // 2))


@functools.cache
def why_no_mounts():
    probe = subprocess.run(["unshare", "--mount", "mount", "-t", "tmpfs", "none", "/tmp"],
                           capture_output=True, text=True)
    return probe.returncode and f"needs mount namespaces: {probe.stderr.strip()}"


def give_small_disk(node, size):
    """Before it starts. The mount is in the node's own namespace, and ends with it."""
    folder = node.folder / f"{node.name}.data"
    folder.mkdir()
    node.prefix = ["unshare", "--mount", "sh", "-c",
                   f'mount -t tmpfs -o size={size} none "$0" && exec "$@"', folder]


def entries(client, name):
    return [json.loads(line) for line in client.run("state", name, "--json").output.splitlines()]


def tally_of(client, name):
    """A `tally`'s counts. Long keys are cut short, as in any listing."""
    found = entries(client, name)
    counts = {bytes.fromhex(entry["key_hex"]):
              int.from_bytes(bytes.fromhex(entry["value_hex"]), "little") for entry in found}
    assert len(counts) == len(found), "a key is listed twice"
    return counts


def counts_of(events):
    """What tally_of() gives after those events."""
    counts = {}
    for event in events:
        counts[event[:256]] = counts.get(event[:256], 0) + 1
    return counts
