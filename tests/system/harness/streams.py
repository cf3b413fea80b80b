"""Streams of events, the outputs that they must give, and moving a daemon under them."""

import collections
import functools
import json
import random


@functools.cache
def words(count):
    """The same words in every run. Some come often, and many come once."""
    chance = random.Random(count).random
    return [b"w%x" % int(100_000 ** chance()) for _ in range(count)]


def numbered(count, prefix=b"", width=0):
    return [prefix + b"%0*d" % (width, number) for number in range(count)]


def counted(count):
    """What `counter` gives."""
    return [b"count=%d" % number for number in range(1, count + 1)]


def tallied(events):
    """What `tally` gives."""
    seen = collections.defaultdict(int)
    outputs = []
    for event in events:
        seen[event] += 1
        outputs.append(b"%d %s" % (seen[event], event))
    return outputs


def assert_same(actual, expected):
    """Like ==, with a report that stays short and quick for long lists."""
    if actual != expected:
        for index, (got, wanted) in enumerate(zip(actual, expected)):
            assert got[:200] == wanted[:200], f"at line {index + 1}"
            if got != wanted:
                raise AssertionError(f"line {index + 1} differs after its first 200 bytes")
        raise AssertionError(f"{len(actual)} lines came in place of {len(expected)}")


def _move_under(client, publisher, events, move):
    """Sends a part of what is left every millisecond, so the events last as long as the move."""
    process = client.start("migrate", *move, "--json")
    sent = 0
    while not process.has_ended(within=0.001):
        piece = events[sent:min(sent + 1 + (len(events) - sent) // 200, len(events) - 1)]
        publisher.send(piece)
        sent += len(piece)
    publisher.send(events[sent:])
    return json.loads(process.wait().output)


def stream_across_moves(client, name, events, moves):
    """
    Publishes the events to `name` as one producer, with the moves spread evenly over them. A move
    is the arguments of `meshctl migrate`. It starts once its share of the events has begun to take
    effect, and the last event of that share is sent only after it has ended.
    """
    before = client.stat(name, "events")
    publisher = client.publisher(name)
    share = len(events) // len(moves)
    reports = []
    for number, move in enumerate(moves):
        start = number * share
        middle = start + share // 4
        publisher.send(events[start:middle])
        client.wait_stat(name, "events", before + start + 1)
        reports.append(_move_under(client, publisher, events[middle:start + share], move))
    publisher.send(events[publisher.sent:])
    publisher.finish()
    return reports


def check_million_events(cluster, seats):
    """Compares a run of `tally` that moves ten times, round the (node, worker) seats, with none."""
    client = cluster.operator
    events = words(1_000_000)
    route = [seats[number % len(seats)] for number in range(11)]
    subscribers = {}
    for name in ("still", "moving"):
        client.spawn(name, "tally", route[0][0], "--worker", route[0][1])
        subscribers[name] = client.subscriber(name, "--lossless", "--count", len(events))

    client.publish("still", events)
    moves = [("moving", "--to", node, "--worker", worker) for node, worker in route[1:]]
    reports = stream_across_moves(client, "moving", events, moves)

    assert [(report["to"], report["worker"]) for report in reports] == route[1:]
    assert [report["epoch"] for report in reports] == list(range(2, 12))
    expected = subscribers["still"].finish()
    assert_same(expected, tallied(events))
    assert_same(subscribers["moving"].finish(), expected)
    assert client.stat("moving", "events") == len(events)
    assert cluster.total("flows_redirected") >= len(moves)
