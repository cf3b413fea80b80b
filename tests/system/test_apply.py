"""meshctl apply, on real clusters."""

import pytest
from harness.build import MESHCTL, SOURCE
from harness.config import write_config
from harness.streams import counted, numbered


def daemon(name, kind="counter", **more):
    return {"name": name, "kind": kind, **more}


@pytest.fixture
def file_of(tmp_path):
    """Writes a file. An edge is a pair of names."""
    def write(daemons, *edges):
        return write_config(tmp_path / "daemons.toml", {
            "daemon": daemons, "edge": [{"from": source, "to": to} for source, to in edges]})

    return write


def apply(client, path, *flags):
    """Gives each action as text, having checked that a dry run agrees and a second has none."""
    def actions(*more):
        return [" ".join(action[key] for key in ("action", "name", "from", "to") if key in action)
                for action in client.json("apply", path, *flags, *more)["actions"]]

    planned = actions("--dry-run")
    assert actions() == planned
    assert actions() == []
    return planned


def edges(client):
    return {row["name"]: sorted(row["edges"]) for row in client.json("ls")}


def test_the_example_is_applied_once(cluster):
    client = cluster.up(2)
    example = SOURCE / "configs" / "daemons.toml"
    assert client.run("apply", example, "--dry-run").output.startswith(b"would spawn words (tally)")
    assert client.json("ls") == []
    assert client.run("apply", example).output.endswith(b"connected words -> rate\n")
    assert client.run("apply", example).output == b"nothing to do\n"
    assert client.json("apply", example) == {"actions": [], "dry_run": False}
    assert client.show("rate")["spec"]["settings"] == {"interval_ms": "500"}
    assert client.show("rate")["node"] != client.show("total")["node"]
    client.publish("words", numbered(3))
    assert client.tail("total", 3) == counted(3)


def test_moves_and_new_wishes_keep_the_state(cluster, file_of):
    client = cluster.up(2, workers=2)
    assert apply(client, file_of([daemon("a", node="n1", worker=0)])) == ["spawn a"]
    client.publish("a", numbered(2))
    for change, expected, seat in [
        ({"node": "n2", "worker": 0}, ["migrate a"], ("n2", 0)),
        ({"worker": 1}, ["migrate a"], ("n2", 1)),
        ({"prefer": "node:n1", "spread": "web"}, ["update a"], ("n2", 1)),
        ({"require": "node:n1"}, ["update a", "migrate a"], ("n1", 0)),
        ({"require": "node:n2", "node": "n2"}, ["update a", "migrate a"], ("n2", 0)),
        ({}, ["update a"], ("n2", 0)),
    ]:
        assert apply(client, file_of([daemon("a", **change)])) == expected
        shown = client.show("a")
        assert (shown["node"], shown["worker"]) == seat
    client.publish("a", numbered(2))
    assert client.tail("a", 4) == counted(4)


def test_edges_become_the_files_and_only_prune_stops_a_daemon(cluster, file_of):
    client = cluster.up()
    three = [daemon(name) for name in "abc"]
    apply(client, file_of(three, "ab", "bc"))
    client.spawn("x", "counter")
    client.run("connect", "x", "a")
    path = file_of(three, "ba", "bc")
    assert apply(client, path) == ["disconnect a b", "connect b a"]
    assert edges(client) == {"a": [], "b": ["a", "c"], "c": [], "x": ["a"]}
    assert apply(client, file_of(three[:2], "ba"), "--prune") == ["stop c", "stop x"]
    assert edges(client) == {"a": [], "b": ["a"]}


def test_losing_state_needs_replace_and_the_edges_come_back(cluster, file_of):
    client = cluster.up()
    apply(client, file_of([daemon(name) for name in "abc"], "ab", "bc"))
    client.spawn("x", "counter")
    client.run("connect", "x", "b")
    before = edges(client)
    for change in ({"settings.size": 1.5}, {"ring_bytes": 65536}, {"kind": "tally"}):
        origin = client.show("b")["origin"]
        path = file_of([daemon("a"), daemon("b", **change), daemon("c")], "ab", "bc")
        assert "add --replace" in client.refused("apply", path)
        assert client.show("b")["origin"] == origin
        assert apply(client, path, "--replace") == [
            "replace b", "connect a b", "connect b c", "connect x b"]
        assert client.show("b")["origin"] != origin and edges(client) == before


def test_nothing_changes_unless_every_daemon_can_be_placed(cluster, file_of):
    client = cluster.up()
    client.spawn("x", "counter")
    for last, words in [(daemon("b", require="absent"), "no node meets 'absent'"),
                        (daemon("b", "countr"), "unknown kind 'countr'"),
                        (daemon("b", node="n9"), "no node named 'n9'")]:
        error = client.refused("apply", file_of([daemon("a"), last]), "--prune")
        assert "daemons.toml:5: " in error and words in error
    assert edges(client) == {"x": []}


def test_a_run_that_fails_part_way_is_finished_by_the_next(cluster, file_of):
    client = cluster.up()
    path = file_of([daemon("a"), daemon("b", "window", **{"settings.interval_ms": "soon"})])
    assert "1 of 2 actions were done" in client.refused("apply", path)
    assert apply(client, file_of([daemon("a"), daemon("b", "window")])) == ["spawn b"]


def test_a_file_of_a_thousand_daemons(cluster, file_of):
    client = cluster.up(2)
    names = [f"d{number}" for number in range(1000)]
    path = file_of([daemon(name, ring_bytes=65536) for name in names], *zip(names, names[1:200]))
    assert len(apply(client, path)) == 1199
    assert sum(node["daemons"] for node in client.json("nodes")) == 1000
    assert max(len(client.json("status", node)["daemons"]) for node in ("n1", "n2")) == 500


@pytest.mark.parametrize("daemons, links, words", [
    ([daemon("a"), daemon("a")], [], ":5: there is a daemon named 'a' already, on line 2"),
    ([daemon("a", require="gpu and")], [], ":5: 'require', column 8: expected"),
    ([daemon("a", **{"settings.list": [1]})], [], ":5: 'list' takes a string"),
    ([daemon("a", requires="gpu")], [], ":5: unknown key 'requires': did you mean 'require'?"),
    ([daemon("words")], [("words", "word")], ":6: the file has no daemon 'word': did you mean"),
    ([daemon("a"), daemon("b")], ["ab", "ab"], ":10: the edge from 'a' to 'b' is given twice"),
    ([daemon("a"), daemon("b")], ["ab", "ba"], ":10: the edge from 'b' to 'a' closes a cycle"),
    ([daemon("a")], ["aa"], ":4: the edge from 'a' to 'a' closes a cycle"),
    ([], [], "is empty"),
    ([daemon("a")] * 10_001, [], "the limit is 10000"),
])
def test_a_faulty_file_is_refused_before_any_cluster_is_asked(processes, file_of, daemons, links,
                                                              words):
    assert words in processes.run(MESHCTL, "apply", file_of(daemons, *links), status=1).errors
