"""Checks of an installed tree, which hold for the build folder and for the packages alike."""

import json
import re

from .build import SOURCE

LIBRARIES = {"meshplane": "client.h", "meshgraph": "graph.h"}
PAGES = ["man1/meshplane.1", "man1/meshctl.1", "man1/meshgen.1", "man5/meshplane-config.5"]


def api_of(library):
    header = SOURCE / "include" / "meshplane" / LIBRARIES[library]
    return sorted(re.findall(r"MESH_EXPORT [^(]*\b(mesh_\w+)\(", header.read_text()))


def check_exports(processes, libdir, library):
    path = libdir / f"lib{library}.so.0"
    listed = processes.run("nm", "--dynamic", "--defined-only", "--format=just-symbols", path)
    version = rf"{library.upper()}_[\d.]+"
    symbols = [symbol for symbol in listed.output.decode().split()
               if not re.fullmatch(version, symbol)]
    assert all(re.fullmatch(rf"\w+@@{version}", symbol) for symbol in symbols), symbols
    assert sorted(symbol.split("@")[0] for symbol in symbols) == api_of(library)
    assert f"soname: [{path.name}]" in processes.run("readelf", "-d", path).output.decode()


def read_page(processes, prefix, page):
    """Gives its words, with a space between each two."""
    path, = (prefix / "share" / "man").glob(f"{page}*")
    shown = processes.run("man", "--warnings=w", "--local-file", path,
                          env={"LC_ALL": "C.UTF-8", "MANWIDTH": "80"})
    assert shown.errors == ""
    text = " ".join(shown.output.decode().split())
    assert f"NAME {path.name.split('.')[0]} - " in text and not re.search(r"@[A-Z]+@", text)
    return text


def commands_of(processes, meshctl):
    return json.loads(processes.run(meshctl, "--describe").output)["commands"]


def bash_offers(reader, prefix, line):
    """What Tab would offer at the end of `line`."""
    script = f"""
        set +e
        . /usr/share/bash-completion/bash_completion
        . '{prefix}/share/bash-completion/completions/meshctl'
        COMP_LINE='{line}' COMP_POINT={len(line)}
        read -ra COMP_WORDS <<<"${{COMP_LINE//=/ = }}"
        [[ $COMP_LINE != *' ' ]] || COMP_WORDS+=('')
        COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        _meshctl
        for word in "${{COMPREPLY[@]}}"; do echo "<$word>"; done"""
    return sorted(re.findall(r"<(.*)>", reader.type(script).output.decode()))
