"""A cluster key, and the credentials that it signs."""

from .build import MESHCTL


class Keys:
    def __init__(self, processes, folder):
        self.processes = processes
        self.folder = folder
        processes.run(MESHCTL, "init", folder)

    def issue(self, name, role, *flags):
        self.processes.run(MESHCTL, "issue", self.folder, name, "--role", role, "--force", *flags)
        return self.folder / f"{name}.key"
