"""`meshctl state`, and the limit on a daemon's managed state."""

import pytest

from harness.storage import PATIENT, counts_of, entries, noisy_events, shared_cluster, tally_of
from harness.streams import numbered, words

ONCE = "0x0100000000000000"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with shared_cluster(tmp_path_factory) as cluster:
        cluster.up(2, cluster=PATIENT)
        yield cluster


@pytest.fixture
def client(shared):
    return shared.operator


@pytest.mark.parametrize("count", [0, 1, 512, 513, 5000])
def test_a_listing_has_every_key_once_however_many_pages_it_takes(client, count):
    events = numbered(count) + numbered(count // 2)
    client.spawn(f"paged{count}", "tally", "n2")
    client.publish(f"paged{count}", events)

    assert tally_of(client, f"paged{count}") == counts_of(events)


def test_the_state_is_the_same_after_a_move(client):
    client.spawn("moved", "tally", "n2")
    client.publish("moved", words(5000))
    client.migrate("moved", "n1")

    assert tally_of(client, "moved") == counts_of(words(5000))


def test_long_keys_are_cut_short_in_a_listing_and_can_be_looked_up(client):
    events = noisy_events(600, "long")
    client.spawn("long", "tally", "n2")
    client.publish("long", events)

    assert tally_of(client, "long") == counts_of(events)
    assert {entry["key_bytes"] for entry in entries(client, "long")} == {1000}
    assert f"0x{events[0][:256].hex()}... {ONCE}\n" in client.run("state", "long").output.decode()
    assert client.run("state", "long", "0x" + events[0].hex()).output.decode() == ONCE + "\n"


def test_any_key_is_shown_as_plain_text_that_finds_it_again(client):
    odd = [b"", b"two words", b"\x1b]0;title\x07\x1b[2J", b"\0\xff\xfe", b"\xc2\x9b31m", b"0x41",
           b"0x", b"\r", b"\x7f"]
    client.spawn("odd", "tally", "n2")
    client.publish("odd", odd + [b"plain", b"A"])

    keys = ["0x" + key.hex() for key in odd] + ["plain", "A"]
    listing = client.run("state", "odd").output.decode("ascii")
    assert sorted(listing.split("\n")[:-1]) == sorted(f"{key} {ONCE}" for key in keys)
    for key in keys + ["two words"]:
        assert client.json("state", "odd", key) == {"value_hex": ONCE[2:], "value_bytes": 8}


def test_what_cannot_be_read_is_refused_with_the_reason(shared, client):
    client.spawn("managed", "tally", "n2")
    client.spawn("opaque", "counter", "n2")
    client.publish("opaque", [b"one"])

    assert client.refused("state", "managed", "absent") == (
        "not_found: the managed state of 'managed' has no such key")
    assert "not_found: there is no daemon named 'nobody'" in client.refused("state", "nobody")
    for key in ([], ["count"]):
        assert "unsupported: 'opaque' has no managed state" in client.refused(
            "state", "opaque", *key)
    assert "forbidden" in shared.client("client").refused("state", "managed")


def test_at_its_memory_limit_a_daemon_takes_no_new_key_wherever_it_runs(client):
    events = numbered(100, width=8)
    fitting = 4096 // (8 + 8 + 48)  # the key, the value, and MESH_STATE_ENTRY_COST
    client.spawn("tight", "tally", "n2", "--memory", 4096)
    client.publish("tight", events)
    assert tally_of(client, "tight") == counts_of(events[:fitting])

    client.migrate("tight", "n1")
    client.publish("tight", events)

    assert tally_of(client, "tight") == counts_of(2 * events[:fitting])
    assert client.stat("tight", "errors") == 2 * (len(events) - fitting)
    assert "--memory" in client.run("spawn", "tiny", "--kind", "tally", "--memory", 1,
                                    status=2).errors
