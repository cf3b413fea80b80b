"""What is installed beside the programs, as the build folder has it. installing.py has the rest."""

import os
import pty
import re
import select

import pytest

from harness.build import BUILD, EXAMPLE_KINDS, LIBRARY, MESHCTL, SOURCE
from harness.installed import (LIBRARIES, PAGES, api_of, bash_offers, check_exports, commands_of,
                               read_page)
from harness.manual import Reader
from harness.waiting import DEADLINE

UNIT = BUILD / "lib" / "systemd" / "system" / "meshplane.service"
ENV = {"PATH": f"{MESHCTL.parent}:{os.environ['PATH']}",
       "PKG_CONFIG_PATH": str(LIBRARY.parent / "pkgconfig")}


@pytest.fixture
def reader(processes, tmp_path):
    folder = tmp_path / "home"
    (folder / "my folder").mkdir(parents=True)
    (folder / "my.toml").touch()
    return Reader(processes, folder, ENV)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_library_exports_its_api_with_versions(processes, library):
    check_exports(processes, LIBRARY.parent, library)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_program_that_was_linked_without_versions_still_runs(reader, library):
    names = api_of(library)
    (reader.folder / "old.c").write_text("".join(f"void {name}(void) {{}}\n" for name in names))
    (reader.folder / "user.c").write_text(
        "".join(f"void {name}(void), (*use_{name})(void) = {name};\n" for name in names) +
        "int main(void) { return 0; }\n")

    run = reader.type(f"cc -shared -fPIC old.c -Wl,-soname,lib{library}.so.0 -o old.so",
                      "cc user.c old.so -o user", f"LD_LIBRARY_PATH='{LIBRARY.parent}' ./user",
                      "nm --dynamic user")
    assert f" {names[0]}\n" in run.output.decode() and run.errors == ""


@pytest.mark.parametrize("library", LIBRARIES)
def test_pkg_config_knows_the_plugins_folder_and_needs_no_other_package(reader, library):
    assert reader.type(f"pkg-config --variable=plugindir {library}",
                       f"pkg-config --print-requires --print-requires-private {library}"
                       ).output.decode() == f"{EXAMPLE_KINDS}\n"


def test_the_man_pages_have_every_command_flag_and_key(processes):
    node, meshctl, meshgen, config = (read_page(processes, BUILD, page) for page in PAGES)

    commands = commands_of(processes, MESHCTL)
    listing = processes.run(MESHCTL, "help").output.decode().split("\n\n")[1]
    assert len(commands) == len(listing.splitlines()) - 1
    for command in commands:
        for words in (f"meshctl {command['name']} ", command["summary"],
                      *(parameter["help"] for parameter in command["parameters"])):
            assert re.sub(r"[` ]", "", words) in meshctl.replace(" ", "")
    for program, page in (("meshplane", node), ("meshgen", meshgen)):
        usage = processes.run(BUILD / "bin" / program, "--help").output.decode()
        assert all(flag in page for flag in re.findall(r"--[a-z-]+", usage))
    keys = re.findall(r"^#?(\w+) = ", (SOURCE / "configs" / "node.toml").read_text(), re.MULTILINE)
    assert keys and [key for key in keys if key not in config] == []


def test_every_command_is_completed(processes, reader):
    names = [command["name"].split() for command in commands_of(processes, MESHCTL)]

    assert bash_offers(reader, BUILD, "meshctl ") == sorted({"help", *(name[0] for name in names)})
    for family in {name[0] for name in names if len(name) > 1}:
        assert bash_offers(reader, BUILD, f"meshctl {family} ") == sorted(
            name[1] for name in names if name[0] == family)


@pytest.mark.parametrize("line, offers", [
    ("--config dev --json dev u", ["up"]),
    ("help dev d", ["down"]),
    ("dev up --li", ["--link"]),
    ("dev up --link ", ["memif", "socket"]),
    ("dev up --link=s", ["socket"]),
    ("dev up --nodes 2 my", ["my folder"]),
    ("dev up here ", []),
    ("dev up -- --li", []),
    ("ls --config my", ["my folder", "my.toml"]),
    ("ls --config=my.", ["my.toml"]),
    ("publish words my.", ["my.toml"]),
    ("unknown ", []),
    ("x" * 200 + " ", []),
], ids=lambda value: str(value)[:30])
def test_bash_completes_flags_choices_and_paths(reader, line, offers):
    assert bash_offers(reader, BUILD, f"meshctl {line}") == offers


def test_zsh_completes_at_a_terminal(processes, reader):
    (reader.folder / ".zshrc").write_text(
        f"fpath=('{BUILD}/share/zsh/site-functions' $fpath); autoload -U compinit; compinit -uD\n"
        "show() { print -r -- \"<$BUFFER>\"; BUFFER=; }; zle -N show; bindkey '^T' show\n"
        "zle-line-init() { print listening; }; zle -N zle-line-init\n")
    keyboard, terminal = pty.openpty()
    processes.start("setsid", "--ctty", "zsh", "-di", stdin=terminal, stdout=terminal,
                    cwd=reader.folder, env=ENV | {"ZDOTDIR": str(reader.folder), "TERM": "dumb"})

    def screen_after(pattern):
        screen = b""
        while not re.search(pattern, screen):
            assert select.select([keyboard], [], [], DEADLINE)[0], screen
            screen += os.read(keyboard, 4096)
        return screen

    try:
        screen_after(b"listening")
        os.write(keyboard, b"meshctl dev u\t--link=s\t--config my.\t\x14")
        assert b"<meshctl dev up --link=socket --config my.toml" in screen_after(b"<meshctl.*>")
    finally:
        os.close(keyboard)
        os.close(terminal)


def test_systemd_accepts_the_unit_and_rates_it_confined(processes):
    verified = processes.run("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", UNIT)
    assert UNIT.name not in verified.errors
    processes.run("systemd-analyze", "security", "--offline=yes", "--threshold=30", UNIT)


def test_the_packages_build_with_what_run_installs():
    script = (SOURCE / "scripts" / "packages.sh").read_text()
    installed = " ".join(re.findall(r'\[(?:build|package)\]\+?="([^"]*)"', script)).split()
    field = re.search(r"^Build-Depends:\n((?: .*\n)+)", (SOURCE / "debian" / "control").read_text(),
                      re.MULTILINE)[1]
    declared = {entry.split()[0].removesuffix("-compat") for entry in field.split(",")[:-1]}
    only_for_tests = {"libbenchmark-dev", "libcunit1-dev", "libnats-dev"}

    assert declared == set(installed) - only_for_tests - {"build-essential"}


def test_the_packages_have_the_programs_version(processes):
    version = processes.run(MESHCTL, "--version").output.decode().split()[1]
    assert (SOURCE / "debian" / "changelog").read_text().startswith(f"meshplane ({version})")
