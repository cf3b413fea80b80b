"""The store's conformance suite: each test runs on both back ends, through `struct store`."""

import json
import signal

import pytest

from harness.tap import COMMIT, GRANT, RENEW, REVOKE, Tap, transaction

KIB = 1024


class Store:
    def __init__(self, cluster, etcd):
        self.cluster = cluster
        self.etcd = etcd and etcd.up()
        self.server = None if etcd else Tap(*cluster.add())

    def clients(self, count):
        config = {"store": {"etcd": self.etcd.urls}} if self.etcd else {}
        taps = [Tap(node) for node in self.cluster.add(count, transport={"timeout_ms": 2000},
                                                       **config)]
        for tap in taps:
            tap.sync()
        return taps

    def kill(self):
        (self.etcd or self.server.node).kill()

    def start(self):
        self.etcd.start() if self.etcd else self.server.launch()


@pytest.fixture(params=["embedded", "etcd"])
def store(request, cluster, etcd):
    return Store(cluster, etcd if request.param == "etcd" else None)


def test_compare_and_swap_is_all_or_nothing(store):
    a, b = store.clients(2)
    first = a.commit(expect={"k": 0}, put={"k": "1", "other": "1"})
    assert a.revisions == {"k": first, "other": first}

    for stale in (0, first + 1):
        lost = b.attempt(expect={"other": first, "k": stale}, put={"new": "x"}, delete=["other"])
        assert (lost.code, lost.seen) == ("ECANCELED", {"k": "1", "other": "1"})
        assert lost.text.startswith("k was changed")
    assert b.attempt(expect={"k": 0}).code == "ECANCELED"
    assert b.commit(expect={"k": first}) == b.commit(delete=["absent"]) == first

    assert b.commit(expect={"k": first}, put={"k": "2"}, delete=["other"]) > first
    assert a.attempt(expect={"other": first}, put={"k": "3"}).code == "ECANCELED"
    a.commit(expect={"other": 0}, put={"other": "again"})

    for round in range(20):
        race = transaction(expect={f"race{round}": 0}, put={f"race{round}": "mine"})
        answers = [tap.answer(sent) for tap, sent in [(tap, tap.send(COMMIT, race))
                                                      for tap in (a, b)]]
        assert {answer.code for answer in answers} == {None, "ECANCELED"}
        assert all(f"race{round}" in answer.seen for answer in answers)


def test_watchers_see_whole_transactions_in_order_before_any_answer(store):
    a, b = store.clients(2)
    sent = [a.send(COMMIT, transaction(put={"x": str(n), "y": str(n), f"k{n}": ""},
                                       delete=[f"k{n - 1}"])) for n in range(100)]
    barrier = a.send(COMMIT, transaction())
    assert all(int(a.answer(number).seen["x"]) >= n for n, number in enumerate(sent))
    assert a.answer(barrier).seen == b.sync() == {"x": "99", "y": "99", "k99": ""}
    assert a.steps == b.steps
    assert [{key: value for key, value, _ in step} for step in b.steps[1:]] == [
        {"x": str(n), "y": str(n), f"k{n}": "", f"k{n - 1}": None} for n in range(1, 100)]

    for n in range(20):
        a.commit(put={"z": str(n)})
        assert b.attempt().seen["z"] == str(n)
        a.commit(delete=["z"])
        assert "z" not in b.attempt().seen


def test_a_listing_of_many_pages_is_one_state(store):
    [a] = store.clients(1)
    batches = [{f"small/{n}/{k}": "v" * 50 for k in range(128)} for n in range(12)]
    batches += [{f"large/{n}": "L" * 128 * KIB} for n in range(50)]
    # JSON takes six bytes for each of these.
    batches += [{f"escaped/{n}": "\x01" * 40 * KIB} for n in range(8)]
    for number in [a.send(COMMIT, transaction(put=batch)) for batch in batches]:
        assert not a.answer(number).code

    [late] = store.cluster.add(store=a.node.config["store"])
    b = Tap(late)
    counter = iter(range(1_000_000))

    def write_until_listed():
        a.commit(put=dict.fromkeys(["a first key", "z last key"], str(next(counter))))
        return b.steps

    b.wait_for(write_until_listed, "the listing")
    listed = {key: value for key, value, _ in b.steps[0]}
    assert listed.get("a first key") == listed.get("z last key")
    assert b.sync() == a.sync()
    assert b.revisions == a.revisions


