"""DPDK's own generator against an ingest, and as a flood of junk beside real traffic."""

import sys
import time
from pathlib import Path

from rig import Result, result_of, scratch_folder
from rounds import alternate, rate_between, rates, ratio
from testbed import COUNTER, NODE_CONFIG, node
from testpmd import RECEIVING, WARMUP_S, sending_to, testpmd

ROUNDS = 3
SECONDS = 1.0
INGEST_PORT = 8125
INGEST = f'[[ingest]]\naddress = "198.18.0.1:{INGEST_PORT}"\ndaemon = "loaded"\n'


def measure_receiver() -> Result:
    with (scratch_folder() as folder,
          testpmd(folder, "server", RECEIVING) as receiver,
          testpmd(folder, "client", sending_to(INGEST_PORT)) as source):
        time.sleep(WARMUP_S)
        began = receiver.count("RX")
        time.sleep(SECONDS)
        ended = receiver.count("RX")
        for each in (source, receiver):
            each.tell("stop", r"(Done)")
    return {"events_per_s": rate_between(began, ended)}


def measure_ingest() -> Result:
    with node(config=NODE_CONFIG + INGEST) as running:
        running.meshctl("spawn", "loaded", *COUNTER)
        with testpmd(running.folder, "client", sending_to(INGEST_PORT)) as source:
            time.sleep(WARMUP_S)
            began = running.count("events")
            time.sleep(SECONDS)
            ended = running.count("events")
            source.tell("stop", r"(Done)")
            sent, _ = source.count("TX")
            dropped, _ = running.count("drop_ingest_full")
            outputs = running.meshctl("show", "loaded")["stats"]["outputs"]
    return {"events_per_s": rate_between(began, ended), "events": sent - dropped,
            "outputs": outputs, "dropped": dropped}


def run() -> Result:
    results = alternate(ROUNDS, ours=measure_ingest, testpmd=measure_receiver)
    flood = Path(__file__).parent.parent / "flood.py"
    return {
        **rates(results),
        "of_testpmd": ratio(results["ours"], results["testpmd"]),
        "dropped": sum(result["dropped"] for result in results["ours"]),
        **result_of(["unshare", "--map-root-user", "--net", sys.executable, flood]),
    }
