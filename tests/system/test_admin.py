"""Admin events: who may order them, their order, and their audit."""

import json
import time

from harness.groups import Load, wait_group
from harness.members import wait_daemon, wait_member
from harness.meshos import QUICK, status
from harness.storage import counts_of, tally_of
from harness.streams import words
from harness.tap import Tap
from harness.waiting import wait_for
from wire.connection import CHACHA
from wire.credentials import Credentials
from wire.handshake import Handshake
from wire.link import Link


def signed(credentials, order, event="cordon", node="n1", age=0):
    body = json.dumps({"order": order, "event": event, "node": node, "at": int(time.time()) - age})
    claims = b"meshplane admin 1\0" + bytes(credentials.cluster_key) + body.encode()
    return {"version": 1, "body": body, "certificate": credentials.certificate.hex(),
            "signature": credentials.key.sign(claims).signature.hex()}


def forgeries(cluster, operator):
    """Events that would cordon n1, with what is said of each."""
    good = signed(operator, 1, "uncordon")
    cordon = signed(operator, 1)
    yield {"version": 1, "body": cordon["body"]}, "it is not signed"
    yield good | {"body": cordon["body"]}, "its signature is not that of 'ada'"
    for role in ("node", "client"):
        yield signed(Credentials(cluster.keys.issue(role, role)), 1), f"has the role {role}"


def test_an_event_without_an_operators_signature_is_refused(cluster):
    client = cluster.up()
    operator = Credentials(cluster.keys.issue("ada", "operator"))
    assert "forbidden" in cluster.client("client").refused("cordon", "n1")
    assert "operator's signature" in cluster.client("node").refused("cordon", "n1")

    with Link(cluster["n1"].address) as link:
        session = Handshake(link, operator, CHACHA).dial()

        def refusal(event):
            return session.call("admin.submit", event=event)["error"]["message"]

        for event, why in forgeries(cluster, operator):
            assert why in refusal(event)
        assert "knows no event" in refusal(signed(operator, 1, "dance"))
        assert "check both clocks" in refusal(signed(operator, 1, age=-86400))
        assert client.json("audit") == []
        good = signed(operator, 1)
        assert session.call("admin.submit", event=good)["result"]["by"] == "ada"
        wait_member(client, "n1", cordoned=True)
        client.run("uncordon", "n1")
        assert "3 is next" in refusal(good)  # so none can be played again

    assert not status(client, "n1")["cordoned"]


def test_each_node_checks_an_event_that_was_written_straight_to_the_store(cluster):
    client = cluster.up(2)
    operator = Credentials(cluster.keys.issue("ada", "operator"))
    tap = Tap(*cluster.add())
    tap.sync()
    cases = [*forgeries(cluster, operator), (signed(operator, 1), "order")]

    for order, (event, _) in enumerate(cases, 1):
        tap.commit(put={f"admin/{order:020}": json.dumps(event)})

    for node in ("n1", "n2"):
        client.wait_counter(node, "admin_events_refused", len(cases))
        assert not status(client, node)["cordoned"]
    for entry, (_, why) in zip(client.json("audit"), cases, strict=True):
        assert why in entry["refused"]
    assert client.json("cordon", "n2")["order"] == len(cases) + 1


def test_an_event_that_is_written_to_the_store_again_does_not_act_again(cluster):
    client = cluster.up()
    operator = Credentials(cluster.keys.issue("ada", "operator"))
    tap = Tap(*cluster.add())
    tap.sync()
    event = signed(operator, 1, "restart_daemons")

    for indent in (None, 1):
        tap.commit(put={f"admin/{1:020}": json.dumps(event, indent=indent)})
    client.run("clear-avoid-list", "n1")

    wait_for(lambda: "ordered clear_avoid_list" in cluster["n1"].log, "the next event")
    assert cluster["n1"].log.count("ordered restart_daemons") == 1


def test_operators_who_race_are_ordered_alike_on_every_node_and_audited(cluster):
    client = cluster.up(2)
    operators = {name: cluster.client(via=via, credentials=cluster.keys.issue(name, "operator"))
                 for name, via in (("first", "n1"), ("second", "n2"))}

    racing = [operators[name].start(event, "n2") for _ in range(3)
              for name, event in (("first", "cordon"), ("second", "uncordon"))]
    for process in racing:
        process.wait()

    audit = client.json("audit")
    assert [entry["order"] for entry in audit] == [1, 2, 3, 4, 5, 6]
    assert sorted((entry["by"], entry["event"]) for entry in audit) == (
        [("first", "cordon")] * 3 + [("second", "uncordon")] * 3)
    is_cordoned = audit[-1]["event"] == "cordon"
    assert status(client, "n2")["cordoned"] == is_cordoned
    assert status(client, "n1")["peers"][0]["cordoned"] == is_cordoned
    assert b"second" in client.run("audit").output


def test_a_cordon_keeps_new_daemons_off_and_outlasts_restarts(cluster):
    client = cluster.up(2)
    client.spawn("old", "echo", "n2")
    client.run("cordon", "n2")
    client.run("invalidate-placement", "n2")
    assert client.show("old")["node"] == "n2"
    for node in reversed(cluster.nodes):
        node.stop()
    client = cluster.start()

    wait_member(client, "n2", state="up", cordoned=True)
    assert {client.json("spawn", f"d{n}", "--kind", "echo")["node"] for n in range(3)} == {"n1"}
    assert "cordoned" in client.refused("migrate", "d0", "--to", "n2")
    client.run("uncordon", "n2")
    assert client.migrate("d0", "n2")["epoch"] == 2
    assert "no node named 'n9'" in client.refused("cordon", "n9")


def test_restarting_a_nodes_daemons_keeps_their_state_and_happens_once(cluster):
    client = cluster.up(2, meshos=QUICK)
    client.spawn("plain", "tally", "n2")
    client.spawn("durable", "tally", "n2", "--ack", "durable")
    client.spawn("backed", "tally", "n2", "--standbys", 1)
    client.spawn("other", "tally", "n1")
    wait_group(client, "backed", health="healthy")
    events = words(300)
    client.publish("plain", events)

    with Load(client, "durable"), Load(client, "backed"):
        client.run("restart-daemons", "n2")
        for name in ("plain", "durable", "backed"):
            wait_daemon(client, name, epoch=2, state="running")

    assert tally_of(client, "plain") == counts_of(events)
    assert client.show("other")["epoch"] == 1
    cluster["n2"].stop()
    cluster["n2"].start()
    wait_for(lambda: client.show("durable")["epoch"] == 3, "its start with the node")
    assert "has ordered" not in cluster["n2"].process.errors
