"""Runs one benchmark scenario, or all of them. `./run bench` builds and then calls this."""

import argparse
import json
import sys
from collections.abc import Callable

from rig import BenchError, Result
from scenarios import (
    abuse, engine, failover, latency, loss, micro, migrate, nats, rates, scale, testpmd,
)

SCENARIOS: dict[str, Callable[[], Result]] = {
    "events": rates.run_events,
    "packets": rates.run_packets,
    "bulk": rates.run_bulk,
    "latency": latency.run,
    "nats": nats.run,
    "scale": scale.run,
    "loss": loss.run,
    "testpmd": testpmd.run,
    "abuse": abuse.run,
    "migrate": migrate.run,
    "failover": failover.run,
    "engine": engine.run,
    "micro": micro.run,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run bench", description="Measures Meshplane.")
    parser.add_argument("scenario", nargs="?", choices=SCENARIOS, help="all of them by default")
    parser.add_argument("--json", action="store_true", help="print one JSON object last")
    arguments = parser.parse_args()

    names = [arguments.scenario] if arguments.scenario else list(SCENARIOS)
    try:
        results = {name: SCENARIOS[name]() for name in names}
    except BenchError as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    if arguments.json:
        print(json.dumps(results[arguments.scenario] if arguments.scenario else results))
        return 0
    for name, result in results.items():
        print(name)
        for key, value in result.items():
            print(f"  {key:<36} {value}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
