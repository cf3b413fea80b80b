"""`meshctl store export` and `import`, and whole clusters on etcd."""

import hashlib
import json

from harness.cluster import Cluster
from harness.streams import assert_same, counted, numbered, stream_across_moves, tallied, words
from harness.tap import GRANT, Tap
from harness.waiting import wait_for


def read_backup(path):
    *lines, trailer = path.read_bytes().split(b"\n")[:-1]
    digest = hashlib.blake2b(b"\n".join(lines) + b"\n", digest_size=32).hexdigest()
    assert json.loads(trailer) == {"keys": len(lines) - 1, "blake2b": digest}
    return {entry["key"]: entry["value"] for entry in map(json.loads, lines[1:])}


def origins(client):
    return {daemon["name"]: (daemon["origin"], daemon["edges"]) for daemon in client.json("ls")}


def switch_store(cluster, store):
    for node in reversed(cluster.nodes):
        if node.process:
            node.stop()
    cluster["n1"].config["store"] = store
    cluster["n1"].start()


def test_a_store_moves_to_etcd_and_back(cluster, etcd, tmp_path):
    client = cluster.up()
    client.spawn("a", "echo", text='"é\\')
    client.spawn("b", "counter")
    client.run("connect", "a", "b")
    daemons = origins(client)
    tap = Tap(*cluster.add())
    tap.sync()
    data = {}
    for batch in [*({f"data/{n}/{k}": "é\n\x01" for k in range(100)} for n in range(3)),
                  *({f"large/{n}": '"' * 120_000} for n in range(5))]:
        tap.commit(put=batch)
        data |= batch
    tap.commit(put={"leased": ""}, lease=tap.call(GRANT, ttl_ms=600_000).result["lease"])

    for step, store in enumerate([{"etcd": etcd.up().urls}, {"path": "second.db"}]):
        path = tmp_path / f"backup{step}"
        count = client.json("store", "export", path)["keys"]
        assert path.stat().st_mode & 0o777 == 0o600
        backup = read_backup(path)
        assert backup.items() >= data.items() and len(backup) == count
        assert not [key for key in backup if key.startswith(("live/", "nodes/", "lea"))]

        switch_store(cluster, store)
        assert origins(client) == {}
        assert client.json("store", "import", path) == {"written": count, "kept": 0,
                                                        "differing": []}
        assert origins(client) == daemons
        wait_for(lambda: all(daemon["state"] == "running" for daemon in client.json("ls")),
                 "the leader to start them again")
        client.publish("a", numbered(3))
        assert client.tail("b", 3) == counted(3)
        assert client.json("store", "import", path)["written"] == 0
    assert client.run("store", "export").output.startswith(b'{"format":"meshplane-store"')


def test_an_export_is_one_moment_of_a_busy_store(cluster, tmp_path):
    client = cluster.up()
    tap = Tap(*cluster.add())
    tap.sync()
    tap.commit(put={"a": "0"})
    for number in range(20):
        tap.commit(put={f"large/{number}": "v" * 100_000})
    tap.commit(put={"z": "0"})

    export = client.start("store", "export", tmp_path / "backup")
    while not export.has_ended():
        tap.commit(put=dict.fromkeys("az", str(int(tap.values["a"]) + 1)))
    export.wait()
    backup = read_backup(tmp_path / "backup")
    assert backup["a"] == backup["z"]


