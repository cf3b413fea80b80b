"""Feedback edges, which may close a cycle."""

from harness.config import write_config


def test_a_cycle_needs_one_feedback_edge(cluster):
    client = cluster.up()
    for name in "abc":
        client.spawn(name, "echo")
    client.run("connect", "a", "b")
    client.run("connect", "b", "c", "--feedback")

    client.run("connect", "c", "a")
    assert "--feedback" in client.refused("connect", "b", "a")

    assert client.show("b")["feedback"] == [0]
    assert "feedback" not in client.show("a")


def test_apply_makes_an_edge_again_when_it_changes_its_sort(cluster, tmp_path):
    client = cluster.up()

    def apply(back, forth):
        file = write_config(tmp_path / "daemons.toml", {
            "daemon": [{"name": name, "kind": "echo"} for name in "ab"],
            "edge": [{"from": "a", "to": "b", "feedback": forth},
                     {"from": "b", "to": "a", "feedback": back}]})
        return [action["action"] for action in client.json("apply", file)["actions"]]

    assert apply(True, False) == ["spawn", "spawn", "connect", "connect"]
    assert apply(True, False) == []
    assert apply(False, True) == ["disconnect", "disconnect", "connect", "connect"]
    assert client.show("a")["feedback"] == [0]


def test_a_daemon_that_is_held_back_takes_its_feedback_edge_and_its_ring_has_a_limit(cluster):
    client = cluster.up(2)
    client.spawn("a", "echo", "n1")
    client.spawn("b", "repeat", "n2", "--ring", 65536)
    client.run("connect", "a", "b", "--feedback")
    client.migrate("a", "n2")
    client.subscriber("b", "--lossless", stalled=True)

    client.publish("a", [b"9" * (1 << 20)] * 20)

    client.wait_stat("b", "events", 20)
    assert client.stat("b", "held_back") == 1
    assert 128 < client.stat("b", "outputs") < 9 * 20
