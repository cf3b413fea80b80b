"""
DPDK loads every driver that is installed, which is a third of the cost of starting a node. So a
test's node is shown only those that it needs, as on a machine that has only their packages.
"""

import atexit
import functools
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

COMMON = ("bus_pci", "bus_vdev", "mempool_ring", "net_af_packet", "net_memif")


@functools.cache
def _folders():
    """The folder that DPDK loads, and one with the common drivers. None if it cannot be found."""
    flags = subprocess.run(["pkg-config", "--cflags-only-I", "libdpdk"], capture_output=True,
                           text=True).stdout.split()
    headers = [Path(flag.removeprefix("-I"), "rte_build_config.h") for flag in flags]
    found = re.search(r'RTE_EAL_PMD_PATH "(.+)"',
                      "".join(header.read_text() for header in headers if header.exists()))
    if not found or not Path(found[1]).is_dir():
        return None
    few = tempfile.mkdtemp(prefix="meshplane-drivers-")
    atexit.register(shutil.rmtree, few)
    for name in COMMON:
        for file in Path(found[1]).glob(f"librte_{name}.so*"):
            shutil.copy(file, few, follow_symlinks=False)
    return found[1], few


def cover_for(eal):
    """A process's `cover`. EAL arguments that name a device of another kind get every driver."""
    devices = [value for option, value in zip(eal, eal[1:]) if option == "--vdev"]
    return _folders() if all(device.startswith(COMMON) for device in devices) else None
