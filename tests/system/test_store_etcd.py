"""What only the etcd back end has to cope with, through `struct store`."""

import shutil
import signal
import time

import pytest

from harness.etcd import Authority, encoded
from harness.tap import COMMIT, Tap, transaction
from harness.waiting import wait_for


def connect(cluster, urls, **store):
    tap = Tap(*cluster.add(store={"etcd": urls, **store}))
    tap.sync()
    return tap


@pytest.fixture
def relay(etcd):
    """It stands before a lone member."""
    return etcd.relay(etcd.up().members[0].address)


def is_watch_event(request, upward):
    return b"/v3/watch" in request and not upward


def test_prefixes_are_apart_and_a_barrier_writes_nothing(cluster, etcd, monkeypatch):
    [member] = etcd.up().members
    monkeypatch.setenv("http_proxy", f"http://{member.peer_address}")
    monkeypatch.setenv("no_proxy", "")
    a = connect(cluster, etcd.urls)
    b = connect(cluster, etcd.urls, prefix="meshplane2/")
    a.commit(put={"k": "a"})
    b.commit(expect={"k": 0}, put={"k": "b"})
    for outside in ("meshplane", "meshplane.", "meshplane0"):
        member.put(outside, "not ours")
    for key, value in [(b"", "x"), (b"\xff", "x"), (b"a\0b", "x"), (b"binary", b"\xff\0")]:
        member.put(b"meshplane/" + key, value)
        assert b.attempt().seen == {"k": "b"}

    assert a.attempt().seen == {"k": "a", "binary": ""}
    revision = member.put("elsewhere", "")
    assert a.attempt(expect={"k": 0}, put={"k": "c"}).code == "ECANCELED"
    assert a.commit(delete=["absent"]) == a.commit() == member.revision == revision
    [pair] = member.call("kv/range", key=encoded("meshplane/k"))["kvs"]
    assert pair["value"] == encoded("a")


@pytest.mark.parametrize("change", [{"put": {"k": "2"}}, {"delete": ["k"]}], ids=["put", "delete"])
def test_answers_wait_for_a_watch_that_lags(cluster, etcd, relay, change):
    slow = connect(cluster, [f"http://{relay.address}"])
    other = connect(cluster, etcd.urls)
    first = slow.commit(put={"k": "1"})
    relay.hold(is_watch_event)
    other.commit(**change)
    etcd.members[0].put("elsewhere", "")

    surveys = relay.count(b"min_mod_revision")
    sent = [slow.send(COMMIT, parts) for parts in (transaction(), transaction(expect={"k": first}))]
    wait_for(lambda: relay.count(b"min_mod_revision") > surveys, "a survey")
    assert slow.answer(slow.send(COMMIT, transaction(), timeout_ms=100)).code == "ETIMEDOUT"
    relay.hold()
    answers = [slow.answer(number) for number in sent]
    assert [answer.code for answer in answers] == [None, "ECANCELED"]
    assert all(answer.seen == other.values for answer in answers)


def test_a_watch_that_has_stalled_is_replaced(cluster, etcd, relay):
    tap = connect(cluster, [f"http://{relay.address}"])
    relay.hold(lambda *exchange: is_watch_event(*exchange) and relay.count(b"/v3/watch") == 1)
    assert tap.attempt(put={"k": "1"}).seen == {"k": "1"}
    assert "its watch has stalled" in tap.node.log


def test_a_write_whose_answer_is_lost_is_not_sent_again(cluster, etcd, relay):
    tap = connect(cluster, [f"http://{relay.address.replace('127.0.0.1', 'localhost')}/"])
    relay.cut(lambda request, upward: b"/v3/kv/txn" in request and not upward)
    answer = tap.attempt(put={"k": "1"})
    assert answer.code == "ENOTCONN" and "may or may not" in answer.text
    assert tap.sync() == {"k": "1"}
    assert relay.count(b"/v3/kv/txn") == 1


def test_requests_are_bounded(cluster, etcd, relay):
    tap = connect(cluster, [f"http://{relay.address}"])
    relay.hold(lambda request, upward: b"/v3/kv/txn" in request)
    sent = [tap.send(COMMIT, transaction(expect={"k": 0})) for _ in range(4097)]
    refused = tap.answer(sent[-1])
    assert refused.code == "EBUSY" and not refused.at_once
    assert wait_for(lambda: relay.count(b"/v3/kv/txn"), "a request") <= 4


def test_compaction_during_an_outage(cluster, etcd, relay):
    [member] = etcd.members
    tap = connect(cluster, [f"http://{relay.address}"])
    other = connect(cluster, etcd.urls)
    other.commit(put={"kept": "1", "a": "1", "b": "1", "c": "1"})

    # Compacting to the very next revision drops its delete, and yet allows a watch from there.
    for changes in ([{"delete": ["a"]}], [{"delete": ["b"]}, {"put": {"c": "2"}}]):
        tap.sync()
        tap.node.process.freeze()
        relay.cut(is_watch_event)
        revision = [other.commit(**change) for change in changes][-1]
        member.call("kv/compaction", revision=revision, physical=True)
        wait_for(lambda: relay.cuts_made, "the watch to be cut")
        relay.cut()
        tap.node.process.signal(signal.SIGCONT)
        tap.wait_for(lambda: tap.values == other.values, "the changes to come unasked")


