"""
Prints a man page. Usage: make_page.py FRAME SOURCE VERSION

FRAME is NAME.SECTION.md, in the Markdown that docs/ uses. A line of it that is a key of FILLERS
is replaced with what SOURCE, a program or a page of docs/, says.
"""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ESCAPES = str.maketrans({"\\": r"\e", "-": r"\-", "'": r"\(aq", '"': r"\(dq", "`": r"\(ga",
                         "^": r"\(ha", "~": r"\(ti",
                         "|": r"|\:"})  # a long list of choices may be broken there


def literal(text: str) -> str:
    """Roff that shows `text` as it is, so that it can be pasted into a shell."""
    escaped = re.sub(r"[^\0-\x7f]", lambda found: rf"\[u{ord(found[0]):04X}]",
                     text.translate(ESCAPES))
    return r"\&" + escaped if escaped.startswith(".") else escaped


def inline(text: str) -> str:
    text = re.sub(r"\[((?:[^][`]|`[^`]*`)+)\]\([^)]+\)", r"\1", text)
    parts = re.split(r"`([^`]+)`|\*\*([^*]+)\*\*", text)
    return "".join(rf"\fB{literal(part)}\fR" if index % 3 else literal(part)
                   for index, part in enumerate(parts) if part)


def cells(row: str) -> list[str]:
    return [cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", row)[1:-1]]


def table(rows: list[str]) -> Iterator[str]:
    """A table is too wide for a terminal, so each row is a paragraph under its first cell."""
    titles = cells(rows[0])
    for row in map(cells, rows[2:]):
        notes = [f"{title.lower()}: {cell}" if cell != "required" else cell
                 for title, cell in zip(titles[1:-1], row[1:-1]) if cell]
        yield ".TP"
        yield inline(row[0] + (f" ({'; '.join(notes)})" if notes else ""))
        yield inline(row[-1])


def roff(markdown: str) -> Iterator[str]:
    for block in re.findall(r"^```.*?^```|^#[^\n]*|(?:^[^\n]+\n)+", markdown, re.M | re.S):
        lines = block.splitlines()
        if block.startswith("```"):
            yield from [".PP", ".EX", *map(literal, lines[1:-1]), ".EE"]
        elif block.startswith("#"):
            marks, title = block.split(" ", 1)
            yield f'{".SH" if len(marks) <= 2 else ".SS"} "{inline(title)}"'
        elif block.startswith("|"):
            yield from table(lines)
        elif block.startswith("- "):
            for item in re.split(r"^- ", block, flags=re.M)[1:]:
                yield from [r".IP \(bu 2", inline(" ".join(item.split()))]
        else:
            yield from [".PP", inline(" ".join(lines))]


def ask(program: str, flag: str) -> str:
    return subprocess.run([Path(program).resolve(), flag], check=True, stdout=subprocess.PIPE,
                          text=True).stdout


def as_table(rows: list[tuple[str, str, str]]) -> str:
    lines = [("Flag", "Default", "Meaning"), ("---",) * 3, *rows]
    return "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n"
                   for line in lines)


def label(parameter: dict[str, Any]) -> str:
    return " ".join(filter(None, (parameter["name"], parameter["value"])))


def parameter_table(parameters: list[dict[str, Any]]) -> str:
    return as_table([(f"`{label(each)}`", each["default"] or "", f"{each['help']}.")
                     for each in parameters])


def commands(program: str) -> str:
    described = json.loads(ask(program, "--describe"))
    parts = ["Every command takes:\n", parameter_table(described["common"])]
    for command in described["commands"]:
        words = [(label(each) if each["required"] else f"[{label(each)}]") + "..." * each["repeats"]
                 for each in command["parameters"]]
        parts += [f"### {command['name']}\n", " ".join([f"`meshctl {command['name']}`", *words]),
                  f"\n{command['summary']}.\n", parameter_table(command["parameters"])]
    return "\n".join(parts)


def flags(program: str) -> str:
    found = re.findall(r"^  (--\S+) +([A-Z:]+(?= ))? *(.+?)(?:\. Default: (.+))?$",
                       ask(program, "--help"), re.M)
    if not found:
        sys.exit(f"make_page.py: `{program} --help` lists no flags")
    return as_table([(f"`{name} {value}".strip() + "`", default, f"{text}.")
                     for name, value, text, default in found])


def usage(program: str) -> str:
    forms = ask(program, "--help").split("\n\n")[0].removeprefix("usage:")
    return "\n".join(["```", *map(str.strip, forms.splitlines()), "```\n"])


def page(path: str) -> str:
    return Path(path).read_text(encoding="utf-8").split("\n", 1)[1]  # the frame has the title


FILLERS = {"@COMMANDS@": commands, "@FLAGS@": flags, "@USAGE@": usage, "@PAGE@": page}


def main(frame: str, source: str, version: str) -> None:
    name, section, _ = Path(frame).name.split(".")
    markdown = re.sub(r"^@\w+@$", lambda found: FILLERS[found[0]](source),
                      Path(frame).read_text(encoding="utf-8"), flags=re.M)
    print(f'.TH {literal(name.upper())} {section} "" "Meshplane {version}" "Meshplane Manual"')
    print(".nr HY 0\n.nh\n.ad l")  # a hyphen in a flag or a path would be taken for part of it
    # A heading starts a paragraph by itself.
    print(re.sub(r"^(\.S[HS] .*\n)\.PP\n", r"\1", "\n".join(roff(markdown)), flags=re.M))


if __name__ == "__main__":
    main(*sys.argv[1:])
