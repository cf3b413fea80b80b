"""contrib/meshplane.lua, in tshark, on a capture of a node and its client."""

import socket
import struct

from harness import frames
from harness.build import SOURCE
from harness.network import PORT
from harness.streams import numbered

FIELDS = ["udp.payload", "udp.dstport", "_ws.col.Info", "_ws.lua.error", *(
    f"meshplane.{name}" for name in ("type", "subprotocol", "session", "from", "to", "generation",
                                     "counter", "offset", "ack", "length", "tag", "cookie",
                                     "ephemeral", "static", "token", "malformed"))]


def dissect(processes, capture, *options):
    table = processes.run(
        "tshark", "-n", "-r", capture, "-X", f"lua_script:{SOURCE}/contrib/meshplane.lua", *options,
        "-T", "fields", *(f"-e{field}" for field in FIELDS)).output.decode()
    rows = [dict(zip((field.split(".")[-1] for field in FIELDS), line.split("\t")))
            for line in table.splitlines()]
    assert not any(row["error"] for row in rows)
    return rows


def test_tshark_shows_what_a_node_and_its_client_sent(network, cluster, processes, tmp_path):
    cluster.add(workers=2)
    network.attach(cluster)
    client = cluster.start()
    captured = []

    def send(raw, body):
        raw.send(frames.ethernet(frames.IPV4, frames.ipv4(
            "198.18.0.100", "198.18.0.1", frames.UDP, frames.udp(5000, PORT, body))))

    def capture_until(raw, condition):
        while not captured or not condition(captured[-1]):
            captured.append(raw.recv(2000))

    with network.client.raw_socket(hears=True) as raw, network.client.raw_socket() as other:
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        client.spawn("echo", "echo", "n1", "--worker", 1)
        client.publish("echo", numbered(3, width=2000))
        send(other, b"\x01\x01 is how this starts, and it is no packet of the wire" * 2)
        send(other, struct.pack("<BBHQ", 1, 2, 0, 77) + bytes(52))  # of a session that is unknown
        capture_until(raw, lambda frame: frame[42:54] == struct.pack("<BBHQ", 1, 21, 1, 77))
    capture = frames.write_capture(tmp_path / "node.pcap", [
        frame for frame in captured if frame[12:14] == b"\x08\0" and frame[23] == frames.UDP])

    rows = dissect(processes, capture)
    [stray] = [row for row in rows if not row["type"]]
    assert b"no packet" in bytes.fromhex(stray["payload"]) and not stray["malformed"]
    assert {"1", "2", "3", "16", "17", "18", "19", "21"} <= {row["type"] for row in rows}
    assert any(row["Info"].startswith("Events worker 0 > worker 1 ")
               and row["dstport"] == str(PORT + 1) for row in rows)
    for row in (row for row in rows if row is not stray):
        packet = bytes.fromhex(row["payload"])
        kind = packet[1]
        names = ["type", "subprotocol", "session"]
        names += ["from", "to", "generation", "counter", "offset", "ack"] * (kind < 16)
        values = struct.unpack_from("<xBHQ" + "BBHQII" * (kind < 16), packet)
        assert tuple(int(row[name], 0) for name in names) == values
        parts = {16: {"cookie": packet[12:28], "ephemeral": packet[28:60]},
                 17: {"ephemeral": packet[12:44], "static": packet[44:92], "tag": packet[-16:]},
                 18: {"static": packet[12:60], "tag": packet[-16:]},
                 20: {"cookie": packet[12:]},
                 21: {"token": packet[12:]}}.get(kind, {"tag": packet[-16:]})
        assert {name: bytes.fromhex(row[name]) for name in parts} == parts
        assert kind >= 16 or int(row["length"]) == len(packet) - 64

    rows = dissect(processes, capture, "-o", f"meshplane.ports:{PORT}-{PORT + 1}")
    assert [row["Info"] for row in rows if row["malformed"]] == [
        "Malformed: its type or subprotocol is unknown"]
