"""What a node tells systemd."""

import signal
import time

import pytest

from harness.systemd import PING, NotifySocket
from harness.waiting import wait_for

WATCHDOG_S = 0.8


@pytest.fixture
def systemd():
    with NotifySocket() as made:
        yield made


def watched(systemd, **more):
    return {"NOTIFY_SOCKET": systemd.name, "WATCHDOG_USEC": str(int(WATCHDOG_S * 1e6)), **more}


def test_it_is_ready_only_once_it_has_joined_and_says_when_it_stops(systemd, cluster):
    first, second = cluster.add(2)
    second.launch(env=watched(systemd))
    systemd.wait(PING, systemd.wait("STATUS=Joining the cluster"))
    assert "READY=1" not in systemd.lines

    first.start()
    ready = systemd.wait("READY=1")
    assert second.process.output.endswith(b"\n")
    systemd.wait("STATUS=Node 'n2' is ready, with 1 workers", ready)
    assert "STOPPING=1" not in systemd.lines

    second.stop()
    systemd.wait("STOPPING=1", ready)


def test_a_kind_that_hangs_one_worker_stops_the_pings(systemd, cluster, tmp_path):
    node, = cluster.add(workers=2)
    node.launch(env=watched(systemd))
    node.wait_ready()
    client = cluster.start()
    client.spawn("held", "halting", "n1", "--worker", 1, halts=tmp_path)
    systemd.wait(PING, systemd.mark())
    closed = tmp_path / f"process.{node.process.pid}"

    closed.touch()
    try:
        publisher = client.start("publish", "held", input=b"event\n")
        wait_for((tmp_path / "process.reached").exists, "the kind to hang")
        wait_for(lambda: systemd.status == "Worker 1 is stuck", "the status to name the worker")
        hung, since = systemd.mark(), time.monotonic()
        wait_for(lambda: client.json("nodes") and time.monotonic() > since + WATCHDOG_S,
                 "the control core to answer for a whole period")
        assert PING not in systemd.lines[hung:systemd.mark()]
        released = systemd.mark()
    finally:
        closed.unlink()

    systemd.wait(PING, systemd.wait("STATUS=Node 'n1' is ready, with 2 workers", released))
    publisher.wait()


def test_the_watchdog_of_another_process_is_not_fed(systemd, cluster):
    node, = cluster.add()
    node.launch(env=watched(systemd, WATCHDOG_USEC="4000", WATCHDOG_PID="1"))
    systemd.wait("READY=1")
    cluster.start().spawn("count", "counter")
    node.stop(signal.SIGINT)

    systemd.wait("STOPPING=1")
    assert PING not in systemd.lines


def test_a_socket_that_is_gone_is_only_a_warning(cluster):
    node, = cluster.add()
    node.launch(env={"NOTIFY_SOCKET": "/proc/self/cwd/absent"})
    node.wait_ready()

    cluster.start().spawn("count", "counter")
    assert "cannot notify systemd" in node.log
