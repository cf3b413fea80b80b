"""A million events with ten moves give exactly the outputs of a run with none."""

import pytest

from harness.streams import check_million_events

ONE_WORKER = [("n1", 0), ("n2", 0), ("n3", 0)]
TWO_WORKERS = [("n1", 0), ("n2", 1), ("n2", 0), ("n1", 1), ("n2", 1)]
REPEATS = pytest.mark.unsanitized(reason="the other cases have each link, MTU and worker count")


@REPEATS
def test_over_memif(cluster):
    client = cluster.up(3, link="memif")
    check_million_events(cluster, ONE_WORKER)
    assert any(session["address"].startswith("198.18.") and session["packet_size"] == 8192
               for session in client.sessions("n2", "n3"))


def test_with_two_workers_a_node(cluster):
    cluster.up(2, link="memif", workers=2)
    check_million_events(cluster, TWO_WORKERS)
    assert cluster.total("rx_crossed") > 0  # a memif has one queue


@pytest.mark.parametrize("mtu, workers", [(1500, 1), pytest.param(9000, 1, marks=REPEATS),
                                          pytest.param(1500, 2, marks=REPEATS), (9000, 2)])
def test_over_af_packet_with_loss(network, cluster, mtu, workers):
    cluster.add(3 if workers == 1 else 2, workers)
    network.attach(cluster, mtu)
    client = cluster.start()
    network.lose(percent=5)

    check_million_events(cluster, ONE_WORKER if workers == 1 else TWO_WORKERS)

    lost, passed = network.counts()
    assert 0.04 < lost / (lost + passed) < 0.06
    assert cluster.total("packets_lost") > 100
    assert cluster.total("retransmissions") > 100
    largest = max(session["packet_size"] for node, peer in (("n1", "n2"), ("n2", "n1"))
                  for session in client.sessions(node, peer))
    assert largest == min(mtu - 28, 8192)
