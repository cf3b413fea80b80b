"""A node's HTTP server, as Prometheus and a load balancer use it."""

import http.client
import json

from prometheus_client.parser import text_string_to_metric_families

from .waiting import DEADLINE, wait_for


def address_of(node):
    """From its log, which has it before the node has joined."""
    errors = node.process.wait_for(lambda: "http://" in (text := node.process.errors) and text,
                                   "the server")
    return errors.split("http://")[1].split()[0].rstrip('"}')


def fetch(node, path, method="GET"):
    """Gives the status and the body."""
    connection = http.client.HTTPConnection(address_of(node), timeout=DEADLINE)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def health(node):
    status, body = fetch(node, "/health")
    return json.loads(body) | {"code": status}


def wait_health(node, **fields):
    return wait_for(lambda: (found := health(node)).items() >= fields.items() and found,
                    f"the health of {node.name} to have {fields}")


def parse(text):
    """Each value by its name without the prefix, and then its labels' values, joined by spaces."""
    samples = [sample for family in text_string_to_metric_families(text)
               for sample in family.samples]
    values = {" ".join([sample.name.removeprefix("meshplane_"), *sample.labels.values()]):
              sample.value for sample in samples}
    assert len(values) == len(samples)
    return values


def scrape(node):
    """A reading that every worker has had its part in."""
    def complete():
        status, body = fetch(node, "/metrics")
        found = parse(body) if status == 200 else {}
        return all(found.get(f"worker_responsive {n}") for n in range(node.workers)) and found

    return wait_for(complete, f"the metrics of {node.name}")


def wait_metrics(node, wanted):
    return wait_for(lambda: (found := scrape(node)).items() >= wanted.items() and found,
                    f"{node.name} to have {wanted}")
