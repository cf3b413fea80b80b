"""The example kinds, and what the runtime offers a kind."""

import collections
import errno
import random
import time

import pytest

from harness import frames
from harness.streams import counted, numbered, tallied
from harness.waiting import wait_for


def test_counter_counts_across_producers_and_moves(cluster):
    client = cluster.up(2)
    client.spawn("count", "counter")
    client.publish("count", [b"a", b"", b"c"])
    client.migrate("count", "n2")
    client.publish("count", [b"d"])
    assert client.tail("count", 4) == counted(4)


def test_tally_tells_events_apart_by_every_byte(cluster):
    client = cluster.up(2)
    events = [b"a", b"a\r", b"", b"a\0", b"\xff\xfe", "\ufeffé".encode(), b"a b", b"x" * 70_000]
    client.spawn("words", "tally")
    client.publish("words", events)
    client.migrate("words", "n2")
    client.publish("words", events)
    assert client.tail("words", 2 * len(events)) == tallied(2 * events)


def test_a_full_tally_goes_on_counting_the_keys_that_it_has(cluster):
    client = cluster.up()
    events = numbered(3000, width=1000)
    client.spawn("words", "tally", "n1", "--memory", 1 << 20)
    client.publish("words", events + events[:1])

    stats = client.show("words")["stats"]
    assert 0 < stats["errors"] == 3001 - stats["outputs"]
    assert client.tail("words", stats["outputs"])[-1] == b"2 " + events[0]


def test_window_keeps_its_setting_timer_and_count_across_a_move(cluster):
    client = cluster.up(2)
    client.spawn("slow", "window", interval_ms=86_400_000)
    client.spawn("quick", "window", interval_ms=1500)
    client.publish("slow", numbered(2))
    client.migrate("slow", "n2")

    for count, to in ((5, "n2"), (3, "n1")):
        subscriber = client.subscriber("quick", "--from", "next", "--count", 1)
        opened = time.monotonic()
        client.publish("quick", numbered(count))
        client.migrate("quick", to)
        assert subscriber.finish() == [b"events=%d" % count]
        assert time.monotonic() - opened >= 1.5

    assert client.stat("quick", "timers_fired") == 2
    assert client.stat("slow", "timers_fired") == 0


def test_a_kind_may_refuse_its_settings(cluster):
    client = cluster.up()
    error = client.refused("spawn", "w", "--kind", "window", "--set", "interval_ms=soon")
    assert "interval_ms takes a whole number" in error
    assert client.json("ls") == []
    client.spawn("w", "window")


def mixed_traffic(count):
    chance = random.Random(1)
    for _ in range(count):
        protocol, transport = chance.choice([(frames.TCP, frames.tcp), (frames.UDP, frames.udp)])
        body = transport(chance.randrange(40000, 40003), chance.randrange(50000, 50002),
                         bytes(chance.randrange(1400)))
        one, other = chance.sample("123", 2)
        vlan = chance.choice([None, None, 12])
        four = (f"192.0.2.{one}", f"192.0.2.{other}")
        yield chance.choice([
            frames.ethernet(frames.IPV4, frames.ipv4(*four, protocol, body), vlan),
            frames.ethernet(frames.IPV4, frames.ipv4(*four, protocol, body, options=b"\1" * 8)),
            frames.ethernet(frames.IPV4, frames.ipv4(*four, protocol, body, fragment=185)),
            frames.ethernet(frames.IPV4, frames.ipv4(*four, frames.ICMP, b"\x08" + bytes(15))),
            frames.ethernet(frames.IPV6, frames.ipv6(f"2001:db8::{one}", f"2001:db8::{other}",
                                                     protocol, body), vlan),
            frames.ethernet(frames.LLDP, bytes(50)),
        ])


def flows_by_tshark(processes, capture):
    """What flowmeter must give, from tshark's dissection of each frame."""
    columns = [("ip.proto", "ipv6.nxt"), ("ip.src", "ipv6.src"), ("tcp.srcport", "udp.srcport"),
               ("ip.dst", "ipv6.dst"), ("tcp.dstport", "udp.dstport")]
    fields = [field for column in columns for field in column] + ["frame.len"]
    table = processes.run("tshark", "-n", "-r", capture, "-o", "ip.defragment:false",
                          "-Y", "ip or ipv6", "-T", "fields", *(f"-e{field}" for field in fields))
    packets, sizes = collections.Counter(), collections.Counter()
    for line in table.output.decode().splitlines():
        row = dict(zip(fields, line.split("\t")))
        flow = " ".join(row[one] or row[other] or "0" for one, other in columns)
        packets[flow] += 1
        sizes[flow] += int(row["frame.len"])
        yield f"{flow} packets={packets[flow]} bytes={sizes[flow]}".encode()


def test_flowmeter_agrees_with_tshark_across_a_move(cluster, processes, tmp_path):
    client = cluster.up(2)
    traffic = list(mixed_traffic(4000))
    whole = frames.write_capture(tmp_path / "whole.pcap", traffic)
    expected = list(flows_by_tshark(processes, whole))
    assert len(expected) > 3000

    client.spawn("flows", "flowmeter")
    first = frames.write_capture(tmp_path / "first.pcap", traffic[:2000])
    second = frames.write_capture(tmp_path / "second.pcap", traffic[2000:])
    processes.run("editcap", "-F", "pcapng", second, tmp_path / "second.pcapng")
    client.run("publish", "flows", "--pcap", first)
    client.migrate("flows", "n2")
    client.run("publish", "flows", "--pcap", input=(tmp_path / "second.pcapng").read_bytes())

    assert client.show("flows")["seq"] == len(expected)
    assert client.tail("flows", len(expected)) == expected


def test_a_capture_that_is_cut_short_is_delivered_up_to_the_cut(cluster, tmp_path):
    client = cluster.up()
    client.spawn("flows", "flowmeter")
    capture = frames.write_capture(tmp_path / "cut.pcap", mixed_traffic(10)).read_bytes()
    assert "acknowledged: 9" in client.refused("publish", "flows", "--pcap", input=capture[:-5])


def test_the_runtime_refuses_what_its_header_says(cluster):
    client = cluster.up()
    client.spawn("limits", "limits", "n1", "--ring", 32 << 20)
    client.publish("limits", [b"", b"flood"])

    outputs = client.tail("limits", 5 + 15 + 1)
    assert [len(output) for output in outputs[5:-1]] == 15 * [(1 << 20) + 4096]
    assert dict(output.decode().split("=") for output in outputs[:5] + outputs[-1:]) == {
        "emit_in_create": str(-errno.EPERM),
        "oversized": str(-errno.EMSGSIZE),
        "overflowing_parts": str(-errno.EMSGSIZE),
        "save_in_process": str(-errno.EPERM),
        "timer_without_handler": str(-errno.EINVAL),
        "flood": str(-errno.ENOBUFS),
    }


def test_an_event_that_fails_is_counted_logged_and_consumed(cluster):
    client = cluster.up()
    client.spawn("repeat", "repeat")
    client.publish("repeat", [b"a1", b"no digit", b"b2"])
    assert client.tail("repeat", 3) == [b"a1", b"b2", b"b2"]
    assert client.stat("repeat", "errors") == 1
    wait_for(lambda: "does not end in a digit" in cluster["n1"].log, "the log line")


@pytest.mark.parametrize("tag, lacking", [("zone.a", "gpu"), ("gpu", "zone.a")])
def test_a_kind_does_not_spawn_without_its_requirements(cluster, tag, lacking):
    client = cluster.up(tags=[tag])
    assert f"'{lacking}'" in client.refused("spawn", "p", "--kind", "picky")
