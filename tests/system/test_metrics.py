"""Prometheus metrics and their alerts, the health endpoint, and DPDK's telemetry."""

import json
import re
import socket
import tempfile

import pytest

from harness.build import SANITIZED, SOURCE
from harness.graphs import INT64, model, syscall
from harness.groups import wait_group
from harness.members import BRISK, wait_leader
from harness.metrics import address_of, fetch, parse, scrape, wait_health, wait_metrics
from harness.node import loopback_address
from harness.streams import numbered
from harness.waiting import wait_for
from wire.link import Link

ALERTS = SOURCE / "configs" / "alerts.yml"


def test_every_part_has_metrics_that_promtool_and_the_alerts_accept(cluster, graphs, processes):
    client = cluster.up(2, link="memif", workers=2)
    first, second = cluster.nodes
    counting = model([syscall("IncrMetric", "x", "y", name="flows.seen")], {"x": (INT64, [])}, "y")
    client.spawn("graph", "graph", "n1", "--worker", 0, model=graphs.save(counting))
    client.spawn("words", "tally", "n1", "--worker", 1, "--standbys", 1, "--ack", "durable")
    client.run("spawn", "pool", "--kind", "counter", "--replicas", 2)
    wait_group(client, "words", health="healthy")
    client.publish("graph", [b"1", b"2", b"3"])
    client.publish("words", numbered(1000))
    with Link(first.address) as link:
        link.send(b"\x09" * 100)

    found = wait_metrics(first, {"drops_total version": 1, "group_standbys_in_sync words": 1})
    assert found.items() >= {
        "daemon_info words tally": 1, "daemon_worker words": 1, "daemon_events_total words": 1000,
        "daemon_outputs_total words": 1000, "worker_events_total 1": 1000, "events_total": 1003,
        "daemon_state_bytes words": client.stat("words", "state_bytes"),
        "graph_executions_total graph": 3, "graph_metric_total graph flows.seen": 3,
        "group_standbys_wanted words": 1, "port_up net_memif0": 1, f"port_up {first.address}": 1,
        "store_reachable": 1, "meshos_maintenance active": 1, "drops_total replay": 0,
    }.items()
    assert [key for key in found if key.startswith("graph_metric_total")] == [
        "graph_metric_total graph flows.seen"]
    assert 0 < found["mbufs_in_use"] < found["mbufs"]
    for key in ("worker_busy_seconds_total 1", "port_tx_bytes_total net_memif0",
                "meshos_actions_total dispatched", "journal_commits_total"):
        assert found[key] > 0
    assert SANITIZED or 0 < found["jemalloc_allocated_bytes"] <= found["jemalloc_resident_bytes"]
    leader = cluster[wait_leader(client)]
    wait_metrics(leader, {"group_members_seated pool": 2, "group_members_wanted pool": 2})
    assert scrape(second)["standbys"] == 1

    texts = [fetch(node, "/metrics")[1] for node in cluster.nodes]
    for text in texts:
        assert processes.run("promtool", "check", "metrics", input=text.encode()).errors == ""
    served = set(re.findall(r"^# TYPE meshplane_(\w+)", "".join(texts), re.MULTILINE))
    catalogue = (SOURCE / "control" / "metrics" / "catalogue.h").read_text()
    declared = set(re.findall(r"^    X\((\w+),", catalogue, re.MULTILINE))
    assert {name for name in declared - served if not (SANITIZED and "jemalloc" in name)} == set()
    assert set(re.findall(r"meshplane_(\w+)", ALERTS.read_text())) <= served
    for reason in re.search(r'reason=~"(.*?)"', ALERTS.read_text())[1].split("|"):
        assert f"drops_total {reason}" in found


