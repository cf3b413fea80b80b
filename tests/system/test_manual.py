"""The examples in the README and the manual work as they are printed."""

import os
import re

import pytest

from harness.build import BUILD, HEADERS, LIBRARY, MESHCTL, SOURCE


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
