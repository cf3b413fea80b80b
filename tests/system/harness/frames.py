"""Ethernet frames, and captures of them."""

import ipaddress
import struct

TCP, UDP, ICMP = 6, 17, 1
IPV4, IPV6, VLAN, ARP, LLDP = 0x0800, 0x86DD, 0x8100, 0x0806, 0x88CC
BROADCAST = b"\xff" * 6


def _checksum(data):
    return -sum(struct.unpack(f">{len(data) // 2}H", data)) % 0xFFFF


def _addresses(*texts):
    return b"".join(ipaddress.ip_address(text).packed for text in texts)


def ethernet(ethertype, body, vlan=None, to=BROADCAST):
    tag = struct.pack(">HH", VLAN, vlan) if vlan else b""
    return to + b"\x02\0\0\0\0\x01" + tag + struct.pack(">H", ethertype) + body


def ipv4(source, destination, protocol, body, fragment=0, options=b""):
    size = 20 + len(options)
    front = struct.pack(">BBHHHBB", 0x40 | size // 4, 0, size + len(body), 0, fragment, 64,
                        protocol)
    back = _addresses(source, destination) + options
    return front + struct.pack(">H", _checksum(front + back)) + back + body


def ipv6(source, destination, protocol, body):
    header = struct.pack(">IHBB", 6 << 28, len(body), protocol, 64)
    return header + _addresses(source, destination) + body


def udp(source, destination, body):
    return struct.pack(">HHHH", source, destination, 8 + len(body), 0) + body


def tcp(source, destination, body):
    return struct.pack(">HHIIBBHHH", source, destination, 1, 1, 5 << 4, 0x10, 512, 0, 0) + body


def write_capture(path, frames):
    records = (struct.pack("<IIII", number, 0, len(frame), len(frame)) + frame
               for number, frame in enumerate(frames))
    path.write_bytes(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    return path
