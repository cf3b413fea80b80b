"""What `meshctl groups` says, and a load that lasts for as long as a test disturbs its daemon."""

import concurrent.futures
import json
import signal
import threading

from .streams import assert_same, tallied, words
from .waiting import wait_for


def group(client, name):
    return client.json("groups", name)[0]


def nodes_of(described, role):
    return [member["node"] for member in described["members"] if member["role"] == role]


def wait_group(client, name, without=None, **fields):
    """Waits for the fields, and for no member to be on the node `without`."""
    def matching():
        found = group(client, name)
        nodes = [member["node"] for member in found["members"]]
        return found if found.items() >= fields.items() and without not in nodes else None

    return wait_for(matching, f"the group '{name}' to have {fields}")


def wait_active(client, name, other_than):
    """Gives its node."""
    def promoted():
        found = group(client, name)
        active = nodes_of(found, "active")[0]
        return found["health"] != "dead" and active != other_than and active

    return wait_for(promoted, f"'{name}' to have an active that is not on {other_than}")


class Load:
    """
    One producer and one lossless subscriber of a daemon of the kind `tally`. On leaving, it checks
    that they noticed nothing, and that the outputs are those of an undisturbed run.
    """

    def __init__(self, client, name):
        self.subscriber = client.subscriber(name, "--lossless").process
        self.publisher = client.publisher(name)
        self._events = words(400_000)
        self._done = threading.Event()
        self._thread = concurrent.futures.ThreadPoolExecutor(1)
        self._feeding = self._thread.submit(self._feed)

    def _feed(self):
        """It slows as the events run out, so that they never do."""
        while not self._done.wait(0.002):
            sent = self.publisher.sent
            self.publisher.send(self._events[sent:sent + 1 + (len(self._events) - sent) // 8000])

    def __enter__(self):
        self.wait_progress()
        return self

    def wait_progress(self):
        """Until an event that has yet to be sent has given its output."""
        wanted = self.publisher.sent + 100
        self.subscriber.wait_for(lambda: self.subscriber.output.count(b"\n") >= wanted, "outputs")

    def __exit__(self, failure, *details):
        try:
            if not failure:
                self.wait_progress()
        finally:
            self._done.set()
            self._thread.shutdown(wait=False)
        if failure:
            return
        self._feeding.result()
        self.publisher.finish()
        assert json.loads(self.publisher.process.output)["discontinuities"] == 0
        expected = tallied(self._events[:self.publisher.sent])
        self.subscriber.wait_for(lambda: self.subscriber.output.count(b"\n") >= len(expected),
                                 "the last output")
        self.subscriber.signal(signal.SIGTERM).wait()
        assert_same(self.subscriber.output.splitlines(), expected)
