"""The fixtures. Each test has its own folder, keys and processes, and leaves none running."""

import os

import pytest

pytest.register_assert_rewrite("harness", "wire")

from harness.cluster import Cluster  # noqa: E402
from harness.etcd import Etcd  # noqa: E402
from harness.gate import Gate  # noqa: E402
from harness.network import Network, why_no_namespaces  # noqa: E402
from harness.processes import Processes  # noqa: E402


@pytest.fixture
def root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def cluster(processes, tmp_path):
    """A cluster that has keys, and no node yet. A node that exits uncleanly fails the test."""
    with Cluster(processes, tmp_path / "cluster") as made:
        yield made


@pytest.fixture
def etcd(processes, tmp_path):
    """It has no member until its up()."""
    with Etcd(processes, tmp_path / "etcd") as made:
        yield made


@pytest.fixture
def gate(cluster, tmp_path):
    """It depends on the cluster so that it opens before the nodes are stopped."""
    with Gate(tmp_path / "gate") as made:
        yield made


@pytest.fixture
def network(root, processes):
    if reason := why_no_namespaces():
        pytest.skip(reason)
    return Network(processes)
