"""Certificates that are renewed while their holders run."""

import json
import os
import signal
import time

from harness.build import MESHCTL
from harness.groups import Load
from harness.keys import Keys
from harness.metrics import wait_health, wait_metrics
from harness.waiting import wait_for
from wire.credentials import Certificate, Credentials
from wire.handshake import Handshake
from wire.link import CALLS, Link
from wire.session import REQUEST

EXPIRY = "certificate_expiry_time_seconds"


def renew(cluster, path, *flags, status=0):
    return cluster.processes.run(MESHCTL, "renew", cluster.folder, path, "--json", *flags,
                                 status=status)


def test_sessions_outlive_the_certificates_that_they_began_with(cluster):
    """n1 is sent SIGHUP. n2 and the clients find their files renewed by themselves."""
    cluster.add(2)
    expiry = int(time.time()) + 15
    files = [cluster.keys.issue(name, role, "--expires", expiry)
             for name, role in [("n1", "node"), ("n2", "node"), ("ann", "client")]]
    operator = cluster.start()
    operator.spawn("words", "tally", "n2")

    with Load(cluster.client(credentials=files[2]), "words") as load:
        for path in files:
            renewed = json.loads(renew(cluster, path).output)["expires"]
        cluster["n1"].process.signal(signal.SIGHUP)
        wait_for(lambda: time.time() > expiry + 2, "the old certificates to expire")
        load.wait_progress()
        operator.migrate("words", "n1")

    for node in cluster.nodes:
        assert abs(wait_metrics(node, {"refused_expired_total": 0})[EXPIRY] - renewed) < 60
        assert "lost a node" not in node.log


def test_a_node_whose_certificate_has_run_out_recovers_once_it_is_renewed(cluster):
    operator = cluster.up(2)
    node = cluster["n2"]
    operator.spawn("words", "tally", "n2")
    operator.publish("words", [b"a"])

    renew(cluster, node.config["credentials"], "--expires", int(time.time()) + 3)
    node.process.signal(signal.SIGHUP)
    wait_for(lambda: "its certificate has expired" in wait_health(node)["problems"]
             or "expired at" in node.log, "the expiry")
    renew(cluster, node.config["credentials"])

    wait_health(node, status="ok")
    operator.publish("words", [b"a"])
    assert operator.show("words")["state"] == "running"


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
    owner = path.stat().st_uid
    renew(cluster, path, "--days", 2)
    after = Certificate(Credentials(path).certificate)
    after.verify(before.cluster_key)
    assert (after.key, after.name, after.role) == (before.key.verify_key, "ann", "client")
    assert abs(after.not_after - time.time() - 2 * 86400) < 600
    assert (path.stat().st_uid, path.stat().st_mode & 0o777) == (owner, 0o600)

    path.write_text(path.read_text().replace('certificate = "0101', 'certificate = "0102'))
    for other in (path, Keys(processes, tmp_path / "other").issue("eve", "client")):
        text = other.read_text()
        assert "different cluster key" in renew(cluster, other, status=1).errors
        assert other.read_text() == text
    assert "the cluster key itself" in renew(cluster, cluster.folder / "cluster.key",
                                             status=1).errors


def test_a_peer_cannot_extend_its_session_with_anothers_certificate(cluster):
    cluster.up()
    lasting = Credentials(cluster.keys.issue("py", "client"))
    brief = Credentials(cluster.keys.issue("py", "client", "--expires", int(time.time()) + 4))
    forged = brief.certificate[:10] + b"\xff" * 4 + brief.certificate[14:]
    with Link(cluster["n1"].address) as link:
        session = Handshake(link, brief).dial()
        for certificate in (lasting.certificate, forged, b""):
            session.control.send(CALLS, REQUEST,
                                 b'{"method": "certificate", "arguments": {}}\0' + certificate)
        session.pump_until(lambda: session.closed)
    assert time.time() >= Certificate(brief.certificate).not_after
    assert cluster.total("sessions_timed_out") == 0
