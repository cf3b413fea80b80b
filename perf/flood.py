"""
Real traffic and testpmd's junk on one queue of one port. A memif has room for one peer, so the port
is af_packet on a veth pair. The `testpmd` scenario runs this in a network namespace of its own.
"""

import json
import sys

from rig import BUILD, SERVER_MAC, BenchError, Result, output_of, result_of, two_cpus
from rounds import alternate, rate_between, rates, ratio, spread
from testbed import COUNTER, NODE_ADDRESS, NODE_HEAD, Node, node
from testpmd import RECEIVING, sending_to, testpmd

ROUNDS = 3
DURATION_MS = "1000"
WORKER_PORT = 7400
LINKS = [
    "link set lo up",
    f"link add far address {SERVER_MAC} type veth peer name near",
    "address add 198.18.0.2/24 dev near",
    "link set near up",
    "link set far up",
]
CONFIG = f"""{NODE_HEAD}
[[port]]
device = "net_af_packet0"
address = "{NODE_ADDRESS}"
"""


def measure(running: Node, is_flooded: bool) -> Result:
    """Without the flood testpmd spins all the same, so the client has the same share of its CPU."""
    near, _ = two_cpus()
    with testpmd(running.folder, "client", sending_to(WORKER_PORT) if is_flooded else RECEIVING,
                 "net_af_packet0,iface=near"):
        began = running.count("drop_version")
        result = result_of(["taskset", "--cpu-list", str(near), BUILD / "perf" / "visitor",
                            running.config, "loaded", DURATION_MS])
        return result | {"junk_per_s": rate_between(began, running.count("drop_version"))}


def run() -> Result:
    if len(output_of(["ip", "-brief", "link", "show", "up"]).split()):
        raise BenchError("the flood needs a network namespace of its own")
    for link in LINKS:
        output_of(["ip", *link.split()])
    with node(config=CONFIG, device="net_af_packet0,iface=far") as running:
        running.meshctl("spawn", "loaded", *COUNTER)
        visits = alternate(ROUNDS, calm=lambda: measure(running, False),
                           flooded=lambda: measure(running, True))
    summary = {
        **rates(visits),
        "flooded_of_calm": ratio(visits["flooded"], visits["calm"]),
        **spread("junk_per_s", [result["junk_per_s"] for result in visits["flooded"]]),
    }
    for name, each in visits.items():
        for key in ("p50_us", "p99_us"):
            summary |= spread(f"{name}_{key}", [result[key] for result in each])
    return summary


if __name__ == "__main__":
    try:
        print(json.dumps(run()))
    except BenchError as error:
        sys.exit(str(error))
