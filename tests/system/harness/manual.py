"""Runs the manual's examples as they are printed, with whichever Meshplane `env` leads to."""

import re

from .build import SANITIZED, SOURCE

STRICT = "-Wall -Werror" + " -fsanitize=address,undefined" * SANITIZED


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (SOURCE / page).read_text(), re.DOTALL)


class Reader:
    """Someone who types into a shell in `folder`. `prefix` may enter a namespace."""

    def __init__(self, processes, folder, env=None, prefix=()):
        self.processes = processes
        self.folder = folder
        self.env = env
        self.prefix = prefix

    def type(self, *scripts, status=0):
        script = "\n".join([f'cc() {{ command cc {STRICT} "$@"; }}', *scripts])
        return self.processes.run(*self.prefix, "env", "-C", self.folder, "bash", "-eo", "pipefail",
                                  "-c", script, env=self.env, status=status)

    def follow_tutorials(self, setup=""):
        """Those of daemons.md and, while its cluster is up, of clients.md."""
        (self.folder / "longest.c").write_text(blocks("docs/daemons.md", "c")[0])
        (self.folder / "hello.c").write_text(blocks("docs/clients.md", "c")[0])
        _, *steps, stop = blocks("docs/daemons.md", "sh")
        try:
            output = self.type(setup, *steps, blocks("docs/clients.md", "sh")[0], stop).output
        finally:
            self.type(setup, stop, status=None)
        assert b"\nfig\nbanana\nbanana\n" in output
        assert b"\n1 hello\n" in output
