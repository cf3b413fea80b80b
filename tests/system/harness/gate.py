"""Holds a move still between its snapshot and its replay. kinds/gate.h is the other half."""

import contextlib

from .waiting import wait_for


class Gate:
    """Spawn a test kind with `gate=GATE.folder`. The target must not be the store's node."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        (self.folder / "closed").unlink(missing_ok=True)

    @contextlib.contextmanager
    def holding(self, client, name, to):
        """Starts a move, and gives its `meshctl migrate` once the target is inside restore()."""
        reached = self.folder / "reached"
        reached.unlink(missing_ok=True)
        (self.folder / "closed").touch()
        with self:
            move = client.start("migrate", name, "--to", to, "--json")
            wait_for(lambda: reached.exists() or move.has_ended(), "the target to restore")
            assert reached.exists(), move.errors
            yield move