@pytest.mark.unsanitized(reason="it runs only promtool")
def test_the_alerts_fire_when_they_should(processes, tmp_path):
    def case(series, alert, *fired):
        return {"interval": "1m",
                "input_series": [{"series": name, "values": values}
                                 for name, values in series.items()],
                "promql_expr_test": [{
                    "expr": f'count(ALERTS{{alertstate="firing", alertname=~"{alert}"}})',
                    "eval_time": "20m",
                    "exp_samples": [{"labels": "{}", "value": 1} for _ in fired]}]}

    def standbys(in_sync):
        return {'meshplane_group_standbys_wanted{group="g"}': "2x30",
                'meshplane_group_standbys_in_sync{group="g"}': in_sync}

    busy = 'meshplane_worker_busy_seconds_total{worker="0"}'
    cases = tmp_path / "cases.yml"
    cases.write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": [
        case(standbys("2x5 1x25"), "MeshplaneStandbysMissing", True),
        case(standbys("2x17 1x2 2x9"), ".+"),
        case({busy: "0+58x30"}, "MeshplaneWorkerBusy", True),
        case({busy: "0+30x30"}, ".+"),
        case({'meshplane_drops_total{reason="ingest_full"}': "0+9x30"}, ".*OverloadDrops", True),
        case({'meshplane_drops_total{reason="ipv6"}': "0+9x30"}, ".+"),
    ]}))
    assert b"SUCCESS" in processes.run("promtool", "check", "rules", ALERTS).output
    assert b"SUCCESS" in processes.run("promtool", "test", "rules", cases).output


def test_moves_are_counted_timed_and_sized(cluster, gate):
    client = cluster.up(2)
    source, target = cluster.nodes
    client.spawn("gated", "echo", gate=gate.folder)
    client.publish("gated", numbered(1000, width=100))

    with gate.holding(client, "gated", "n2") as move:
        assert scrape(source).items() >= {"migrations_active": 1, "migrations_pending": 0,
                                          "migrations_initiated_total": 1}.items()
    report = json.loads(move.wait().output)

    found = wait_metrics(source, {"migrations_completed_total": 1, "migrations_active": 0})
    assert found.items() >= {
        "migration_reasons_total operator": 1, "migration_reasons_total locality": 0,
        "migrations_failed_total": 0, "migration_duration_seconds_count": 1,
        "migration_checkpoint_size_bytes_sum": report["state_bytes"],
        "migration_checkpoint_size_bytes_bucket 65536": 0,
        "migration_checkpoint_size_bytes_bucket 262144": 1}.items()
    assert found["migration_pause_seconds_sum"] == pytest.approx(report["pause_us"] / 1e6, abs=2e-6)
    assert "daemon_events_total gated" not in found
    assert scrape(target).items() >= {"migrations_accepted_total": 1, "daemon_epoch gated": 2,
                                      "daemon_events_total gated": 1000}.items()


def test_a_stuck_worker_fails_the_health_and_the_rest_is_still_measured(cluster, tmp_path):
    client = cluster.up(workers=2)
    [node] = cluster.nodes
    client.spawn("stuck", "halting", "n1", "--worker", 1, halts=tmp_path)
    client.spawn("fine", "counter", "n1", "--worker", 0)
    client.publish("fine", numbered(5))
    assert wait_health(node, status="ok") == {"code": 200, "node": "n1", "status": "ok",
                                              "maintenance": "active", "problems": []}

    closed = tmp_path / f"process.{node.process.pid}"
    closed.touch()
    try:
        publisher = client.start("publish", "stuck", input=b"a\n")
        wait_health(node, code=503, status="failing", problems=["worker 1 is stuck"])
        wait_for(lambda: parse(fetch(node, "/metrics")[1]).items() >= {
            "worker_responsive 0": 1, "worker_responsive 1": 0,
            "daemon_events_total fine": 5}.items(), "a reading without the stuck worker")
    finally:
        closed.unlink()
    publisher.wait()
    wait_health(node, code=200)
    assert scrape(node)["daemon_events_total stuck"] == 1
    assert "worker 1 is stuck" in node.log and "worker 1 runs again" in node.log


def test_a_node_is_failing_until_it_joins_and_degraded_without_the_store(cluster):
    first, second = cluster.add(2, cluster=BRISK)
    second.launch()
    wait_health(second, code=503,
                problems=["it has not joined its cluster yet", "it cannot reach the store"])
    first.start()
    second.wait_ready()
    wait_health(second, code=200, status="ok")

    first.stop()
    wait_health(second, code=200, status="degraded", problems=["it cannot reach the store"])
    assert scrape(second)["store_reachable"] == 0


