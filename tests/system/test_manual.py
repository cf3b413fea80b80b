"""The examples in the README and the manual work as they are printed."""

import os
import re

import pytest

from harness.build import BUILD, EXAMPLE_GRAPHS, GRAPH_LIBRARY, HEADERS, LIBRARY, MESHCTL, SOURCE


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (SOURCE / page).read_text(), re.DOTALL)


def compile_example(processes, page, output, *flags):
    source = output.with_suffix(".c")
    source.write_text(blocks(page, "c")[0])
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
