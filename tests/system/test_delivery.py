"""Events from producers to a daemon, and its outputs to subscribers."""

import json
import random
import signal

import pytest

from harness.client import to_lines
from harness.streams import assert_same, counted, numbered, stream_across_moves
from harness.waiting import wait_for
from wire import chain

MIB = 1 << 20
SMALL_RING = ("--ring", 65536)


def test_events_of_every_size_arrive_whole(cluster):
    client = cluster.up(2, link="memif")
    sizes = [0, 1, 2, *range(1080, 1140), *range(8070, 8200), 65535, 65536, MIB - 1, MIB, 0, MIB]
    events = [random.Random(size).randbytes(size).replace(b"\n", b" ") for size in sizes]
    client.spawn("echo", "echo")
    client.publish("echo", events)
    client.migrate("echo", "n2")
    assert_same(client.tail("echo", len(events)), events)


def test_an_oversized_event_is_refused_after_those_before_it(cluster):
    client = cluster.up()
    client.spawn("count", "counter")
    error = client.refused("publish", "count", input=to_lines([b"a", b"b", bytes(MIB + 1), b"c"]))
    assert error.startswith("too_large: line 3 ")
    assert "events acknowledged: 2" in error
    assert client.stat("count", "events") == 2


def test_publish_takes_a_file_as_it_is(cluster, tmp_path):
    client = cluster.up()
    client.spawn("echo", "echo")
    (tmp_path / "text").write_bytes(b"\xef\xbb\xbfone\r\n\nno newline")
    assert client.run("publish", "echo", tmp_path / "text").output == b""
    assert client.json("publish", "echo", input=b"")["events"] == 0
    assert client.tail("echo", 3) == [b"\xef\xbb\xbfone\r", b"", b"no newline"]
    assert "cannot read" in client.refused("publish", "echo", tmp_path / "missing")


def test_publish_keeps_to_its_rate(cluster):
    client = cluster.up()
    client.spawn("count", "counter")
    report = client.json("publish", "count", "--rate", 500, input=to_lines(numbered(101)))
    assert report["duration_ms"] >= 200


def test_several_producers_each_keep_their_order_across_moves(cluster):
    client = cluster.up(2, workers=2)
    client.spawn("echo", "echo")
    streams = [numbered(30_000, b"%d:" % producer) for producer in range(5)]
    subscriber = client.subscriber("echo", "--lossless", "--count", 150_000)
    others = [client.start("publish", "echo", "--rate", 30_000, input=to_lines(events))
              for events in streams[1:]]

    stream_across_moves(client, "echo", streams[0], 3 * [("echo",)])

    for other in others:
        other.wait()
    outputs = subscriber.finish()
    for events in streams:
        assert_same([output for output in outputs if output[:2] == events[0][:2]], events)
    assert client.stat("echo", "events") == 150_000


def test_tail_starts_where_it_is_told(cluster):
    client = cluster.up()
    client.spawn("count", "counter")
    client.publish("count", numbered(10))
    assert client.tail("count", 3, "--from", 7) == counted(9)[6:]
    assert client.tail("count", 0) == []

    following = client.subscriber("count", "--from", "next", "--count", 1)
    later = client.subscriber("count", "--from", 14, "--count", 2)
    client.publish("count", numbered(2))
    client.publish("count", numbered(5))
    assert following.finish() == [b"count=11"]
    assert later.finish() == [b"count=14", b"count=15"]


def test_outputs_that_have_left_the_ring_are_a_gap(cluster):
    client = cluster.up()
    client.spawn("count", "counter", "n1", *SMALL_RING)
    client.publish("count", numbered(50_000))
    oldest = client.stat("count", "oldest_seq")
    assert oldest > 1

    assert client.tail("count", 1) == [b"count=%d" % oldest]
    tail = client.run("tail", "count", "--from", 1, "--count", 1)
    assert tail.output == b"count=%d\n" % oldest
    assert f"outputs 1 to {oldest - 1} " in tail.errors
    tail = client.run("tail", "count", "--from", 1, "--lossless", status=1)
    assert f"outputs 1 to {oldest - 1} " in tail.errors


def test_a_slow_subscriber_is_told_its_exact_gap_and_slows_nobody(cluster):
    client = cluster.up()
    client.spawn("echo", "echo", "n1", *SMALL_RING)
    events = numbered(20_000, width=500)
    slow = client.subscriber("echo", "--json", stalled=True)
    other = client.subscriber("echo", "--lossless", "--count", len(events))

    client.publish("echo", events)
    assert_same(other.finish(), events)

    expected, gaps = 1, 0
    with open(slow.process.popen.stdout.fileno(), closefd=False) as lines:
        while expected <= len(events):
            line = json.loads(lines.readline())
            if "gap" in line:
                assert line["gap"]["from"] == expected
                expected, gaps = line["gap"]["to"] + 1, gaps + 1
            else:
                assert (line["seq"], line["payload"].encode()) == (expected, events[expected - 1])
                expected += 1
    assert gaps > 0
    slow.process.signal(signal.SIGTERM).wait(0)


