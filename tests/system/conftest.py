"""The fixtures. Each test has its own folder, keys and processes, and leaves none running."""

import collections
import os
import zlib

import pytest

pytest.register_assert_rewrite("harness", "wire")

from harness.build import SANITIZED  # noqa: E402
from harness.cluster import Cluster  # noqa: E402
from harness.etcd import Etcd  # noqa: E402
from harness.gate import Gate  # noqa: E402
from harness.network import Network, why_no_namespaces  # noqa: E402
from harness.processes import Processes  # noqa: E402


def pytest_xdist_auto_num_workers(config):
    """Enough to fill the time in which tests wait. More would only make every node slower."""
    if all("::" in argument for argument in config.args):
        return 0
    cpus = len(os.sched_getaffinity(0))
    return min(cpus + 1 if SANITIZED else 2 * cpus, 8)


def pytest_collection_modifyitems(config, items):
    cases = collections.defaultdict(list)
    for item in items:
        if SANITIZED and (marker := item.get_closest_marker("unsanitized")):
            item.add_marker(pytest.mark.skip(reason=marker.kwargs["reason"]))
        else:
            cases[item.nodeid.partition("[")[0]].append(item)
    if os.environ.get("MESHPLANE_ONE_CASE"):
        # By the test's name, so that neighbours with the same parameters take different ones.
        kept = {each[zlib.crc32(name.encode()) % len(each)] for name, each in cases.items()}
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = [item for item in items if item in kept]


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
def graphs(processes, tmp_path):
    from harness.graphs import Graphs  # here, since importing ONNX takes a while

    return Graphs(processes, tmp_path)


@pytest.fixture
def network(root, processes):
    if reason := why_no_namespaces():
        pytest.skip(reason)
    return Network(processes)
