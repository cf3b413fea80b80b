"""libmeshplane and the public headers, as they are installed."""

import re

import pytest

from harness.build import HEADERS, LIBRARY, LIBRARY_USER
from harness.groups import group
from harness.waiting import wait_for


def environment(client):
    return {"MESHPLANE_CONFIG": str(client.config), "LD_LIBRARY_PATH": str(LIBRARY.parent)}


def run_user(processes, client, scenario):
    processes.run(LIBRARY_USER, scenario, "echo", env=environment(client))


@pytest.mark.parametrize("scenario", ["sizes", "refusals", "backpressure", "own_loop", "many"])
def test_a_c_program_publishes_and_subscribes(cluster, processes, scenario):
    cluster.up().spawn("echo", "echo", "n1", "--ring", 65536)
    run_user(processes, cluster.client("client"), scenario)


def test_time_between_calls_does_not_use_up_a_clients_patience(cluster, processes):
    cluster.up(transport={"timeout_ms": 2000}).spawn("echo", "echo")
    run_user(processes, cluster.client("client", patience_ms=4000), "seldom")


def test_the_last_output_that_a_program_reads_is_acknowledged(cluster, processes):
    operator = cluster.up(transport={"timeout_ms": 600_000})
    operator.spawn("echo", "echo", "n1", "--ack", "durable")
    processes.start(LIBRARY_USER, "last_word", "echo", env=environment(cluster.client("client")))
    wait_for(lambda: operator.stat("echo", "outputs") == 1, "the output")
    wait_for(lambda: group(operator, "echo")["members"][0]["lag"] == 0, "its acknowledgement")


def test_thousands_of_producers_outlive_their_session(cluster, processes):
    cluster.up(transport={"timeout_ms": 2000}).spawn("echo", "echo")
    run_user(processes, cluster.client("client"), "crowd")


def test_it_exports_exactly_what_its_header_declares(processes):
    declared = re.findall(r"MESH_EXPORT [^(]*\b(mesh_\w+)\(",
                          (HEADERS / "meshplane" / "client.h").read_text())
    symbols = processes.run("nm", "--dynamic", "--defined-only", "--format=just-symbols", LIBRARY)
    exported = re.findall(r"^(?!MESHPLANE_)\w+", symbols.output.decode(), re.MULTILINE)
    assert sorted(exported) == sorted(declared)


def test_it_does_not_link_dpdk(processes):
    libraries = processes.run("ldd", LIBRARY).output
    assert b"libsodium" in libraries and b"librte_" not in libraries


@pytest.mark.parametrize("compiler, language, standard", [("cc", "c", "c11"),
                                                          ("c++", "c++", "c++17")])
def test_each_header_compiles_alone(processes, compiler, language, standard):
    headers = list(HEADERS.glob("meshplane/*.h"))
    assert headers
    processes.run(compiler, f"-std={standard}", "-Wall", "-Wextra", "-Wpedantic", "-Werror",
                  "-fsyntax-only", f"-I{HEADERS}", "-x", language, *headers)
