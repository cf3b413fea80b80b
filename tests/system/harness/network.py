"""
Network namespaces around one bridge. They have no names: a process holds each, so they end with
the test's processes, and nothing touches the machine's own network.
"""

import concurrent.futures
import ctypes
import functools
import json
import socket
import subprocess

from .waiting import DEADLINE

PORT = 7400
ETH_P_ALL = 3
CLONE_NEWNET = 0x40000000


@functools.cache
def why_no_namespaces():
    probe = subprocess.run(["unshare", "--net", "true"], capture_output=True, text=True)
    return probe.returncode and f"needs network namespaces: {probe.stderr.strip()}"


class Namespace:
    def __init__(self, processes):
        self.processes = processes
        # Without IPv6, the kernel sends nothing of its own accord.
        holder = processes.start("unshare", "--net", "sh", "-c", """
            echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
            ip link set lo up && echo ready && exec sleep infinity""")
        holder.wait_for(lambda: holder.output, "the namespace")
        self.pid = holder.pid
        self.prefix = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]

    def run(self, *command, **options):
        return self.processes.run(*self.prefix, *command, **options)

    def ip(self, *commands):
        self.run("ip", "-batch", "-", input="\n".join(commands).encode() + b"\n")

    def join(self, interface, other, other_interface, mtu=1500):
        """Makes a veth pair."""
        self.ip(f"link add {interface} mtu {mtu} type veth "
                f"peer name {other_interface} mtu {mtu} netns {other.pid}",
                f"link set {interface} up")
        other.ip(f"link set {other_interface} up")

    def sent_frames(self):
        """How many eth0 has sent."""
        with open(f"/proc/{self.pid}/net/dev") as table:
            return next(int(row.split()[10]) for row in table if row.split()[0] == "eth0:")

    def raw_socket(self, hears=False):
        """A socket that sends whole frames from eth0, and perhaps receives all that come to it."""
        def open_inside():
            with open(f"/proc/{self.pid}/ns/net") as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), CLONE_NEWNET) == 0
            raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            raw.bind(("eth0", ETH_P_ALL if hears else 0))
            raw.settimeout(DEADLINE)
            return raw

        with concurrent.futures.ThreadPoolExecutor(1) as thread:  # only it changes namespace
            return thread.submit(open_inside).result()


class Network:
    """The bridge's subnet is 198.18.0.0/24. Node N has the address .N, and the client .100."""

    def __init__(self, processes):
        self.processes = processes
        self.switch = Namespace(processes)
        # A bridge that snoops sends IGMP, and one that filters drops the tests' broken frames.
        self.switch.ip("link add br0 type bridge mcast_snooping 0", "link set br0 up")
        self.switch.run("sh", "-c", "for f in /proc/sys/net/bridge/bridge-nf-call-*; do "
                        "[ ! -e $f ] || echo 0 >$f; done")
        self._nft("add table bridge faults",
                  "add chain bridge faults forward { type filter hook forward priority 0; }")
        self._hosts = 0
        self.hosts = {}  # of the attached nodes, by name
        self.client = None

    def _nft(self, *commands):
        self.switch.run("nft", "-f", "-", input="\n".join(commands).encode() + b"\n")

    def host(self, ip=None, mtu=1500):
        """A namespace whose eth0 is on the bridge."""
        self._hosts += 1
        host = Namespace(self.processes)
        self.switch.join(f"port{self._hosts}", host, "eth0", mtu)
        self.switch.ip(f"link set port{self._hosts} master br0")
        if ip:
            host.ip(f"address add {ip}/24 dev eth0")
        return host

    def attach(self, cluster, mtu=1500, **port):
        """Leaves each node one af_packet port on the bridge. Clients run on a host beside them."""
        for number, node in enumerate(cluster.nodes, 1):
            jumbo = ",blocksz=36864,framesz=9216" if mtu > 1500 else ""
            self.hosts[node.name] = self.host(mtu=mtu)
            node.prefix = self.hosts[node.name].prefix
            node.eal += ["--vdev", f"net_af_packet0,iface=eth0,qpairs={node.workers}{jumbo}"]
            node.config["port"] = [{"device": "net_af_packet0", "mtu": mtu,
                                    "address": f"198.18.0.{number}:{PORT}", **port}]
            if number > 1:
                node.config["store"] = {"seeds": [cluster.nodes[0].address]}
        self.client = self.host("198.18.0.100", mtu)
        cluster.client_prefix = self.client.prefix

    def behind_gateway(self):
        """A host on 198.19.0.0/24, which the router 198.18.0.254 joins to the bridge."""
        router = self.host("198.18.0.254")
        far = Namespace(self.processes)
        router.join("eth1", far, "eth0")
        router.ip("address add 198.19.0.254/24 dev eth1")
        router.run("sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
        far.ip("address add 198.19.0.1/24 dev eth0", "route add default via 198.19.0.254")
        return far

    def lose(self, percent):
        self._nft(f"add rule bridge faults forward numgen random mod 100 < {percent} counter drop",
                  "add rule bridge faults forward counter")

    def drop_larger_than(self, size, between=()):
        """Drops IPv4 packets above a size, perhaps only between some nodes, and tells nobody."""
        ends = "{ " + ", ".join(f"198.18.0.{number}" for number in between) + " }"
        only = f"ip saddr {ends} ip daddr {ends}" if between else ""
        self._nft(f"add rule bridge faults forward {only} ip length > {size} counter drop")

    def cut_off(self, number, peers):
        """Parts node `number` from those hosts, in both directions."""
        others = "{ " + ", ".join(f"198.18.0.{peer}" for peer in peers) + " }"
        self._nft(*(f"add rule bridge faults forward ip {near} 198.18.0.{number} ip {far} {others} "
                    "counter drop" for near, far in (("saddr", "daddr"), ("daddr", "saddr"))))

    def heal(self):
        self._nft("flush chain bridge faults forward")

    def counts(self):
        """The frames that each rule has matched. lose() has two: the lost and the passed."""
        listing = json.loads(self.switch.run("nft", "-j", "list", "ruleset").output)["nftables"]
        return [part["counter"]["packets"] for item in listing if "rule" in item
                for part in item["rule"]["expr"] if "counter" in part]
