#!/usr/bin/python3
"""Checks that includes run one way between the layers. Usage: check_includes.py [ROOT]"""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

DPDK = "DPDK"  # stands for any of its headers
INCLUDE = re.compile(r'\s*#\s*include\s*(["<])([^">]+)[">]')
SUFFIXES = {".c", ".cpp", ".h"}


class Rule(NamedTuple):
    """The files whose paths start with `prefix` may include those that start with `allowed`."""

    prefix: str
    allowed: tuple[str, ...]
    # Whether the limit also holds for what they see through other headers.
    deep: bool = True


BASE = ("include/", "common/")
PORTS = (*BASE, "drivers/", DPDK)
WORKER_INTERFACE = ("dataplane/worker.h", "dataplane/orders.h", "dataplane/daemon/kind.h")

# The first rule that matches a file is the one that counts.
RULES = (
    Rule("include/", ("include/",)),
    Rule("examples/", ("include/", "examples/")),
    Rule("common/", BASE),
    Rule("drivers/", PORTS),
    Rule("dataplane/worker", (*PORTS, "dataplane/")),
    Rule("dataplane/", (*BASE, "dataplane/")),
    Rule("control/", (*PORTS, "control/", "dataplane/transport/", *WORKER_INTERFACE), deep=False),
    Rule("client/", (*BASE, "client/", "dataplane/transport/")),
    Rule("apps/meshctl/", (*BASE, "apps/meshctl/", "client/", "control/", "dataplane/")),
    Rule("apps/", (*PORTS, "apps/", "client/", "control/", "dataplane/")),
)


class Include(NamedTuple):
    line: int
    target: str


def resolve(root: Path, source: str, name: str, quoted: bool) -> str | None:
    """The file that the compiler would find, DPDK, or None for any other library's header."""
    folders = [os.path.dirname(source)] * quoted + ["", "include"]
    for folder in folders:
        path = os.path.normpath(os.path.join(folder, name))
        if (root / path).is_file():
            return path
    return DPDK if os.path.basename(name).startswith("rte_") else None


def read_includes(root: Path, source: str) -> Iterator[Include]:
    text = (root / source).read_text(encoding="utf-8", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        match = INCLUDE.match(line)
        target = match and resolve(root, source, match[2], match[1] == '"')
        if target:
            yield Include(number, target)


def forbidden_chain(
    graph: dict[str, list[Include]], rule: Rule, target: str, seen: set[str]
) -> list[str]:
    """The includes that lead from `target` to something that the rule forbids, if any do."""
    if not target.startswith(rule.allowed):
        return [target]
    if not rule.deep or target in seen:
        return []
    seen.add(target)
    for include in graph.get(target, []):
        if chain := forbidden_chain(graph, rule, include.target, seen):
            return [target, *chain]
    return []


def violations(root: Path) -> Iterator[str]:
    layers = {rule.prefix.split("/")[0] for rule in RULES}
    sources = sorted(
        path.relative_to(root).as_posix()
        for layer in layers
        for path in (root / layer).rglob("*")
        if path.suffix in SUFFIXES
    )
    graph = {source: list(read_includes(root, source)) for source in sources}
    for source, includes in graph.items():
        rule = next(rule for rule in RULES if source.startswith(rule.prefix))
        for include in includes:
            if chain := forbidden_chain(graph, rule, include.target, set()):
                through = "".join(f", through {step}" for step in chain[:-1])
                yield f"{source}:{include.line}: {rule.prefix}* may not see {chain[-1]}{through}"


def main() -> int:
    root = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parent.parent
    found = list(violations(root))
    for violation in found:
        print(violation)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
