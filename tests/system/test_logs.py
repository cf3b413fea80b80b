"""The log's two formats, its level at run time, and what must never be in it."""

import datetime
import json
import re
import signal
import stat
import tomllib
from pathlib import Path

import pytest

from harness.config import write_config
from harness.groups import wait_group
from harness.waiting import wait_for
from wire.credentials import Credentials
from wire.handshake import Handshake
from wire.link import Link


def test_a_json_log_has_only_objects_and_keeps_text_as_text(cluster):
    cluster.up(log_format="json", log_level="debug")
    [node] = cluster.nodes
    with Link(node.address) as link:
        session = Handshake(link, Credentials(cluster.keys.issue("py", "client"))).dial()
        session.call('bad "quote" \\ \x1b[0m \n é')
    node.stop()
    node.eal += ["--vdev", "net_memif9,nonsense=1"]
    node.fail_to_start()

    lines = [json.loads(line) for line in node.log.splitlines()]
    for line in lines:
        assert list(line) == ["time", "level", "node", "message"] and line["node"] == "n1"
        assert datetime.datetime.fromisoformat(line["time"]).utcoffset().total_seconds() == 0
    assert any('bad "quote" \\ ?[0m ? é' in line["message"] for line in lines)
    assert lines[-1]["level"] == "error" and "net_memif9" in lines[-1]["message"]


def test_the_level_changes_by_command_and_by_sighup(cluster):
    client = cluster.up(2)
    first, second = cluster.nodes
    assert client.json("log", "debug", "--node", "n2") == [{"node": "n2", "level": "debug"}]
    assert client.json("log") == [{"node": "n1", "level": "info"}, {"node": "n2", "level": "debug"}]
    cluster.client(via="n2").run("ls")
    assert "debug: 'operator' calls ls" in second.log and "debug:" not in first.log
    assert "needs the role operator" in cluster.client("client").refused("log", "debug")
    assert "no node named 'n3'" in client.refused("log", "--node", "n3")

    assert {row["level"] for row in client.json("log", "error")} == {"error"}
    write_config(second.folder / "node.toml", second.config | {"log_level": "warning"})
    second.process.signal(signal.SIGHUP)
    wait_for(lambda: client.json("log")[1]["level"] == "warning", "the config's level")

    write_config(second.folder / "node.toml", second.config | {"log_levl": "debug"})
    second.process.signal(signal.SIGHUP)
    wait_for(lambda: "did you mean 'log_level'?" in second.log, "the complaint")
    assert client.json("log")[1]["level"] == "warning"


def secrets_in(path):
    return [value for key, value in tomllib.loads(path.read_text()).items() if "seed" in key]


def test_secrets_are_not_logged_and_files_with_them_are_private(cluster):
    client = cluster.up(2, log_level="debug")
    client.spawn("words", "tally", "n1", "--standbys", 1, "--ack", "durable", password="sesame")
    wait_group(client, "words", health="healthy")
    client.publish("words", [b"confidential"])
    client.run("checkpoint", "take", "words")
    client.migrate("words", "n2")

    shown = "".join(node.log for node in cluster.nodes) + "".join(
        client.run(*words).output.decode() for words in (["stats"], ["nodes"], ["status"]))
    for secret in ["sesame", "confidential",
                   *(each for key in cluster.folder.glob("*.key") for each in secrets_in(key))]:
        assert secret not in shown
    written = [path for path in cluster.folder.rglob("*")
               if path.is_file() and path.suffix != ".toml"]
    assert len(written) > 8
    assert [path for path in written if stat.S_IMODE(path.stat().st_mode) != 0o600] == []


def test_a_key_file_that_others_can_read_is_pointed_out(cluster):
    [node] = cluster.add()
    node.config["credentials"].chmod(0o644)
    node.start()
    assert "n1.key, which holds this node's keys: `chmod 600` it" in node.log


def written_memory(pid):
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        for start, end in re.findall(r"^(\w+)-(\w+) rw-p", Path(f"/proc/{pid}/maps").read_text(),
                                     re.MULTILINE):
            if int(end, 16) - int(start, 16) < 100 << 20:  # but for DPDK's, which has only packets
                memory.seek(int(start, 16))
                yield memory.read(int(end, 16) - int(start, 16))


@pytest.mark.unsanitized(reason="their allocator keeps what is freed. Every test loads credentials")
def test_the_text_of_a_key_file_does_not_stay_in_memory(cluster, root):
    cluster.up()
    [node] = cluster.nodes
    node.process.signal(signal.SIGHUP)
    wait_for(lambda: "is unchanged" in node.log, "the reload")
    pieces = [secret[at:at + 16].encode() for secret in secrets_in(node.config["credentials"])
              for at in range(0, 64, 16)]

    regions = list(written_memory(node.process.pid))
    assert any(str(node.config["credentials"]).encode() in region for region in regions)
    assert [piece for piece in pieces if any(piece in region for region in regions)] == []
