"""meshctl doctor, on made-up machines and on real clusters."""

import json
import re
import time

import pytest

from harness.build import MESHCTL
from harness.config import write_config
from harness.waiting import wait_for

NIC = "0000:3b:00.0"
DEVICE = f"sys/bus/pci/devices/{NIC}"
OTHER = "sys/bus/pci/devices/0000:3b:00.1"
GROUP = "sys/kernel/iommu_groups/12"
CPUS = "sys/devices/system/cpu"
NODES = "sys/devices/system/node"
PAGES = f"{NODES}/node1/hugepages/hugepages-2048kB"
DAY = 86400


def limits(files=524288, locked="unlimited"):
    return ("Limit                     Soft Limit           Hard Limit           Units\n"
            f"Max open files            1024                 {files}               files\n"
            f"Max locked memory         {locked}             unlimited            bytes")


# A machine of two NUMA nodes that is ready. "->" makes a symbolic link, and None takes away.
READY = {
    "proc/mounts": "proc /proc proc rw 0 0\nnone /dev/hugepages hugetlbfs rw,pagesize=2M 0 0",
    "proc/self/limits": limits(),
    "proc/self/status": "Name:\tmeshctl\nCapEff:\t0000000000000000",
    f"{CPUS}/online": "0-15", f"{CPUS}/isolated": "9-12",
    f"{CPUS}/cpu9/topology/thread_siblings_list": "9,13",
    f"{NODES}/node0/cpulist": "0-7", f"{NODES}/node1/cpulist": "8-15",
    f"{PAGES}/nr_hugepages": "512", f"{PAGES}/free_hugepages": "512",
    f"{DEVICE}/class": "0x020000", f"{DEVICE}/vendor": "0x8086", f"{DEVICE}/numa_node": "1",
    f"{DEVICE}/driver": "->../../drivers/vfio-pci", f"{DEVICE}/iommu_group": f"->/{GROUP}",
    f"{GROUP}/devices/{NIC}": "",
}
CONNECTX = {f"{DEVICE}/vendor": "0x15b3", f"{DEVICE}/driver": "->mlx5_core",
            f"{DEVICE}/iommu_group": None, f"{DEVICE}/infiniband_verbs/uverbs0": "",
            f"{DEVICE}/net/eth1/mtu": "9000"}

# The fault, the one finding that it must give, words of the cure, and what that cure changes.
FAULTS = {
    "no hugepages on the workers' node": (
        {f"{PAGES}/nr_hugepages": "0", f"{PAGES}/free_hugepages": "0"}, "fail hugepages",
        f"echo 96 >/{PAGES}/nr_hugepages",
        {f"{PAGES}/nr_hugepages": "96", f"{PAGES}/free_hugepages": "96"}),
    "hugepages in use": (
        {f"{PAGES}/free_hugepages": "12"}, "warn hugepages", "echo 596 ",
        {f"{PAGES}/nr_hugepages": "596", f"{PAGES}/free_hugepages": "96"}),
    "no hugetlbfs": ({"proc/mounts": ""}, "warn hugepages", "mount -t hugetlbfs", READY),
    "no iommu": ({f"{DEVICE}/iommu_group": None}, "fail iommu", "intel_iommu=on", READY),
    "no-iommu mode": (
        {f"{GROUP}/name": "vfio-noiommu"}, "warn iommu", "with an IOMMU", {f"{GROUP}/name": None}),
    "uio": ({f"{DEVICE}/driver": "->igb_uio"}, "warn iommu", "use vfio-pci", READY),
    "a shared group": (
        {f"{GROUP}/devices/0000:3b:00.1": "", f"{OTHER}/driver": "->ice"}, "fail iommu",
        "--unbind 0000:3b:00.1", {f"{OTHER}/driver": None}),
    "the kernel's driver": (
        {f"{DEVICE}/driver": "->ice"}, "fail driver", f"--bind=vfio-pci {NIC}", READY),
    "no driver": ({f"{DEVICE}/driver": None}, "fail driver", f"--bind=vfio-pci {NIC}", READY),
    "a disk's address": ({f"{DEVICE}/class": "0x010802"}, "fail driver", "--status-dev", READY),
    "a connectx on vfio": (
        CONNECTX | {f"{DEVICE}/driver": "->vfio-pci"}, "fail driver", "--bind=mlx5_core", CONNECTX),
    "a connectx without verbs": (
        CONNECTX | {f"{DEVICE}/infiniband_verbs/uverbs0": None}, "fail driver", "mlx5_ib",
        CONNECTX),
    "a connectx with a small mtu": (
        CONNECTX | {f"{DEVICE}/net/eth1/mtu": "1500"}, "fail mtu", "set eth1 mtu 9000", CONNECTX),
    "a far nic": ({f"{DEVICE}/numa_node": "0"}, "warn numa", "from 0-7", READY),
    "shared cpus": ({f"{CPUS}/isolated": "9,11"}, "warn isolation", "isolcpus=9-12 ", READY),
    "offline cpus": ({f"{CPUS}/online": "0-10"}, "fail cpus", "from 0-10", READY),
    "sibling threads": (
        {f"{CPUS}/cpu9/topology/thread_siblings_list": "9-10"}, "warn cpus", "lscpu", READY),
    "few files": ({"proc/self/limits": limits(files=1024)}, "fail open_files", "ulimit -n", READY),
    "little locked memory": (
        {"proc/self/limits": limits(locked=8 << 20)}, "fail locked_memory", "LimitMEMLOCK",
        {"proc/self/status": "CapEff:\t0000000000004000"}),
}


