"""meshctl capture, as tshark reads it."""

import json
import signal
import socket
import stat
import time

from harness.build import SOURCE
from harness.node import loopback_address
from harness.streams import numbered
from harness.waiting import wait_for

FIELDS = ["frame.interface_name", "frame.packet_flags_direction", "frame.protocols", "frame.len",
          "frame.cap_len", "frame.time_epoch", "ip.checksum.status", "udp.dstport", "udp.payload"]


def capturing(client, path, *flags):
    process = client.start("capture", path, *flags)
    process.wait_for(lambda: "capturing on" in process.errors, "the capture")
    return process


def dissect(processes, path):
    output = processes.run(
        "tshark", "-n", "-r", path, "-X", f"lua_script:{SOURCE}/contrib/meshplane.lua",
        "-o", "ip.check_checksum:TRUE", "-T", "fields", *(f"-e{field}" for field in FIELDS)).output
    output = output.replace(b"meshplane:meshplane", b"meshplane")  # as a heuristic's match is shown
    return [dict(zip(FIELDS, line.split("\t"))) for line in output.decode().splitlines()]


def test_it_has_every_port_in_both_directions_but_not_its_own_packets(cluster, processes, tmp_path):
    ingest = loopback_address()
    cluster.add(2, workers=2)
    cluster.link_by_memif()
    cluster["n2"].config["ingest"] = [{"address": ingest, "daemon": "echo"}]
    client = cluster.start()
    cluster.wait_for_memif()
    client.spawn("echo", "echo", "n2", "--worker", 1)
    path, began = tmp_path / "n2.pcapng", time.time()

    path.write_bytes(bytes(1 << 20))
    path.chmod(0o644)
    capture = capturing(client, path, "--node", "n2", "--json")
    (tmp_path / "x").write_text("kept")
    assert "running another capture" in client.refused("capture", tmp_path / "x", "--node", "n2")
    client.publish("echo", numbered(50, prefix=b"secret", width=1000))
    host, port = ingest.split(":")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.sendto(b"in the clear", (host, int(port)))
    client.wait_stat("echo", "events", 51)
    client.migrate("echo", "n1")
    report = json.loads(capture.signal(signal.SIGINT).wait().output)

    packets = dissect(processes, path)
    assert report == {"node": "n2", "packets": len(packets), "missed": 0}
    assert {(packet["frame.interface_name"], int(packet["frame.packet_flags_direction"], 16),
             packet["frame.protocols"]) for packet in packets if packet["udp.dstport"]} == {
        *(("198.18.0.2:7400", way, "eth:ethertype:ip:udp:meshplane") for way in (1, 2)),
        *((cluster["n2"].address, way, "raw:ip:udp:meshplane") for way in (1, 2)),
        (ingest, 1, "raw:ip:udp:data")}
    assert [bytes.fromhex(packet["udp.payload"]) for packet in packets
            if packet["frame.interface_name"] == ingest] == [b"in the clear"]
    assert all(began < float(packet["frame.time_epoch"]) < time.time() for packet in packets)
    assert {packet["ip.checksum.status"] for packet in packets if packet["udp.dstport"]} == {"1"}
    assert 100_000 < path.stat().st_size < 600_000 and b"secret" not in path.read_bytes()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and (tmp_path / "x").read_text() == "kept"


def test_it_ends_at_its_count_and_cuts_packets_short(cluster, processes, tmp_path):
    client = cluster.up()
    client.spawn("echo", "echo")
    capture = capturing(client, "-", "--count", 40, "--snaplen", 77)
    client.publish("echo", numbered(500, width=1000))

    path = tmp_path / "piped.pcapng"
    path.write_bytes(capture.wait().output)
    packets = dissect(processes, path)
    assert len(packets) == 40 and "40 packets captured" in capture.errors
    assert all(int(packet["frame.cap_len"]) == min(int(packet["frame.len"]), 77)
               for packet in packets)
    assert max(int(packet["frame.len"]) for packet in packets) > 1000


def test_a_reader_that_stops_holds_nothing_up_and_is_told_what_it_missed(cluster, tmp_path):
    client = cluster.up()
    client.spawn("echo", "echo")
    events = numbered(3000, width=1000)
    capture = capturing(client, tmp_path / "a", "--json").freeze()
    client.publish("echo", events)
    capture.signal(signal.SIGINT).signal(signal.SIGCONT).wait(None)
    assert "not read for too long" in capture.errors or json.loads(capture.output)["missed"] > 100

    capturing(client, tmp_path / "b").kill()
    wait_for(lambda: client.run("capture", tmp_path / "c", "--duration", 1,
                                status=None).popen.returncode == 0, "the dead capture to lapse")
    assert "cannot write" in client.refused("capture", tmp_path / "no" / "folder")
    assert "No space left" in client.refused("capture", "/dev/full")
    assert "needs the role operator" in cluster.client("client").refused("capture", tmp_path / "d")
