"""A node's `struct store`, driven by a test. store_tap.c is the other side."""

import errno
import itertools
import json
import subprocess

from .build import STORE_TAP

COMMIT, GRANT, RENEW, REVOKE = range(4)


def transaction(put=(), delete=(), expect=(), lease=0):
    return {"if": list(dict(expect).items()), "delete": list(delete),
            "put": [[key, value, lease] for key, value in dict(put).items()]}


class Answer:
    def __init__(self, line, seen):
        self.result = line.get("result")
        self.code = errno.errorcode[line["error"]["errno"]] if "error" in line else None
        self.text = line.get("error", {}).get("text")
        self.at_once = line["at_once"]
        self.seen = seen  # by the watcher, at the moment of the callback

    def __repr__(self):
        return f"{self.code}: {self.text}" if self.code else str(self.result)


class Tap:
    """It checks on the way that revisions never go back, and that no success comes at once."""

    def __init__(self, node):
        self.node = node
        self.values = {}
        self.revisions = {}
        self.steps = []  # the changes before each `settled`
        self.outage = None
        self.available = False
        self._changes = []
        self._answers = {}
        self._floor = 0
        self._ids = itertools.count(1)
        self.launch()

    def launch(self):
        self.node.launch(STORE_TAP, stdin=subprocess.PIPE)
        self._offset = 0
        self._floor = 0
        self.values, self.revisions, self.available = {}, {}, False

    def _take(self, line):
        if "changed" in line:
            key, value, revision = line["changed"]
            self._changes.append((key, value, revision))
            if value is None:
                del self.values[key], self.revisions[key]
            else:
                assert revision > self._floor, f"{key} went back to revision {revision}"
                self.values[key], self.revisions[key] = value, revision
        elif "settled" in line:
            self._floor = max([self._floor, *(revision for _, _, revision in self._changes)])
            self.steps += [self._changes] if self._changes else []
            self._changes = []
            self.available = True
        elif "unavailable" in line:
            self.outage = line["unavailable"]["text"]
            self.available = False
        else:
            assert not self._changes, "a callback came in the middle of a transaction"
            assert "error" in line or not line["at_once"]
            assert line["id"] not in self._answers
            self._answers[line["id"]] = Answer(line, dict(self.values))

    def wait_for(self, condition, what):
        def check():
            text = self.node.process.output_from(self._offset)
            text = text[:text.rfind(b"\n") + 1]
            self._offset += len(text)
            for line in text.split(b"\n")[:-1]:
                self._take(json.loads(line))
            return condition()

        return self.node.process.wait_for(check, what)

    def send(self, request, arguments, timeout_ms=60_000):
        """Gives the id to wait for."""
        number = next(self._ids)
        rest = json.dumps({"id": number, "request": request, "arguments": arguments,
                           "timeout_ms": timeout_ms}).encode() + b"\n"
        while rest:
            rest = rest[self.node.process.popen.stdin.write(rest):]
        return number

    def answer(self, number):
        return self.wait_for(lambda: self._answers.get(number), "the store's answer")

    def call(self, request, **arguments):
        return self.answer(self.send(request, arguments))

    def attempt(self, **parts):
        return self.call(COMMIT, **transaction(**parts))

    def commit(self, **parts):
        """Gives the revision."""
        answer = self.attempt(**parts)
        assert not answer.code, answer
        return answer.result["revision"]

    def sync(self):
        """Gives what the watcher had seen when a barrier passed, which may take a few tries."""
        def passed():
            self.wait_for(lambda: self.available, "the store")
            answer = self.attempt()
            assert answer.code in (None, "ENOTCONN"), answer
            return None if answer.code else answer

        return self.wait_for(passed, "a barrier").seen

    def wait_outage(self):
        self.wait_for(lambda: self.outage and not self.available, "an outage")
        return self.outage