def examine(run, *words):
    """Gives each finding that is a warning or a failure, by its status, check and subject."""
    process = run("doctor", *words, "--json", status=None)
    result = json.loads(process.output)
    troubles = {f"{item['status']} {item['check']} {item['subject']}": item
                for item in result["checks"] if item["status"] in ("warn", "fail")}
    has_failed = any(key.startswith("fail") for key in troubles)
    assert process.popen.returncode == has_failed == ("error" in result)
    assert all(item["cure"] for item in troubles.values())
    return troubles


class Host:
    def __init__(self, cluster, processes, folder):
        self.keys = cluster.keys
        self.processes = processes
        self.folder = folder
        self.key = folder / "n1.key"
        self.config = {"credentials": "n1.key", "port": [{"device": NIC, "mtu": 9000}]}
        self._trees = 0
        self.issue()

    def issue(self, *flags, role="node"):
        self.keys.issue("n1", role, "--out", self.key, *flags)

    def run(self, *words, **options):
        return self.processes.run(MESHCTL, *words, **options)

    def words(self, changes={}):
        self._trees += 1
        root = self.folder / f"root[{self._trees}]"
        for name, content in (READY | changes).items():
            if content is not None:
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                if content.startswith("->"):
                    (root / name).symlink_to(content[2:])
                else:
                    (root / name).write_text(content + "\n")
        return [write_config(self.folder / "node.toml", self.config), "--root", root]

    def troubles(self, changes={}, *words):
        return examine(self.run, *self.words(changes), "--cpus", "0,9-12", *words)


@pytest.fixture
def host(cluster, processes, tmp_path):
    return Host(cluster, processes, tmp_path)


def test_each_fault_of_a_machine_is_found_and_its_cure_works(host):
    assert host.troubles() == {}
    for name, (fault, finding, cure, change) in FAULTS.items():
        troubles = host.troubles(fault)
        assert [" ".join(key.split()[:2]) for key in troubles] == [finding], name
        assert cure in next(iter(troubles.values()))["cure"], name
        assert host.troubles(fault | change) == {}, name


def test_only_what_the_ports_need_is_asked_for(host):
    bare = {"proc/mounts": "", "proc/self/limits": limits(locked=0), f"{PAGES}/nr_hugepages": "0"}

    host.config["port"] = [{"address": "192.0.2.1:7400"}]
    assert host.troubles(bare) == {}
    assert "fail driver 0000:af:00.0" in host.troubles({}, "--device", "AF:00.0")
    host.config["port"] = [{"device": "net_af_xdp0"}]
    assert list(host.troubles(bare)) == ["fail locked_memory this shell"]
    assert host.troubles(bare | {"proc/7/limits": limits()}, "--pid", 7) == {}