def test_an_import_unseats_daemons_and_goes_on_where_it_stopped(cluster, tmp_path):
    client = cluster.up()
    client.spawn("a", "counter")
    tap = Tap(*cluster.add())
    record = json.loads(tap.sync()["daemons/a"])
    # It sits on no node, and none has its kind, so none touches the record.
    seat = {"node_id": "0x0000000000000001", "incarnation": "0x0000000000000002", "worker": 0}
    moving = record | {"public_key": "11" * 32, "kind": "unknown", "later_field": 1, "seat": seat,
                       "move": {"id": "0x0000000000000003", "orchestrator": seat["node_id"],
                                "target": seat, "reason": "operator", "bytes_per_s": 0}}
    tap.commit(put={"daemons/moving": json.dumps(moving), "note": "old", "lost": "1"})
    client.run("store", "export", tmp_path / "backup")
    tap.commit(put={"note": "new"}, delete=["daemons/moving", "lost"])
    seen = len(tap.steps)

    report = client.json("store", "import", tmp_path / "backup")

    assert (report["written"], report["differing"]) == (2, ["note"])
    assert tap.sync()["note"] == "new" and json.loads(tap.values["daemons/a"]) == record
    imported = next(json.loads(value) for step in tap.steps[seen:] for key, value, _ in step
                    if key == "daemons/moving")
    assert imported["seat"] == seat | {"incarnation": "0x0000000000000000"}
    assert "move" not in imported and imported["later_field"] == 1
    assert imported["epoch"] == record["epoch"] + 1


def test_a_bad_import_changes_nothing(cluster, processes, tmp_path):
    client = cluster.up()
    good, bad = tmp_path / "good", tmp_path / "bad"
    client.spawn("a", "counter")
    client.spawn("z", "counter")
    tap = Tap(*cluster.add())
    tap.sync()
    tap.commit(put={f"daemons-first/{n}": "" for n in range(128)})
    client.run("store", "export", good)
    tap.commit(delete=[f"daemons-first/{n}" for n in range(128)])
    client.run("stop", "a")
    text = good.read_bytes()

    for content, problem in [
        (b"", "cut short"),
        (text[:len(text) // 2], "cut short"),
        (text[:text.rindex(b"\n", 0, -1) + 1], "cut short"),
        (text.replace(b"counter", b"countex"), "checksum"),
        (text + text, "damaged at line"),
        (text.replace(b'"version":1', b'"version":2', 1), "has version 2"),
        (b"\xff\0not a backup\n", "is not a backup"),
    ]:
        bad.write_bytes(content)
        assert problem in client.refused("store", "import", bad)
    assert "cannot read" in client.refused("store", "import", tmp_path / "missing")
    for command in ("export", "import"):
        assert "forbidden" in cluster.client("client", via="n1").refused("store", command, good)
    bad.unlink()
    bad.symlink_to(good)
    assert "not a plain file" in client.run("store", "export", bad, status=2).errors
    assert good.read_bytes() == text

    client.run("stop", "z")
    client.spawn("z", "counter")
    assert "different daemon named 'z'" in client.refused("store", "import", good)
    assert list(origins(client)) == ["z"] and "daemons-first/0" not in tap.sync()
    with Cluster(processes, tmp_path / "other") as other:
        assert "another key" in other.up().refused("store", "import", good)


def test_events_flow_without_etcd_and_changes_wait_for_it(cluster, etcd):
    client = cluster.up(2, store={"etcd": etcd.up().urls})
    client.spawn("words", "tally", "n1")
    client.spawn("count", "counter", "n2")
    events = words(20_000)
    stream_across_moves(client, "words", events, [("words", "--to", "n2"), ("words", "--to", "n1")])
    assert_same(client.tail("words", len(events)), tallied(events))

    etcd.kill()
    wait_for(lambda: all("cannot reach the store" in node.log for node in cluster.nodes),
             "the nodes to notice")
    client.publish("count", numbered(1000))
    assert client.tail("count", 1000) == counted(1000)
    for change in (("spawn", "new", "--kind", "counter"), ("migrate", "count", "--to", "n1"),
                   ("store", "export")):
        error = client.refused(*change)
        assert "the store is unreachable" in error and etcd.urls[0] in error

    etcd.start()
    wait_for(lambda: all("reached the store" in node.log for node in cluster.nodes),
             "the nodes to find it again")
    client.spawn("new", "counter", "n2")
    client.migrate("count", "n1")
    client.publish("count", [b"one more"])
    assert client.tail("count", 1001) == counted(1001)
