"""Nodes n1, n2, ... under one cluster key. n1 embeds the store."""

import contextlib
import copy
import itertools

from .client import Client
from .config import write_config
from .keys import Keys
from .node import Node
from .waiting import wait_for


class Cluster:
    def __init__(self, processes, folder):
        self.processes = processes
        self.folder = folder
        self.keys = Keys(processes, folder)
        self.nodes = []
        self.client_prefix = []  # of clients' commands
        self.operator = None
        self._clients = itertools.count(1)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with contextlib.ExitStack() as stack:
            for node in self.nodes:
                # pytest shows this only for a test that has failed.
                stack.callback(lambda node=node: print(f"--- {node.name}\n{node.log}"))
                if node.process:
                    stack.callback(node.stop)

    def __getitem__(self, name):
        return next(node for node in self.nodes if node.name == name)

    def add(self, count=1, workers=1, **config):
        """Makes nodes without starting them. `config` goes into each node.toml."""
        for _ in range(count):
            name = f"n{len(self.nodes) + 1}"
            self.nodes.append(Node(self.processes, self.folder / name,
                                   self.keys.issue(name, "node"), workers, copy.deepcopy(config)))
            store = {"seeds": [self.nodes[0].address]} if name != "n1" else {"path": "store.db"}
            self.nodes[-1].config.setdefault("store", store)
        return self.nodes[-count:]

    def link_by_memif(self):
        for link, pair in enumerate(itertools.combinations(self.nodes, 2)):
            for end, (node, role) in enumerate(zip(pair, ("server", "client")), 1):
                # The driver wants a short, absolute path. Nodes run in the cluster's folder.
                node.eal += ["--vdev", f"net_memif{link},role={role},id=0,bsize=16384,rsize=8,"
                             f"socket=/proc/self/cwd/{link}.memif,socket-abstract=no"]
                node.config["port"].insert(-1, {
                    "device": f"net_memif{link}", "address": f"198.18.{link}.{end}:7400",
                    "mtu": 9000, "network": f"link{link}"})

    def start(self):
        """Starts the nodes that are not running. Gives an operator's client."""
        waiting = [node for node in self.nodes if not node.process]
        for node in waiting:
            node.launch()
        for node in waiting:
            node.wait_ready()
        self.operator = self.client()
        return self.operator

    def up(self, count=1, link="socket", workers=1, **config):
        """add() and start() in one. With link="memif", it returns once the memifs are in use."""
        self.add(count, workers, **config)
        if link == "memif":
            self.link_by_memif()
        operator = self.start()
        if link == "memif":
            self.wait_for_memif()
        return operator

    def wait_for_memif(self):
        for node, peer in itertools.permutations(self.nodes, 2):
            def on_memif():
                reached = [line for line in node.process.errors.splitlines()
                           if f"reached node '{peer.name}'" in line]
                return reached and " at 198.18." in reached[-1]

            wait_for(on_memif, f"{node.name} to reach {peer.name} by memif")

    def client(self, role="operator", via="n1", **config):
        """A client that is named after its role. With one seed, it is known who orchestrates."""
        stem = self.folder / f"client{next(self._clients)}"
        if "credentials" not in config:
            config["credentials"] = self.keys.issue(role, role).rename(f"{stem}.key")
        if "seeds" not in config:
            config["seeds"] = [self[via].address]
        return Client(self.processes, write_config(stem.with_suffix(".toml"), config),
                      self.client_prefix)

    def total(self, counter):
        """A counter's sum over the nodes that are running."""
        return sum(self.operator.counters(node.name)[counter] for node in self.nodes
                   if node.process)
