"""Groups in an `apply` file."""

import pytest

from harness.groups import group

FILE = """
[[daemon]]
name = "ledger"
kind = "counter"
ack = "durable"
standbys = {standbys}

[[daemon]]
name = "front"
kind = "{kind}"
replicas = {replicas}
{more}

[[fork]]
name = "trial"
parent = "ledger"
count = {forks}
"""


def test_groups_are_made_scaled_replaced_and_pruned(cluster, tmp_path):
    client = cluster.up(3)
    path = tmp_path / "groups.toml"

    def apply(*flags, **changes):
        path.write_text(FILE.format(**{"standbys": 1, "kind": "echo", "replicas": 2, "more": "",
                                       "forks": 2, **changes}))
        return [(action["action"], action["name"])
                for action in client.json("apply", path, *flags)["actions"]]

    assert apply() == [("spawn", "ledger"), ("spawn", "front"), ("fork", "trial")]
    assert apply("--prune") == []
    scaled = {"standbys": 2, "replicas": '"workers"', "more": "weights = [2, 1]", "forks": 1}
    assert apply(**scaled) == [("scale", "ledger"), ("scale", "front"), ("scale", "trial")]
    assert apply(**scaled) == []
    assert [(one["name"], one["total"], one["health"]) for one in client.json("groups")] == [
        ("front", 3, "healthy"), ("ledger", 3, "healthy"), ("trial", 1, "healthy")]

    path.write_text(path.read_text().replace('"echo"', '"tally"'))
    assert "add --replace" in client.refused("apply", path)
    assert apply("--replace", kind="tally", **scaled) == [("replace", "front")]
    assert group(client, "front")["kind"] == "tally"

    path.write_text('[[daemon]]\nname = "last"\nkind = "echo"\n')
    client.run("apply", path, "--prune")
    assert [daemon["name"] for daemon in client.json("ls")] == ["last"]


@pytest.mark.parametrize("text, line, message", [
    ("replicas = 0", 4, "from 1 to 256"),
    ("replicas = 2\nstandbys = 1", 1, "either replicas or standbys"),
    ('ack = "replicated"', 4, "needs a standby"),
    ('ack = "synced"', 4, "one of processed"),
    ('routing = "weighted"', 4, "add 'replicas'"),
    ('replicas = 2\nrouting = "random"', 5, "one of round_robin"),
    ("replicas = 2\nweights = [1, 0]", 5, "from 1 to 1000"),
    ('[[fork]]\nname = "a"\nparent = "a"', 4, "given twice"),
    ('replicas = 2\n[[fork]]\nname = "b"\nparent = "a"', 7, "takes one daemon"),
])
def test_a_wrong_group_is_refused_with_its_line(cluster, tmp_path, text, line, message):
    cluster.add(1)
    path = tmp_path / "groups.toml"
    path.write_text(f'[[daemon]]\nname = "a"\nkind = "echo"\n{text}\n')
    refusal = cluster.client().refused("apply", path)
    assert f"groups.toml:{line}: " in refusal and message in refusal
