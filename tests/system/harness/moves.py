"""What `meshctl migrations` says, and holding a daemon of the kind `halting` in a move."""

import json

from .waiting import wait_for

SLOWEST = 1024  # bytes a second


def failure_of(move):
    """Gives "CODE: MESSAGE" of a `meshctl migrate --json` that has been started."""
    error = json.loads(move.wait(1).output)["error"]
    return f"{error['code']}: {error['message']}"


def stories(client, *keys):
    return [tuple(story.get(key) for key in keys) for story in client.json("migrations")]


def wait_story(client, **fields):
    return wait_for(lambda: next((story for story in client.json("migrations")
                                  if story.items() >= fields.items()), None),
                    f"a move with {fields}")


class Halts:
    """Spawn `halting` with `halts=HALTS.folder`. kinds/halting.c is the other half."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.release()

    def hold(self, function, node):
        (self.folder / f"{function}.{node.process.pid}").touch()

    def wait_reached(self, function):
        wait_for((self.folder / f"{function}.reached").exists, f"a daemon to be in {function}()")

    def release(self, function="*"):
        for file in self.folder.glob(f"{function}.*"):
            file.unlink()