def test_a_revision_larger_than_a_message_is_still_one_step(cluster, etcd):
    [member] = etcd.up(1, "--max-request-bytes", 65536).members
    tap = connect(cluster, etcd.urls)
    batches = [{f"{n}/{k}".ljust(250): "" for k in range(128)} for n in range(24)]
    for number in [tap.send(COMMIT, transaction(put=batch)) for batch in batches]:
        assert not tap.answer(number).code
    member.call("kv/deleterange", key=encoded("meshplane/"), range_end=encoded("meshplane0"))
    assert tap.sync() == {}
    assert len(tap.steps[-1]) == 24 * 128


@pytest.mark.parametrize("fault", ["kill", "hang", "cut_off"])
def test_the_leader_fails_while_it_is_the_member_in_use(cluster, etcd, fault):
    leader = etcd.up(3, relayed=fault == "cut_off").leader()
    others = [member for member in etcd.members if member is not leader]
    gates = [etcd.relay(member.address) for member in others]
    for gate in gates:
        gate.cut(lambda request, upward: True)
    tap = connect(cluster, [leader.url, *(f"http://{gate.address}" for gate in gates)])
    writer = connect(cluster, [member.url for member in others])
    tap.commit(put={"count": "0"})
    for gate in gates:
        gate.cut()

    getattr(etcd, fault)(leader)
    start = time.monotonic()
    wait_for(lambda: f"leaving etcd at {leader.url}" in tap.node.log, "the member to be left")
    assert time.monotonic() - start < 10

    def increment(client):
        count = int(client.sync()["count"])
        client.attempt(expect={"count": client.revisions["count"]}, put={"count": str(count + 1)})
        return count

    wait_for(lambda: increment(writer) >= 3, "writes through another member")
    tap.wait_for(lambda: int(tap.values["count"]) >= 3, "the watch to go on")
    wait_for(lambda: increment(tap) >= 6, "writes to go on")
    assert tap.sync() == writer.sync()

    if fault == "kill":
        etcd.kill(others[0])
        assert leader.url in tap.wait_outage()
        etcd.start()
        assert tap.sync() == writer.sync()


def test_an_etcd_that_has_lost_its_data_is_refused(cluster, etcd):
    tap = connect(cluster, etcd.up().urls)
    tap.commit(put={"k": "1"})
    etcd.kill()
    assert "Connection refused" in tap.wait_outage()
    shutil.rmtree(etcd.folder / "e1")
    etcd.start()
    tap.wait_for(lambda: "has lost changes" in tap.outage, "the refusal")
    assert tap.values == {"k": "1"} and tap.attempt().code == "ENOTCONN"


def test_a_full_etcd_says_so_and_can_still_be_read(cluster, etcd):
    tap = connect(cluster, etcd.up(1, "--quota-backend-bytes", 200_000).urls)
    full = wait_for(lambda: (answer := tap.attempt(put={"k": "v" * 100_000})).code and answer,
                    "the quota")
    assert full.code == "ENOSPC" and "--quota-backend-bytes" in full.text
    assert "k" in tap.sync()


def test_tls_with_client_certificates(cluster, etcd, processes, tmp_path):
    ours, theirs = (Authority(processes, tmp_path / name) for name in ("ours", "theirs"))
    cert, key = ours.issue("server")
    etcd.up(1, "--cert-file", cert, "--key-file", key, "--client-cert-auth", "--trusted-ca-file",
            ours.cert, scheme="https")

    def files(authority, holder=()):
        return {"ca_file": authority.cert, **dict(zip(("cert_file", "key_file"), holder))}

    holder = ours.issue("client")
    tap = connect(cluster, etcd.urls, **files(ours, holder))
    assert tap.attempt(put={"k": "1"}).seen == {"k": "1"}

    for store, problem in [
        (files(theirs, holder), "check the URL and 'ca_file'"),
        (files(ours), "check 'cert_file' and 'key_file'"),
        (files(ours, theirs.issue("client")), "check 'cert_file' and 'key_file'"),
        (files(ours, (holder[0], key)), "check 'cert_file' and 'key_file'"),
        (files(ours, (holder[0], tmp_path / "missing")), "cannot read"),
    ]:
        [node] = cluster.add(store={"etcd": etcd.urls, **store})
        assert problem in node.fail_to_start()


def test_a_wrong_store_table_is_explained(cluster):
    [node] = cluster.add()
    plain, secure = "http://127.0.0.1:1", "https://127.0.0.1:1"
    for store, problem in [
        ({"etcd": [plain], "path": "store.db"}, "exactly one of"),
        ({"etcd": []}, "exactly one of"),
        ({"etcd": ["127.0.0.1:1"]}, "not an etcd client URL"),
        ({"etcd": [f"{plain}/v3"]}, "not an etcd client URL"),
        ({"etcd": ["http://ann:secret@127.0.0.1:1"]}, "no user or password"),
        ({"etcd": [plain, secure]}, "mixes"),
        ({"etcd": [secure]}, "needs a 'ca_file'"),
        ({"etcd": [plain], "ca_file": "ca"}, "'ca_file' is only for"),
        ({"etcd": [secure], "ca_file": "ca", "cert_file": "c"}, "needs a 'key_file'"),
        ({"etcd": [plain], "prefix": "mesh"}, "must end with '/'"),
        ({"path": "store.db", "prefix": "mesh/"}, "'prefix' is only for"),
    ]:
        node.config["store"] = store
        assert problem in node.fail_to_start()
