"""A node on a DPDK port, mostly with the kernel's network stack as its neighbour."""

import signal

import pytest

from harness import frames
from harness.network import PORT
from harness.streams import assert_same, counted, numbered
from harness.waiting import wait_for

NODE = "198.18.0.1"
STRANGER = "198.18.0.77"


def ping(host, size=56):
    host.run("ping", "-n", "-c", 1, "-w", 60, "-M", "do", "-s", size, NODE)


def check_serving(client, *flags):
    client.spawn("count", "counter", "n1", *flags)
    client.publish("count", numbered(1000))
    assert client.tail("count", 1000) == counted(1000)


@pytest.mark.parametrize("mtu", [1500, 9000])
def test_the_kernel_pings_and_talks_to_a_dpdk_port(network, cluster, mtu):
    cluster.add(workers=2)
    network.attach(cluster, mtu)
    client = cluster.start()

    ping(network.client)
    ping(network.client, size=mtu - 28)
    check_serving(client, "--worker", 1)

    counters = client.counters("n1")
    assert counters["icmp_echoes"] >= 2
    assert counters["arp_replies"] >= 1


def test_another_subnet_is_reached_through_the_gateway(network, cluster):
    cluster.add(workers=2)
    network.attach(cluster, gateway="198.18.0.254")
    far = network.behind_gateway()
    cluster.client_prefix = far.prefix
    client = cluster.start()

    ping(far)
    check_serving(client, "--worker", 1)
    assert client.sessions("n1", "operator")[0]["address"].startswith("198.19.0.1:")


def test_without_a_gateway_another_subnet_has_no_route(network, cluster):
    cluster.add()
    network.attach(cluster)
    far = network.behind_gateway()
    client = cluster.start()
    cluster.client_prefix = far.prefix

    assert "no node answers" in cluster.client(connect_ms=200).refused("ls")
    client.wait_counter("n1", "drop_no_route")


def junk():
    """A frame for each counter."""
    def ip(body, to=NODE, source=STRANGER, protocol=frames.UDP, **options):
        return frames.ethernet(frames.IPV4, frames.ipv4(source, to, protocol, body, **options))

    datagram = frames.udp(5000, PORT, bytes(100))
    whole = ip(datagram)
    return {
        "drop_vlan": frames.ethernet(frames.IPV4, whole[14:], vlan=7),
        "drop_ipv6": frames.ethernet(frames.IPV6,
                                     frames.ipv6("fd00::1", "fd00::2", frames.UDP, datagram)),
        "drop_fragment": ip(datagram, fragment=0x2000),
        "drop_truncated": whole[:-30],
        "drop_ethertype": frames.ethernet(frames.LLDP, bytes(50)),
        "drop_foreign_mac": frames.ethernet(frames.IPV4, whole[14:], to=b"\x02\0\0\0\0\x02"),
        "drop_foreign_ip": ip(frames.udp(68, 67, bytes(300)), "255.255.255.255", "0.0.0.0"),
        "drop_address_conflict": ip(datagram, source=NODE),
        "drop_arp_invalid": frames.ethernet(frames.ARP, bytes(46)),
        "drop_ip_header": whole[:14] + b"\x41" + whole[15:],
        "drop_ip_checksum": whole[:22] + b"\x01" + whole[23:],
        "drop_ip_protocol": ip(frames.tcp(5000, PORT, b""), protocol=frames.TCP),
        "drop_icmp": ip(b"\x0d" + bytes(19), protocol=frames.ICMP),
        "drop_udp_length": ip(datagram[:-1]),
        "drop_udp_port": ip(frames.udp(5000, PORT + 2, bytes(100))),
        "drop_version": whole,
        "drop_malformed": ip(frames.udp(5000, PORT + 1, b"\x01")),
    }


def check_counted(client, reasons, times):
    def drops():
        counters = client.counters("n1")
        return {reason: counters[reason] for reason in reasons}

    wait_for(lambda: min(drops().values()) >= times, "all junk to be counted")
    assert drops() == dict.fromkeys(reasons, times)


def test_junk_frames_are_counted_by_reason(cluster, tmp_path):
    [node] = cluster.add(workers=2)
    capture = frames.write_capture(tmp_path / "junk.pcap", 3 * list(junk().values()))
    node.eal += ["--vdev", f"net_pcap0,rx_pcap={capture},tx_pcap={tmp_path / 'sent.pcap'}"]
    node.config["port"].insert(0, {"device": "net_pcap0", "address": f"{NODE}:{PORT}",
                                   "network": "capture"})
    client = cluster.start()
    check_counted(client, junk(), 3)
    check_serving(client)


def test_an_af_packet_port_goes_on_after_junk_frames(network, cluster):
    cluster.add(workers=2)
    network.attach(cluster)
    client = cluster.start()

    with network.client.raw_socket() as raw:
        for frame in 3 * list(junk().values()):
            raw.send(frame)

    # The driver has the kernel collect fragments, and the client's kernel sends ICMP of its own.
    check_counted(client, junk().keys() - {"drop_fragment", "drop_icmp"}, 3)
    ping(network.client)
    check_serving(client)


@pytest.mark.parametrize("limit", [1500, 4000])
def test_a_path_that_starts_dropping_large_packets_shrinks_and_warns(network, cluster, limit):
    [node] = cluster.add()
    network.attach(cluster, 9000)
    client = cluster.start()
    client.spawn("echo", "echo")
    events = []
    subscriber = client.subscriber("echo", "--lossless")
    publisher = client.publisher("echo")

    def packet_size():
        return max(session["packet_size"] for session in client.sessions("n1", "operator"))

    def echo(batch):
        events.extend(batch)
        publisher.send(batch)
        wait_for(lambda: subscriber.process.output.count(b"\n") == len(events), "the outputs")

    def warns_after_more():
        echo(numbered(100, b"%d " % len(events), width=20_000))
        return "drops packets of 8192 bytes" in node.log

    echo(numbered(100, width=20_000))
    assert packet_size() == 8192

    network.drop_larger_than(limit)
    # The search takes some 40 round trips, and goes on only while there are full packets to send.
    wait_for(warns_after_more, "the warning")
    assert limit - 28 - 16 <= packet_size() <= limit - 28
    assert client.counters("n1")["path_shrinks"] >= 1

    echo([b"last"])
    publisher.finish()
    subscriber.process.signal(signal.SIGTERM)
    assert_same(subscriber.finish(), events)
