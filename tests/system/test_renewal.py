"""Certificates that are renewed while their holders run."""

import json
import os
import re
import signal
import time

from harness.build import MESHCTL
from harness.keys import Keys
from harness.metrics import health, scrape, wait_health, wait_metrics
from harness.waiting import wait_for
from wire.credentials import Certificate, Credentials
from wire.handshake import Handshake
from wire.link import CALLS, Link
from wire.session import REQUEST

EXPIRY = "certificate_expiry_time_seconds"


def renew(cluster, path, *flags, status=0):
    return cluster.processes.run(MESHCTL, "renew", cluster.folder, path, "--json", *flags,
                                 status=status)


def shorten(cluster, node, seconds):
    """Gives the expiry, once the node has it. One that came too late is tried again."""
    def taken():
        expiry, before = int(time.time()) + seconds, len(node.log)
        renew(cluster, node.config["credentials"], "--expires", expiry)
        node.process.signal(signal.SIGHUP)
        said = wait_for(lambda: re.search("now lasts until|expired at", node.log[before:]), "it")
        return said[0] == "now lasts until" and expiry

    return wait_for(taken, "a short certificate")


def test_sessions_outlive_the_certificates_that_they_began_with(cluster):
    """
    n1 is sent SIGHUP. n2 and the clients find their files renewed by themselves. If a slow machine
    takes most of the old certificates' life to get there, it starts again with longer ones.
    """
    operator = cluster.up(2)
    first, second = cluster.nodes
    operator.spawn("words", "tally", "n2")
    for seconds in (10, 40, 120):
        began = [len(node.log) for node in cluster.nodes]
        expiry = max(shorten(cluster, node, seconds) for node in cluster.nodes)
        files = [first.config["credentials"], second.config["credentials"],
                 cluster.keys.issue("ann", "client", "--expires", expiry)]
        subscriber = cluster.client(credentials=files[2]).subscriber("words", "--from", "next",
                                                                     "--count", 1)
        for path in files:
            renewed = json.loads(renew(cluster, path).output)["expires"]
        first.process.signal(signal.SIGHUP)
        if time.time() < expiry - seconds / 2:
            break

    wait_for(lambda: time.time() > expiry + 2, "the old certificates to expire")
    operator.publish("words", [b"still"])
    assert subscriber.finish() == [b"1 still"]
    for node, start in zip(cluster.nodes, began):
        assert abs(scrape(node)[EXPIRY] - renewed) < 60
        assert "has expired" not in node.log[start:] and "lost a node" not in node.log[start:]


def test_a_node_whose_certificate_has_run_out_recovers_once_it_is_renewed(cluster):
    operator = cluster.up(2)
    node = cluster["n2"]
    operator.spawn("words", "tally", "n2")

    shorten(cluster, node, 3)
    wait_for(lambda: "its certificate has expired" in health(node)["problems"], "the expiry")
    renew(cluster, node.config["credentials"])

    wait_health(node, status="ok")
    operator.publish("words", [b"a"])
    assert operator.show("words")["state"] == "running"


def test_a_slip_in_the_config_does_not_hold_a_renewal_up(cluster):
    cluster.up()
    [node] = cluster.nodes
    (node.folder / "node.toml").write_text("nonsense")
    renewed = json.loads(renew(cluster, node.config["credentials"], "--days", 700).output)
    node.process.signal(signal.SIGHUP)
    wait_metrics(node, {EXPIRY: renewed["expires"]})
    assert "keeping the present log level" in node.log


def test_sighup_harms_no_node_that_is_starting_or_had_its_key_from_a_pipe(cluster, tmp_path):
    [node] = cluster.add()
    text, pipe = node.config["credentials"].read_text(), tmp_path / "pipe"
    os.mkfifo(pipe)
    node.config["credentials"] = pipe
    node.launch()
    with pipe.open("w") as file:
        node.process.signal(signal.SIGHUP)
        file.write(text)
    node.wait_ready()
    node.process.signal(signal.SIGHUP)
    wait_for(lambda: "did not come from a regular file" in node.log, "the complaint")


def test_a_node_keeps_its_certificate_if_the_file_has_no_successor(cluster):
    operator = cluster.up()
    [node] = cluster.nodes
    path = node.config["credentials"]
    original = path.read_text()
    for spoil, complaint in [
            (lambda: renew(cluster, path, "--expires", 1000), "expired at 1970"),
            (lambda: cluster.keys.issue("n1", "node"), "has another key, name or role"),
            (lambda: path.write_text(original[:200]), "or it is damaged"),
            (path.unlink, "No such file")]:
        spoil()
        node.process.signal(signal.SIGHUP)
        wait_for(lambda: complaint in node.log, complaint)
        assert operator.json("ls") == []


def test_renew_keeps_the_key_and_the_owner_and_signs_only_its_own(cluster, processes, tmp_path):
    path = cluster.keys.issue("ann", "client", "--expires", 1000)
    before = Credentials(path)
    if os.geteuid() == 0:
        os.chown(path, 65534, 65534)
    path.chmod(0o644)
    owner = path.stat().st_uid, path.stat().st_gid
    renew(cluster, path, "--days", 2)
    after = Certificate(Credentials(path).certificate)
    after.verify(before.cluster_key)
    assert (after.key, after.name, after.role) == (before.key.verify_key, "ann", "client")
    assert abs(after.not_after - time.time() - 2 * 86400) < 600
    assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode & 0o777) == (*owner, 0o640)

    path.write_text(path.read_text().replace('certificate = "0101', 'certificate = "0102'))
    for other in (path, Keys(processes, tmp_path / "other").issue("eve", "client")):
        text = other.read_text()
        assert "different cluster key" in renew(cluster, other, status=1).errors
        assert other.read_text() == text
    assert "the cluster key itself" in renew(cluster, cluster.folder / "cluster.key",
                                             status=1).errors


def test_a_peer_cannot_change_its_session_with_anothers_certificate(cluster):
    """Both expire soon, so the session would end if either were taken."""
    cluster.up()
    own = Credentials(cluster.keys.issue("py", "client"))
    expiry = int(time.time()) + 3
    anothers = Credentials(cluster.keys.issue("py", "client", "--expires", expiry))
    forged = own.certificate[:10] + expiry.to_bytes(8, "little") + own.certificate[18:]
    with Link(cluster["n1"].address) as link:
        session = Handshake(link, own).dial()
        for certificate in (anothers.certificate, forged, b""):
            session.control.send(CALLS, REQUEST,
                                 b'{"method": "certificate", "arguments": {}}\0' + certificate)
        wait_for(lambda: session.call("ls")["result"] and time.time() > expiry + 2, "their expiry")