def test_a_daemon_that_awaits_its_journal_is_counted_as_pending(cluster):
    client = cluster.up(2, cluster=BRISK)
    client.spawn("words", "tally", "n2", "--ack", "durable")
    client.publish("words", [b"a"])
    cluster["n2"].kill()
    wait_metrics(cluster["n1"], {"daemons_pending": 1, "peers unreachable": 1})
    cluster["n2"].start()
    wait_metrics(cluster["n1"], {"daemons_pending": 0})


def test_the_server_is_on_loopback_unless_it_is_told_otherwise(cluster):
    address = loopback_address()
    usual, told, silent = cluster.add(3)
    told.config["metrics"] = {"address": address}
    silent.config["metrics"] = {"enabled": False}
    client = cluster.start()

    assert usual.wait_ready()["metrics_addr"] == address_of(usual)
    assert address_of(usual).startswith("127.0.0.1:")
    assert address_of(told) == client.json("stats", "n2")["metrics_addr"] == address
    assert "metrics_addr" not in silent.wait_ready() and "http://" not in silent.log
    [twin] = cluster.add(metrics={"address": address})
    assert f"cannot serve metrics at {address}: Address already in use" in twin.fail_to_start()


def test_daemons_beyond_the_limit_are_only_counted(cluster):
    client = cluster.up(metrics={"max_daemons": 2})
    for name in "abcde":
        client.spawn(name, "counter")
    found = scrape(cluster["n1"])
    assert (found["daemons"], found["daemons_unlisted"]) == (5, 3)
    assert sum(key.startswith("daemon_info") for key in found) == 2


def test_odd_requests_and_silent_connections_keep_nobody_from_being_served(cluster):
    cluster.up()
    [node] = cluster.nodes
    host, port = address_of(node).split(":")
    connections = [socket.create_connection((host, int(port)), source_address=("127.0.0.2", 0))
                   for _ in range(40)]
    try:
        for connection, request in zip(connections, [
                b"GET /metr", b"\xff" * 100 + b"\r\n\r\n", b"GET /" + b"a" * 40_000,
                b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n" * 50]):
            connection.sendall(request)
        assert scrape(node)["daemons"] == 0
        assert fetch(node, "/../etc/passwd")[0] == 404
        assert fetch(node, "/metrics", "POST")[0] == 405
        assert fetch(node, "/health", "HEAD")[1] == ""
    finally:
        for connection in connections:
            connection.close()


def test_dpdks_telemetry_has_the_same_counters(cluster, processes):
    [node] = cluster.add()
    node.telemetry = True
    # Not under tmp_path, since a socket's path is short.
    with tempfile.TemporaryDirectory() as folder:
        node.launch(env={"RUNTIME_DIRECTORY": folder})
        client = cluster.client()
        node.wait_ready()
        client.spawn("words", "tally")
        client.publish("words", numbered(7))
        commands = ["/meshplane/counters", "/meshplane/metrics", "/meshplane/metrics,daemon=words",
                    "/meshplane/metrics,worker=0", "/meshplane/metrics,daemon=nobody"]
        output = processes.run("/usr/bin/python3", "/usr/bin/dpdk-telemetry.py",
                               input="\n".join(commands).encode(),
                               env={"RUNTIME_DIRECTORY": folder}).output
    counters, own, daemon, worker, missing = [json.loads(line).popitem()[1]
                                              for line in output.splitlines()]

    assert counters.keys() == client.counters("n1").keys() and counters["events"] == 7
    assert own.items() >= {"daemons": 1, "drops_total/replay": 0, "store_reachable": 1}.items()
    assert daemon.items() >= {"daemon_events_total": 7, "daemon_info/tally": 1}.items()
    assert worker["worker_events_total"] == 7 and float(worker["worker_busy_seconds_total"]) > 0
    assert missing is None
