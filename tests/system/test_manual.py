"""The examples in the README and the manual work as they are printed."""

import os
import re

import pytest

from harness.build import BUILD, EXAMPLE_GRAPHS, GRAPH_LIBRARY, HEADERS, LIBRARY, MESHCTL
from harness.manual import Reader, blocks
from harness.node import loopback_address


def compile_example(processes, page, output, *flags, index=0):
    source = output.with_suffix(".c")
    source.write_text(blocks(page, "c")[index])
    sanitizers = ["-fsanitize=address,undefined"] if "ASAN_OPTIONS" in os.environ else []
    processes.run("cc", "-Wall", "-Werror", *sanitizers, f"-I{HEADERS}", source, "-o", output,
                  *flags)


def test_the_readmes_tour(processes, tmp_path):
    folder = tmp_path / "mesh"
    script = blocks("README.md", "sh")[1].replace("/tmp/mesh", str(folder))
    try:
        output = processes.run("bash", "-e", "-c", script.replace("$PWD/build", str(BUILD))).output
    finally:
        processes.run(MESHCTL, "dev", "down", folder, status=None)
    assert b"1 to\n1 be\n1 or\n1 not\n2 to\n2 be\n" in output


def test_the_tutorials_in_a_checkout(processes, tmp_path):
    setup = blocks("docs/daemons.md", "sh")[0].replace("$PWD/build", str(BUILD))
    reader = Reader(processes, tmp_path, {"LD_LIBRARY_PATH": str(LIBRARY.parent)})
    reader.follow_tutorials(setup)

    _, compile_kind, *_, stop = blocks("docs/daemons.md", "sh")
    source = tmp_path / "longest.c"
    source.write_text(re.sub(r"emit\(.*\)", 'emit(context, "new", 3)', source.read_text()))
    try:
        changed = reader.type(setup, compile_kind, "meshctl dev up mesh",
                              "export MESHPLANE_CONFIG=mesh/client.toml",
                              "echo fig | meshctl publish long", "meshctl tail long --count 1")
    finally:
        reader.type(setup, stop, status=None)
    assert changed.output.endswith(b"\nnew\n")


def test_the_kind_with_managed_state_in_the_manual(cluster, processes, tmp_path):
    (tmp_path / "kinds").mkdir()
    compile_example(processes, "docs/daemons.md", tmp_path / "kinds" / "distinct.so", "-shared",
                    "-fPIC", index=1)
    client = cluster.up(2, plugins=[tmp_path / "kinds"])
    client.spawn("new", "distinct")

    client.publish("new", [b"a", b"b", b"a"])
    client.migrate("new", "n2")
    client.publish("new", [b"b", b"c"])

    assert client.tail("new", 3) == [b"a", b"b", b"c"]


def test_the_kind_in_the_manual(cluster, processes, tmp_path):
    (tmp_path / "kinds").mkdir()
    compile_example(processes, "docs/daemons.md", tmp_path / "kinds" / "longest.so", "-shared",
                    "-fPIC")
    client = cluster.up(2, plugins=[tmp_path / "kinds"])
    client.spawn("long", "longest")

    client.publish("long", [b"ab", b"abcd", b"x" * 300])
    client.migrate("long", "n2")
    client.publish("long", [b"abc"])

    assert client.tail("long", 3) == [b"ab", b"abcd", b"abcd"]
    assert client.stat("long", "errors") == 1
    assert "the text is over 256 bytes" in cluster["n1"].log


@pytest.mark.parametrize("name, status, said", [("words", 0, "1 hello"), ("other", 1, "no daemon")])
def test_the_client_in_the_manual(cluster, processes, tmp_path, name, status, said):
    compile_example(processes, "docs/clients.md", tmp_path / "hello", LIBRARY,
                    f"-Wl,-rpath,{LIBRARY.parent}")
    client = cluster.up()
    client.spawn(name, "tally")

    run = processes.run(tmp_path / "hello", env={"MESHPLANE_CONFIG": str(client.config)},
                        status=status)
    assert said in run.output.decode() + run.errors


def test_the_load_generator_in_the_manual(cluster, processes, tmp_path):
    """A kernel socket stands in for its NIC, and the run is short."""
    client = cluster.up()
    client.spawn("counter", "counter")
    script = blocks("docs/clients.md", "sh")[1]
    for printed, here in {
        "meshgen -l 2 -a 0000:3b:00.0": f"{MESHCTL.parent}/meshgen --no-huge -m 256 --no-pci "
        f"--no-shconf --no-telemetry --lcores 0@{min(os.sched_getaffinity(0))}",
        "--device 0000:3b:00.0": "",
        "192.0.2.9:7400": loopback_address(),
        "client.toml": str(client.config),
        "--duration 10000": "--duration 10000 --events 1000",
    }.items():
        assert printed in script
        script = script.replace(printed, here)

    assert b"1000 outputs verified" in Reader(processes, tmp_path).type(script).output


def test_the_program_that_hosts_an_engine(processes, tmp_path):
    compile_example(processes, "docs/engine.md", tmp_path / "score", GRAPH_LIBRARY,
                    f"-Wl,-rpath,{GRAPH_LIBRARY.parent}")

    run = processes.run(tmp_path / "score", input=(EXAMPLE_GRAPHS / "score.onnx").read_bytes())
    assert run.output == b"score 0.999\n"


def test_the_graphs_in_the_manual(cluster, processes, tmp_path):
    client = cluster.up(2)
    script = "\n".join([
        *blocks("docs/graphs.md", "sh"),
        f"/usr/bin/python3 - <<'END'\n{blocks('docs/graphs.md', 'python')[0]}END",
        "meshctl spawn alerts --kind graph --set model=alerts.onnx",
        "printf '%s\\n' 101 5 102 103 | meshctl publish alerts",
        "meshctl tail alerts --count 1",
    ]).replace("build/", f"{BUILD}/")
    path = f"{MESHCTL.parent}:{os.environ['PATH']}"

    output = processes.run("bash", "-e", "-c", script, cwd=tmp_path,
                           env={"MESHPLANE_CONFIG": str(client.config), "PATH": path}).output
    assert re.search(rb"score 0\.02\d+\nscore 0\.99\d+\n.*mean 3\n.*alert 103\n", output, re.DOTALL)
