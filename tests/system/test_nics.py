"""What an operator meets with a NIC: the example configs, VLANs, checksums, NUMA and links."""

import os
import re
import socket
import struct
import tomllib

import pytest

from harness import frames
from harness.build import EXAMPLE_KINDS, MESHPLANE, SOURCE, TEST_KINDS
from harness.network import PORT, Namespace
from harness.streams import assert_same, counted, numbered
from harness.waiting import wait_for

EXAMPLES = SOURCE / "configs" / "nics"
NODE = "198.18.0.1"
STRANGER = "198.18.0.77"
INGEST = 8125
SOL_PACKET, PACKET_AUXDATA = 263, 8


def example(name):
    return (EXAMPLES / name).read_text().replace("/usr/lib/meshplane", str(EXAMPLE_KINDS))


def with_mounts(script):
    """A prefix that runs a command under mounts of its own."""
    return ["unshare", "--mount", "sh", "-ec", f'{script}; exec "$@"', "sh"]


def heard(raw, ethertype, about=None):
    """The VLAN and the body of the node's next such frame, or its next ARP `about` an address."""
    raw.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    while True:
        frame, [(_, _, extra)], _, sender = raw.recvmsg(10_000, 100)
        source = frame[28:32] if ethertype == frames.ARP else frame[26:30]
        if sender[1] == ethertype and source == socket.inet_aton(NODE) and (
                not about or frame[38:42] == socket.inet_aton(about)):
            return struct.unpack_from("H", extra, 16)[0], frame[14:]  # the kernel took the tag out


def datagram(body, intact=True):
    """For the ingest, with a UDP checksum."""
    plain = frames.udp(5000, INGEST, body)
    pseudo = socket.inet_aton(STRANGER) + socket.inet_aton(NODE) + b"\0\x11" + plain[4:6]
    checksum = frames._checksum(pseudo + plain + bytes(len(plain) % 2)) ^ (not intact)
    return frames.ethernet(frames.IPV4, frames.ipv4(
        STRANGER, NODE, frames.UDP, plain[:6] + struct.pack(">H", checksum) + body))


@pytest.mark.parametrize("name", ["vfio-pci.toml", "mlx5.toml", "af-xdp.toml", "cloud.toml"])
def test_an_example_is_valid_with_and_without_its_commented_keys(cluster, processes, name):
    cluster.keys.issue("n1", "node")
    path = cluster.folder / name
    for text in (example(name), re.sub(r"(?m)^#(\w+ = )", r"\1", example(name))):
        path.write_text(text)
        assert b"is valid" in processes.run(MESHPLANE, "--check", "--config", path).output


def on_af_xdp(cluster, processes, queues=1):
    """The example's node, with the example's EAL arguments, and the far end of its veth pair."""
    [node] = cluster.add(workers=2)
    near, far = Namespace(processes), Namespace(processes)
    sizes = f"numrxqueues {queues} numtxqueues {queues}"
    near.ip(f"link add eth1 {sizes} type veth peer name eth0 {sizes} netns {far.pid}",
            "link set eth1 up")
    far.ip("address add 192.0.2.100/24 dev eth0", "link set eth0 up")
    command = re.search(r"#   meshplane -l \S+ (.*?) \\\n", example("af-xdp.toml"))[1]
    node.eal = node.eal[:2] + command.replace("--no-pci", "").split()
    # libxdp pins its programs, and the machine must not be left with them.
    node.prefix = near.prefix + with_mounts("mount -t bpf none /sys/fs/bpf")
    node.config |= tomllib.loads(example("af-xdp.toml").replace('"n1.key"', '"../n1.key"'))
    node.config["plugins"].append(TEST_KINDS)
    cluster.client_prefix = far.prefix
    return node, far


LEAKY_DRIVER = pytest.mark.unsanitized(
    reason="DPDK's AF_XDP driver never frees its umem. test_ports.py runs the rest on af_packet")


@LEAKY_DRIVER
def test_the_af_xdp_example_runs(network, cluster, processes):
    node, far = on_af_xdp(cluster, processes)
    node.start()
    client = cluster.client(seeds=["192.0.2.1:7400"])
    events = numbered(6000, width=1400)  # more frames than a queue has buffers

    far.run("ping", "-n", "-c", 1, "-w", 60, "-M", "do", "-s", 1472, "192.0.2.1")
    client.spawn("echo", "echo", "n1", "--worker", 1)
    client.publish("echo", events)
    assert_same(client.tail("echo", len(events)), events)
    assert "queues for 1 of 2 workers" in node.log and "warning" not in node.log

    far.ip("link set eth0 down")
    wait_for(lambda: "the link of net_af_xdp0 is down" in node.log, "the loss")
    far.ip("link set eth0 up")
    assert client.wait_counter("n1", "link_losses") == 1

    # The killed node leaves its XDP program on the interface.
    node.kill()
    node.start()
    assert [daemon["name"] for daemon in client.json("ls")] == ["echo"]


@LEAKY_DRIVER
def test_af_xdp_names_what_is_wrong_with_its_host(network, cluster, processes):
    node, _ = on_af_xdp(cluster, processes, queues=2)
    node.config["port"][0] |= {"vlan": 7, "mtu": 3000}
    node.start()

    assert "Run `ethtool -L eth1 combined 1`" in node.log
    assert "Run `ethtool -K eth1 rxvlan off`" in node.log
    assert "Run `ip link set eth1 mtu 3000`" in node.log
    node.stop()
    node.eal[-1] += ",start_queue=5"
    assert "Check that eth1 has queue_count queues" in node.fail_to_start()


