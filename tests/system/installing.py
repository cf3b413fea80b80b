"""
Installs a fresh copy of the checkout, from source and from its packages, and uses it. It compiles
the product, so its name keeps it out of `./run test`, and `./run test-install` runs it.
"""

import os
import shutil
import signal
from pathlib import Path

import pytest

from harness.build import SOURCE
from harness.installed import LIBRARIES, PAGES, bash_offers, check_exports, read_page
from harness.manual import Reader, blocks
from harness.processes import Processes
from harness.systemd import PING, NotifySocket, assignments, unit_command

pytestmark = pytest.mark.unsanitized(reason="test_manual.py and test_notify.py run the same code")

BUILD_DEADLINE = 1200  # seconds
PACKAGES = ["meshplane", "libmeshplane0", "libmeshgraph0", "libmeshplane-dev"]
# These change no code: less goes into the debug symbols, and the packages are not compressed.
QUICKER = ["DEB_CFLAGS_APPEND=-g1", "DEB_CXXFLAGS_APPEND=-g1", "DPKG_DEB_COMPRESSOR_TYPE=none"]
PLAIN = {"PATH": "/usr/sbin:/usr/bin", "PKG_CONFIG_PATH": "", "LD_LIBRARY_PATH": ""}


def build(processes, *command):
    process = processes.start(*command)
    process.has_ended(BUILD_DEADLINE)
    process.wait()


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder with debs/ and prefix/, from one compile. The copy that they came from is gone."""
    folder = tmp_path_factory.mktemp("made")
    clone = folder / "clone"
    with Processes(folder) as processes:
        # An empty repository lists what git would track, also of a tree that was only exported.
        processes.run("git", "init", "--bare", folder / "empty")
        listed = processes.run("git", f"--git-dir={folder / 'empty'}", "--work-tree=.", "ls-files",
                               "-z", "--others", "--exclude-standard", cwd=SOURCE).output
        for name in os.fsdecode(listed).split("\0"):
            if (SOURCE / name).is_file():
                (clone / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(SOURCE / name, clone / name)
        (clone / "configs" / "mine.key").write_text("a secret that was left in the checkout")

        build(processes, "env", *QUICKER, clone / "run", "package")
        (folder / "debs").mkdir()
        for deb in (clone / "build-package").glob("*.deb"):
            shutil.move(deb, folder / "debs")
        compiled = clone / "build-package" / "source" / "build"
        processes.run("meson", "configure", compiled, f"--prefix={folder / 'prefix'}",
                      f"--sysconfdir={folder / 'etc'}")
        build(processes, "meson", "install", "-C", compiled)
    shutil.rmtree(clone)
    return folder


def check_tree(reader, prefix):
    """`prefix` is as this process sees it."""
    libdir = next(prefix.glob("lib/**/libmeshplane.so.0")).parent
    for library in LIBRARIES:
        check_exports(reader.processes, libdir, library)
    for page in PAGES:
        read_page(reader.processes, prefix, page)
    for source, installed in (("include", "include"), ("configs", "share/meshplane/configs"),
                              ("docs", "share/doc/meshplane/docs")):
        for file in filter(Path.is_file, (SOURCE / source).rglob("*")):
            copy = prefix / installed / file.relative_to(SOURCE / source)
            assert file.suffix == ".key" or copy.read_bytes() == file.read_bytes()
    assert (prefix / "share/doc/meshplane/configs/node.toml").exists()
    assert not list(prefix.rglob("*.key"))
    assert bash_offers(reader, prefix, "meshctl dev u") == ["up"]

    (reader.folder / "score.c").write_text(blocks("docs/engine.md", "c")[0])
    assert reader.type("cc score.c $(pkg-config --cflags --libs meshgraph) -o score",
                       "./score <$(pkg-config --variable=pkgdatadir meshgraph)/score.onnx"
                       ).output == b"score 0.999\n"


def test_meson_install_serves_a_developer(made, processes, tmp_path):
    prefix = made / "prefix"
    libdir = next(prefix.glob("lib/**/pkgconfig")).parent
    reader = Reader(processes, tmp_path, {"PATH": f"{prefix}/bin:{PLAIN['PATH']}",
                                          "PKG_CONFIG_PATH": f"{libdir}/pkgconfig",
                                          "LD_LIBRARY_PATH": str(libdir)})
    reader.follow_tutorials()
    check_tree(reader, prefix)
    assert not (made / "etc").exists()


class Machine(Reader):
    """
    Root's shell on a host of the test's network. What it writes to the system goes to overlays, and
    it sees neither the checkout nor the real machine's systemd.
    """

    def __init__(self, processes, folder, host):
        (folder / "layers").mkdir()
        holder = processes.start("unshare", "--mount", "--propagation=private", "sh", "-ec", """
            mount -t tmpfs layers layers
            for top in etc usr var; do
                mkdir -p layers/$top layers/work/$top
                mount -t overlay $top /$top \
                    -o lowerdir=/$top,upperdir=layers/$top,workdir=layers/work/$top
            done
            mount -t tmpfs -o mode=755 run /run
            mount -t tmpfs hidden "$0"
            echo ready && exec sleep infinity""", SOURCE, cwd=folder)
        holder.wait_for(lambda: holder.output or holder.has_ended(), "the overlays")
        if not holder.output:
            pytest.skip(f"needs overlays in a mount namespace: {holder.errors}")
        super().__init__(processes, folder, PLAIN,
                         [*host.prefix, f"--mount=/proc/{holder.pid}/ns/mnt"])
        self.root = Path(f"/proc/{holder.pid}/root")

    def install(self, debs):
        # A container's dpkg is often told to leave out man pages and documents.
        self.type("dpkg --install --no-triggers --path-include='*' " +
                  " ".join(f"'{debs}'/{package}_*.deb" for package in PACKAGES), "ldconfig")

    @property
    def unit(self):
        return assignments((self.root / "usr/lib/systemd/system/meshplane.service").read_text())

    def start_service(self, systemd, **overrides):
        """Takes the steps of `systemctl start`."""
        unit = self.unit
        self.type(f"test -e {unit['ConditionPathExists']}",
                  f"install -d -o {unit['User']} -m {unit['StateDirectoryMode']} "
                  f"/var/lib/{unit['StateDirectory']} /run/{unit['RuntimeDirectory']}")
        variables = assignments((self.root / unit["EnvironmentFile"][1:]).read_text()) | overrides
        if not {0, 1} <= os.sched_getaffinity(0):
            variables["EAL_ARGS"] = variables["EAL_ARGS"].replace(
                "-l 0,1", f"--lcores (0,1)@{min(os.sched_getaffinity(0))}")
        self.processes.run(*self.prefix, *unit_command(unit, "ExecStartPre", variables))
        started = systemd.mark()
        node = self.processes.start(*self.prefix, *unit_command(unit, "ExecStart", variables),
                                    env={"NOTIFY_SOCKET": "/run/notify", "WATCHDOG_USEC": "800000"})
        node.wait_for(lambda: "READY=1" in systemd.lines[started:], "READY=1")
        systemd.wait(PING, started)
        assert Path(f"/proc/{node.pid}").stat().st_uid != 0
        return node


@pytest.fixture
def machine(made, network, processes, tmp_path):
    installed = Machine(processes, tmp_path, network.host())
    installed.install(made / "debs")
    return installed


def test_the_packages_serve_a_developer(made, machine, processes, tmp_path):
    machine.follow_tutorials()

    # A plugin that is put in plugindir needs no flag.
    try:
        machine.type("cp kinds/longest.so $(pkg-config --variable=plugindir meshplane)",
                     "meshctl dev up plain --nodes 1",
                     "meshctl --config plain/client.toml spawn long --kind longest")
    finally:
        machine.type("meshctl dev down plain", status=None)

    for package in PACKAGES:
        processes.run("dpkg-deb", "-x", *made.glob(f"debs/{package}_*.deb"), tmp_path / "unpacked")
    check_tree(machine, tmp_path / "unpacked" / "usr")


def test_the_packages_serve_an_operator(made, machine, network):
    etc = machine.root / "etc"
    machine.type(f"test -e {machine.unit['ConditionPathExists']}", status=1)
    assert not list(etc.glob("systemd/system/*.wants/meshplane.*"))
    _, configure, ask, _ = blocks("docs/install.md", "sh")
    machine.type(configure.replace("enable --now", "enable"))
    assert list(etc.glob("systemd/system/*.wants/meshplane.*"))
    count = "echo event | meshctl --config client.toml publish count"

    with NotifySocket(str(machine.root / "run/notify")) as systemd:
        (machine.root / "run/notify").chmod(0o666)
        node = machine.start_service(systemd)
        assert b"n1" in machine.type(ask).output
        machine.type("meshctl --config client.toml spawn count --kind counter --ack durable", count)
        machine.install(made / "debs")  # as an upgrade does
        machine.type(count)
        node.signal(signal.SIGTERM).wait()

        # The same node on an af_packet port, with its client on another host.
        machine.type("sed -i 's/127.0.0.1/198.18.0.1/' client.toml /etc/meshplane/node.toml",
                     """echo 'device = "net_af_packet0"' >>/etc/meshplane/node.toml""")
        usual = assignments((etc / "default/meshplane").read_text())["EAL_ARGS"]
        node = machine.start_service(
            systemd, EAL_ARGS=f'{usual[:-1]} --vdev net_af_packet0,iface=eth0"')
        client = Reader(machine.processes, machine.folder, PLAIN,
                        [*network.host("198.18.0.100").prefix, machine.prefix[-1]])
        assert b"count=3\n" in client.type(
            count, "meshctl --config client.toml tail count --count 3").output
        node.signal(signal.SIGTERM).wait()

    said = machine.type(f"dpkg --purge --no-triggers {' '.join(PACKAGES)}").output.decode()
    assert "keeping /etc/meshplane" in said and "keeping /var/lib/meshplane" in said
    assert (etc / "meshplane/node.key").exists()
    assert (machine.root / "var/lib/meshplane/store.db").exists()
    assert not (machine.root / "usr/bin/meshplane").exists()
    assert not list(etc.glob("systemd/system/*.wants/meshplane.*"))