def test_a_restart_keeps_all_and_what_was_missed_is_made_up(store):
    a, b = store.clients(2)
    lease = a.call(GRANT, ttl_ms=600_000).result["lease"]
    a.commit(put={"leased": "1"}, lease=lease)
    before = a.commit(put={"kept": "1", "changed": "1", "deleted": "1"})
    b.sync()
    b.node.process.freeze()

    store.kill()
    a.wait_outage()
    refused = a.attempt(put={"during": "1"})
    assert refused.code == "ENOTCONN" and "the store is unreachable" in refused.text
    store.start()
    a.sync()
    assert a.commit(put={"changed": "2", "added": "2"}, delete=["deleted"]) > before
    assert not a.call(RENEW, lease=lease).code

    seen = len(b.steps)
    b.node.process.signal(signal.SIGCONT)
    assert b.sync() == {"leased": "1", "kept": "1", "changed": "2", "added": "2"}
    [step] = b.steps[seen:]
    assert {key for key, _, _ in step} == {"changed", "added", "deleted"}


def test_leases(store):
    a, b = store.clients(2)
    renewed, revoked, left = [a.call(GRANT, ttl_ms=ttl).result for ttl in (1500, 600_000, 1500)]
    assert renewed["ttl_ms"] >= 1500
    a.commit(put={"renewed": ""}, lease=renewed["lease"])
    a.commit(put={"left": ""}, lease=left["lease"])
    a.commit(put={"one": "", "two": "", "freed": ""}, lease=revoked["lease"])
    a.commit(put={"freed": "of its lease"})

    assert {"one", "two"}.isdisjoint(b.call(REVOKE, lease=revoked["lease"]).seen)
    assert {key for key, _, _ in b.steps[-1]} == {"one", "two"}

    def renew_until_the_other_runs_out():
        assert not a.call(RENEW, lease=renewed["lease"]).code
        return "left" not in a.values

    a.wait_for(renew_until_the_other_runs_out, "a lease to run out")
    for dead in (left["lease"], revoked["lease"], 123456789):
        assert a.call(RENEW, lease=dead).code == "ENOENT"
        assert a.attempt(put={"late": ""}, delete=["freed"], lease=dead).code == "ENOENT"
        assert not a.call(REVOKE, lease=dead).code
    assert b.sync() == {"renewed": "", "freed": "of its lease"}
    for ttl in (0, -1, 86_400_001):
        assert a.call(GRANT, ttl_ms=ttl).code == "EINVAL"


def test_limits_and_odd_text(store):
    [a] = store.clients(1)
    keys = [f"k{n}" for n in range(129)]
    odd = ["a b", "a/../b", "/", "\"'\\", "\n\r\t\x01\x7f", "é", "e\u0301", "\U0001f600",
           "\uffff", "%00?#", "0123", "1e3", "A", "a", "é" * 128]
    stored = {key: key for key in odd} | {"empty": "", "json": json.dumps({"a": ["\0"]})}
    a.commit(put=stored)
    a.commit(put={"big": "v" * 128 * KIB})
    a.commit(expect=dict.fromkeys(keys[:128], 0), put=dict.fromkeys(keys[:128], ""))
    a.commit(delete=keys[:127] + ["big"])
    a.commit(delete=[keys[127]] * 2)

    for code, parts in [
        ("EMSGSIZE", {"put": dict.fromkeys(keys, "")}),
        ("EMSGSIZE", {"expect": dict.fromkeys(keys, 0)}),
        ("EMSGSIZE", {"put": dict.fromkeys(keys[:64], ""), "delete": keys[64:]}),
        ("EMSGSIZE", {"put": dict.fromkeys(keys[:2], "v" * 128 * KIB)}),
        ("EINVAL", {"put": {"k": "v" * (128 * KIB + 1)}}),
        ("EINVAL", {"put": {"k" * 257: ""}}),
        ("EINVAL", {"put": {"": ""}}),
        ("EINVAL", {"put": {"k": ""}, "delete": ["k"]}),
    ]:
        assert a.attempt(**parts).code == code
    twice = transaction() | {"put": [["k", "1", 0], ["k", "2", 0]]}
    assert a.call(COMMIT, **twice).code == "EINVAL"

    [b] = store.clients(1)
    assert a.sync() == b.sync() == stored