def test_two_nodes_work_on_a_vlan_and_hear_no_other(network, cluster):
    cluster.add(2, workers=2)
    network.attach(cluster, vlan=7)
    cluster["n2"].config["store"] = {"seeds": [f"{NODE}:{PORT}"]}
    cluster["n1"].config["port"].append({"address": f"127.0.0.1:{PORT}"})
    cluster.client_prefix = cluster["n1"].prefix
    client = cluster.start()

    # Only n1 is in the client's reach, so the events go to n2 and back over edges.
    events = numbered(200, width=5000)
    for name, node in (("in", "n1"), ("far", "n2"), ("out", "n1")):
        client.spawn(name, "echo", node)
    client.run("connect", "in", "far")
    client.run("connect", "far", "out")
    client.publish("in", events)
    assert_same(client.tail("out", len(events)), events)
    assert max(session["packet_size"] for session in client.sessions("n1", "n2")) == 1472

    question = struct.pack(">HHBBH6s4s6s4s", 1, frames.IPV4, 6, 4, 1, b"\x02\0\0\0\0\x01",
                           socket.inet_aton(STRANGER), bytes(6), socket.inet_aton(NODE))
    ping = frames.ipv4(STRANGER, NODE, frames.ICMP, b"\x08\0\xf7\xff" + bytes(1476))
    with network.client.raw_socket(hears=True) as raw:
        for vlan in (None, 8, 7):
            raw.send(frames.ethernet(frames.ARP, question, vlan))
        vlan, answer = heard(raw, frames.ARP, about=STRANGER)
        assert vlan == 7 and answer[7] == 2
        for vlan in (None, 8, 7):
            raw.send(frames.ethernet(frames.IPV4, ping, vlan))
        vlan, echo = heard(raw, frames.IPV4)
        assert vlan == 7 and len(echo) == 1500
    assert client.wait_counter("n1", "drop_vlan", 4) == 4
    assert client.counters("n1")["icmp_echoes"] == 1


@pytest.mark.parametrize("port, words", [
    ({"vlan": 7}, "'vlan' needs a 'device'"),
    ({"vlan": 4095, "device": "net_null0"}, "must be from 1 to 4094"),
])
def test_a_wrong_vlan_is_refused(cluster, port, words):
    [node] = cluster.add()
    node.config["port"][0] |= port
    assert words in node.fail_to_start()


@pytest.mark.parametrize("offload", [True, False])
def test_checksums_are_offloaded_unless_that_is_off(network, cluster, processes, offload):
    """DPDK's tap driver states both offloads, and performs them in software."""
    [node] = cluster.add(ingest=[{"address": f"{NODE}:{INGEST}", "daemon": "echo"}])
    host = Namespace(processes)
    node.prefix = cluster.client_prefix = host.prefix
    node.eal += ["--vdev", "net_tap0,iface=eth0"]
    node.config["port"] = [{"device": "net_tap0", "address": f"{NODE}:{PORT}",
                            "rx_checksum_offload": offload, "tx_checksum_offload": offload}]
    node.start()
    # The driver gives both ends one Ethernet address.
    host.ip("link set eth0 address 02:00:00:00:00:64", "address add 198.18.0.100/24 dev eth0")
    client = cluster.client()
    assert ("checked by the NIC and written by the NIC" in node.log) == offload

    with host.raw_socket(hears=True) as raw:
        # The kernel would drop the answers if their checksums were wrong.
        client.spawn("echo", "echo")
        assert (heard(raw, frames.IPV4)[1][26:28] != bytes(2)) == offload
        raw.send(datagram(b"damaged", intact=False))
        raw.send(datagram(b"odd"))
        raw.send(datagram(b"even"))

    assert client.tail("echo", 2) == [b"odd", b"even"]
    assert client.counters("n1")["drop_udp_checksum"] == 1


def test_a_worker_far_from_its_nic_is_warned_of(network, cluster):
    [node] = cluster.add()
    network.attach(cluster)
    node.eal[1] = f"(0-1)@{min(os.sched_getaffinity(0))}"
    node.prefix = node.prefix + with_mounts(
        "mount -t tmpfs none /sys/class/net; mkdir -p /sys/class/net/eth0/device; "
        "echo 31 >/sys/class/net/eth0/device/numa_node")
    node.start()

    assert re.search(r"worker 0 is on NUMA node \d+ and net_af_packet0 is on node 31", node.log)


@pytest.mark.parametrize("end", ["cable", "interface"])
def test_no_event_is_lost_with_the_link(network, cluster, end):
    [node] = cluster.add(workers=2, transport={"timeout_ms": 90_000})
    network.attach(cluster)
    client = cluster.start()
    client.spawn("count", "counter", "n1", "--worker", 1)
    subscriber = client.subscriber("count", "--lossless", "--count", 3000)
    publisher = client.publisher("count")
    host, interface = (network.switch, "port1") if end == "cable" else (network.hosts["n1"], "eth0")
    publisher.send(numbered(1000))
    client.wait_stat("count", "events", 1)

    host.ip(f"link set {interface} down")
    wait_for(lambda: "the link of net_af_packet0 is down" in node.log, "the loss")
    before = network.client.sent_frames()
    publisher.send(numbered(1000))
    wait_for(lambda: network.client.sent_frames() > before + 3, "frames to be lost")
    with network.client.raw_socket(hears=True) as raw:
        host.ip(f"link set {interface} up")
        heard(raw, frames.ARP, about=NODE)  # the announcement
    publisher.send(numbered(1000))
    publisher.finish()

    assert subscriber.finish() == counted(3000)
    assert client.counters("n1")["link_losses"] == 1
    assert re.findall(r"the link of net_af_packet0 is (\w+)", node.log) == ["up", "down", "up"]
