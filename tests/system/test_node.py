"""The `meshplane` program: starting, refusing to start, and stopping."""

import re
import shutil
import signal
from pathlib import Path

import pytest

from harness.build import EXAMPLE_KINDS, MESHPLANE, SOURCE, TEST_KINDS
from harness.client import to_lines
from harness.config import write_config
from harness.streams import counted, numbered
from harness.waiting import wait_for
from wire.credentials import Credentials


def test_the_ready_line_is_all_that_a_node_prints(cluster):
    [node] = cluster.add()
    ready = node.start()
    node.stop()

    credentials = Credentials(node.config["credentials"])
    assert ready["public_key_hex"] == bytes(credentials.key.verify_key).hex()
    assert ready["node_id"] == f"{credentials.node_id:#018x}"
    assert ready["bound_addr"] == node.address
    assert node.runs[0].output.count(b"\n") == 1


def test_port_zero_picks_a_free_range(cluster):
    [node] = cluster.add(workers=2, port=[{"address": "127.0.0.1:0"}])
    client = cluster.client(seeds=[node.start()["bound_addr"]])
    client.spawn("count", "counter", "n1", "--worker", 1)
    client.publish("count", [b"x"])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_a_busy_node_cleanly(cluster, number):
    client = cluster.up(2, link="memif", workers=2, transport={"timeout_ms": 3_600_000})
    client.spawn("a", "echo", "n2")
    client.spawn("b", "counter", "n1")
    client.run("connect", "a", "b")
    client.subscriber("a", "--lossless")
    client.start("publish", "a", "--rate", 10_000, input=to_lines(numbered(1_000_000)))
    client.wait_stat("b", "events", 100)

    cluster["n2"].stop(number)

    wait_for(lambda: client.json("nodes")[1]["state"] == "left", "n2 to have left")


def test_a_spinning_worker_serves_too(cluster):
    client = cluster.up(idle="spin")
    client.spawn("count", "counter")
    client.publish("count", numbered(100))
    assert client.tail("count", 100) == counted(100)


def test_a_misspelt_key_is_named_with_its_line(cluster):
    [node] = cluster.add(port=[{"address": "127.0.0.1:0", "mut": 1500}])
    errors = node.fail_to_start()
    line = (node.folder / "node.toml").read_text().splitlines().index("mut = 1500") + 1
    assert f"node.toml:{line}: unknown key 'mut': did you mean 'mtu'?" in errors
    assert "did you mean 'patience_ms'?" in cluster.client(
        seeds=["127.0.0.1:9"], patiense_ms=1).refused("ls")


@pytest.mark.parametrize("plugin, problem", [
    (TEST_KINDS / "no_kind.broken", "has no MESH_KIND()"),
    (TEST_KINDS / "future_abi.broken", "rebuild it"),
    (TEST_KINDS / "no_process.broken", "has no process()"),
    (TEST_KINDS / "bad_requirements.broken", "kind 'broken' has an invalid predicate"),
    (EXAMPLE_KINDS / "counter.so", "'counter' is loaded already"),
    (Path(__file__), "cannot load a plugin"),
], ids=lambda value: value.name if isinstance(value, Path) else "")
def test_a_bad_plugin_is_refused(cluster, plugin, problem):
    [node] = cluster.add(plugins=[EXAMPLE_KINDS, "."])
    shutil.copy(plugin, node.folder / "bad.so")
    assert problem in node.fail_to_start()


def test_a_missing_plugin_folder_is_refused(cluster):
    [node] = cluster.add(plugins=["nowhere"])
    assert "cannot read the plugin folder" in node.fail_to_start()


def test_missing_hugepages_come_with_the_cure(cluster):
    pools = Path("/sys/kernel/mm/hugepages").glob("*/nr_*hugepages")
    if any(int(pool.read_text()) for pool in pools):
        pytest.skip("needs a machine without hugepages")
    [node] = cluster.add()
    node.eal.remove("--no-huge")
    errors = node.fail_to_start()
    assert "Reserve hugepages" in errors and "--no-huge" in errors


def test_a_cpu_outside_the_allowed_set_comes_with_the_cure(cluster):
    [node] = cluster.add()
    node.eal[1] = "(0-1)@1023"
    assert re.search(r"CPU 1023 is outside .* which is \d.*--lcores", node.fail_to_start())


def test_a_node_needs_a_worker(cluster):
    [node] = cluster.add(workers=0)
    assert "needs one lcore for its control core" in node.fail_to_start()


def test_an_address_or_a_store_in_use_is_refused(cluster):
    client = cluster.up()
    [node] = cluster.add(port=[{"address": cluster["n1"].address}])
    assert "in use" in node.fail_to_start()
    node.config["store"] = {"path": cluster["n1"].folder / "store.db"}
    assert "another process has it open" in node.fail_to_start()
    assert client.json("ls") == []


def test_a_device_that_does_not_exist_is_named(cluster):
    [node] = cluster.add(port=[{"device": "net_memif7", "address": "198.18.0.1:7400"}])
    assert "net_memif7" in node.fail_to_start()


@pytest.mark.parametrize("words", [[], ["--"], ["--config", "x"], ["--", "--config"], ["--check"],
                                   ["--", "--config", "x", "extra"]], ids=" ".join)
def test_wrong_usage_exits_with_2(processes, words):
    assert "usage: meshplane" in processes.run(MESHPLANE, *words, status=2).errors


def test_check_reads_a_config_beside_its_running_node(cluster, processes):
    cluster.up()
    node = cluster["n1"]
    path = node.folder / "node.toml"

    assert b"'n1' is valid" in processes.run(MESHPLANE, "--check", "--config", path).output
    for wrong, words in (({"idel": "spin"}, "did you mean 'idle'"),
                         ({"migration": {"policy": "absent"}}, "absent")):
        write_config(path, node.config | wrong)
        assert words in processes.run(MESHPLANE, "-l", "0,1", "--", f"--config={path}", "--check",
                                      status=1).errors


def test_the_example_config_is_valid(cluster, processes):
    cluster.keys.issue("n1", "node")
    example = (SOURCE / "configs" / "node.toml").read_text()
    path = cluster.folder / "node.toml"
    path.write_text(example.replace("/usr/lib/meshplane", str(EXAMPLE_KINDS)))

    processes.run(MESHPLANE, "--check", "--config", path)

    assert not (cluster.folder / "store.db").exists()


def test_a_missing_config_exits_with_1(processes, tmp_path):
    assert "no.toml" in processes.run(MESHPLANE, "--", "--config", tmp_path / "no.toml",
                                      status=1).errors