@pytest.mark.parametrize("move", [False, True])
def test_a_lossless_subscriber_holds_the_daemon_back_and_loses_nothing(cluster, move):
    client = cluster.up(2)
    client.spawn("echo", "echo", "n1", *SMALL_RING)
    events = numbered(20_000, width=500)
    slow = client.subscriber("echo", "--lossless", "--count", len(events), stalled=True)
    publish = client.start("publish", "echo", input=to_lines(events))

    client.wait_stat("echo", "held_back", 1)
    if move:
        client.migrate("echo", "n2")
        client.wait_stat("echo", "held_back", 1)
    assert client.stat("echo", "events") < len(events)
    assert not publish.has_ended()

    assert_same(slow.finish(), events)
    publish.wait()


def test_outputs_far_larger_than_their_events_wait_for_a_lossless_subscriber(cluster):
    client = cluster.up()
    client.spawn("repeat", "repeat", "n1", *SMALL_RING)
    events = [event + b"9" for event in numbered(2000, width=2000)]
    slow = client.subscriber("repeat", "--lossless", "--count", 9 * len(events), stalled=True)
    publish = client.start("publish", "repeat", input=to_lines(events))

    client.wait_stat("repeat", "held_back", 1)
    assert_same(slow.finish(), [event for event in events for _ in range(9)])
    publish.wait()


def test_a_lossless_subscriber_that_dies_lets_go_after_its_expiry(cluster):
    client = cluster.up(transport={"timeout_ms": 2000}, daemons={"reader_expiry_ms": 100})
    client.spawn("echo", "echo", "n1", *SMALL_RING)
    client.subscriber("echo", "--lossless").process.kill()
    client.publish("echo", numbered(20_000, width=500))
    assert client.stat("echo", "subscribers") == 0


@pytest.mark.parametrize("expiry_ms", [1, 600_000])
def test_a_producer_that_was_away_resumes_unless_its_position_has_expired(cluster, expiry_ms):
    client = cluster.up(transport={"timeout_ms": 2000}, daemons={"producer_expiry_ms": expiry_ms})
    client.spawn("echo", "echo")
    publisher = client.publisher("echo")
    publisher.send([b"before"])
    client.wait_stat("echo", "events", 1)

    publisher.process.freeze()
    wait_for(lambda: client.stat("echo", "producers_attached") == 0, "its session to end")
    publisher.send([b"after"])
    if expiry_ms == 1:
        client.wait_counter("n1", "producers_expired")
        publisher.process.signal(signal.SIGCONT)
        assert "has forgotten this producer" in publisher.close().wait(1).errors
        assert client.stat("echo", "events") == 1
    else:
        publisher.process.signal(signal.SIGCONT)
        publisher.finish()
        assert client.tail("echo", 2) == [b"before", b"after"]


def test_a_daemon_takes_no_more_producers_than_its_limit(cluster):
    client = cluster.up(daemons={"max_producers": 1})
    client.spawn("count", "counter")
    first = client.publisher("count")
    client.wait_stat("count", "producers", 1)
    assert client.refused("publish", "count", input=b"x\n").startswith("limit:")

    first.finish()
    wait_for(lambda: client.stat("count", "producers") == 0, "the producer to be forgotten")
    client.publish("count", [b"x"])


def test_stopping_a_daemon_ends_its_producers_and_subscribers(cluster):
    client = cluster.up()
    client.spawn("count", "counter")
    subscriber = client.subscriber("count")
    publisher = client.publisher("count")
    client.wait_stat("count", "producers", 1)

    client.run("stop", "count")
    client.spawn("count", "counter")
    publisher.send([b"late"])

    assert "'count' was stopped" in subscriber.process.wait(1).errors
    assert "'count' was stopped" in publisher.close().wait(1).errors
    assert client.stat("count", "events") == 0


def test_the_printed_links_follow_the_chain_rule_across_moves(cluster):
    client = cluster.up(2)
    upstream = int(client.spawn("upstream", "echo")["origin"], 16)
    origin = int(client.spawn("echo", "echo")["origin"], 16)
    events = numbered(3000) + [b"", b"\xff not UTF-8", b"long" * 5000]
    subscriber = client.subscriber("echo", "--json", "--count", len(events) + 1)

    stream_across_moves(client, "echo", events, 2 * [("echo",)])
    client.run("connect", "upstream", "echo")
    client.publish("upstream", [b"by the edge"])

    parent = chain.genesis_hash(origin)
    lines = map(json.loads, subscriber.finish())
    for sequence, (line, payload) in enumerate(zip(lines, events + [b"by the edge"]), 1):
        horizon = chain.horizon_bits(upstream) if sequence > len(events) else 0
        shown = {"payload_hex": payload.hex()} if b"\xff" in payload else {
            "payload": payload.decode()}
        assert line == {"seq": sequence, "origin": f"{origin:#018x}", "horizon": f"{horizon:#018x}",
                        "parent_hash": f"{parent:#018x}", **shown}
        parent = chain.link_hash(origin, horizon, sequence, parent, payload)
    assert sequence == len(events) + 1