def test_the_text_gives_each_cure_under_its_fault(host):
    process = host.run("doctor", *host.words({f"{DEVICE}/driver": "->ice"}), status=1)

    assert re.search(rf"fail +driver +{NIC}: it is bound to ice.*\n +cure: `modprobe vfio-pci",
                     process.output.decode())
    assert re.search(r"2 of \d+ checks failed", process.errors)  # and no hugepages in /sys/kernel


def test_certificates_and_key_files(host):
    now = int(time.time())
    for flags, role, finding in [(["--expires", now + 10 * DAY], "node", "warn certificate"),
                                 (["--expires", now - DAY], "node", "fail certificate"),
                                 ([], "client", "fail certificate")]:
        host.issue(*flags, role=role)
        troubles = host.troubles()
        assert list(troubles) == [f"{finding} {host.key}"]
        cure = troubles[f"{finding} {host.key}"]["cure"]
        assert ("meshctl renew" if flags else "meshctl issue") in cure

    host.issue()
    for mode, findings in [(0o644, ["fail"]), (0o640, ["warn"]), (0o400, [])]:
        host.key.chmod(mode)
        assert list(host.troubles()) == [f"{status} key_file {host.key}" for status in findings]

    host.config["store"] = {"key_file": "etcd.key"}
    for name in ("etcd.key", "cluster.key"):
        (host.folder / name).touch(0o600)
    (host.folder / "etcd.key").chmod(0o604)
    host.key.unlink()
    assert set(host.troubles()) == {f"fail certificate {host.key}",
                                    f"warn key_file {host.folder}/cluster.key",
                                    f"fail key_file {host.folder}/etcd.key"}


def test_bad_input_is_named(host, cluster):
    config = host.words()[0]
    (host.folder / "broken.toml").write_text("a = 1\n[[port")
    for words, status, said in [
        ([], 2, "nothing to check"),
        ([config, "--cpus", "3"], 2, "--cpus takes"),
        ([config, "--cpus", "1-99999"], 2, "--cpus takes"),
        ([config, "--device", "eth0"], 2, "--device takes a PCI address"),
        ([config, "--root", host.folder], 1, "must both be mounted"),
        ([*host.words(), "--pid", 8], 1, "no process 8"),
        ([host.folder / "none.toml"], 1, "none.toml"),
        ([host.folder / "broken.toml"], 1, "broken.toml:2: not valid TOML"),
        ([host.key], 1, "is not a node's config"),
    ]:
        assert said in host.run("doctor", *words, status=status).errors


def test_a_real_node_and_a_cluster_that_is_down(cluster):
    [node] = cluster.add()
    client = cluster.start()
    config = node.folder / "node.toml"
    beside = f"warn key_file {cluster.folder}/cluster.key"

    assert list(examine(client.run, config, "--pid", node.process.pid)) == [beside]
    assert list(examine(cluster.client("client").run)) == ["warn cluster n1"]
    node.stop()
    hasty = cluster.client(connect_ms=100)
    assert list(examine(hasty.run, config)) == [beside, "warn cluster seeds"]
    assert list(examine(hasty.run)) == ["fail cluster seeds"]


def test_an_idle_cluster_has_its_paths_probed_and_its_certificates_read(network, cluster):
    cluster.add(3)
    cluster.keys.issue("n3", "node", "--days", 5)
    network.attach(cluster, 9000)
    client = cluster.start()

    def paths():
        checks = json.loads(client.run("doctor", "--json").output)["checks"]
        return [item["detail"] for item in checks if item["check"] == "path_mtu"]

    whole = "its 2 paths carry all that the ports allow, at least 8220 bytes"
    wait_for(lambda: paths() == [whole] * 3, "each node to reach the others")

    # Neither end of this path is the node that the doctor talks to.
    network.drop_larger_than(1500, between=(2, 3))
    troubles = examine(client.run)
    assert set(troubles) == {"warn certificate n3", "fail path_mtu n2 to n3 at 198.18.0.3:7400",
                             "fail path_mtu n3 to n2 at 198.18.0.2:7400"}
    assert "set mtu = 1500 " in troubles["fail path_mtu n2 to n3 at 198.18.0.3:7400"]["cure"]

    network.heal()
    assert paths() == [whole] * 3
