"""The load generator, over a memif."""

import json

import pytest

from harness.build import BUILD

MESHGEN = BUILD / "bin" / "meshgen"
MEMIF = "net_memif0,id=0,bsize=16384,rsize=8,socket=/proc/self/cwd/load.memif,socket-abstract=no"


@pytest.fixture
def generate(cluster, processes):
    [node] = cluster.add()
    node.eal += ["--vdev", f"{MEMIF},role=server"]
    node.config["port"].insert(0, {"device": "net_memif0", "address": "198.18.0.1:7400",
                                   "mtu": 9000, "network": "load"})
    cluster.start()
    config = cluster.client("client", seeds=["198.18.0.1:7400"]).config

    def run(*flags, status=0):
        return processes.run(
            MESHGEN, *node.eal[:5], "--no-pci", "--no-shconf", "--no-telemetry",
            "--vdev", f"{MEMIF},role=client", "--", "--config", config, "--device", "net_memif0",
            "--address", "198.18.0.2:7400", "--network", "load", "--mtu", 9000,
            "--duration", 80_000, "--json", *flags, status=status, cwd=cluster.folder)

    return run


def test_it_verifies_every_output_and_reports_percentiles(cluster, generate):
    cluster.operator.spawn("count", "counter")
    total = 0

    for events, pace in ((200_000, ()), (200, ("--window", 1)), (2000, ("--rate", 20_000))):
        report = json.loads(generate("--daemon", "count", "--outputs", "counter",
                                     "--events", events, *pace).output)
        total += events
        assert report["events"] == report["outputs"] == events
        assert cluster.operator.stat("count", "events") == total
        latencies = [report["latency_us"][name] for name in ("p50", "p90", "p99", "p999", "max")]
        assert latencies[0] > 0 and latencies == sorted(latencies)
    assert report["events_per_s"] <= 20_100


def test_it_sends_singly_and_through_loss_and_to_many_daemons(cluster, generate):
    for name in ("count", *(f"count-{number}" for number in range(20))):
        cluster.operator.spawn(name, "counter", "n1", "--ring", 65536)

    def report(*flags):
        result = json.loads(generate("--daemon", "count", "--outputs", "counter", *flags).output)
        assert result["events"] == result["outputs"]
        return result

    assert report("--events", 5000, "--singly")["packets"] > 5000
    lossy = report("--events", 200_000, "--loss", 5)
    assert lossy["dropped"] > 20 and lossy["retransmissions"] > 0
    report("--events", 200_000, "--daemons", 20, "--batch", 7)
    counts = [cluster.operator.stat(f"count-{number}", "events") for number in range(20)]
    assert sum(counts) == 200_000 and min(counts) > 5000


def test_it_fails_on_a_wrong_output_or_an_unknown_daemon(cluster, generate):
    cluster.operator.spawn("words", "tally")
    wrong = generate("--daemon", "words", "--outputs", "counter", "--events", 10, status=1)
    assert "output 1 is not the one that was due" in wrong.errors
    assert "no daemon named 'nobody'" in generate("--daemon", "nobody", status=1).errors


@pytest.mark.parametrize("flags, complaint", [
    ((), "--daemon is required"),
    (("--daemon", "d", "--address", "127.0.0.1:1", "--size", "2000000"), "--size takes a number"),
    (("--daemon", "d", "--address", "127.0.0.1:0", "--daemons", "2"), "--daemons needs --outputs"),
    (("--bogus",), "bogus"),
])
def test_wrong_usage_exits_with_2(processes, flags, complaint):
    assert complaint in processes.run(MESHGEN, "--", *flags, status=2).errors
