"""meshctl top."""

import fcntl
import json
import os
import pty
import select
import struct
import termios

from harness.groups import Load
from harness.members import BRISK
from harness.waiting import DEADLINE, wait_for


def test_it_shows_rates_with_the_busiest_daemon_first(cluster):
    client = cluster.up(2, workers=2)
    client.spawn("a-quiet", "counter")
    client.spawn("words", "tally", "n1")
    client.migrate("words", "n2", "--worker", 1)

    def busy_view():
        view = client.json("top", "--count", 1, "--interval", 200)
        return view["daemons"][0]["events_per_s"] and view["workers"][3]["events_per_s"] and view

    with Load(client, "words"):
        view = wait_for(busy_view, "a view of the load")

    busy, quiet = view["daemons"]
    assert busy.items() >= {"daemon": "words", "kind": "tally", "node": "n2", "worker": 1}.items()
    assert busy["outputs_per_s"] == busy["events_per_s"] and busy["state_bytes"] > 0
    assert (quiet["daemon"], quiet["events_per_s"]) == ("a-quiet", 0)
    assert [(row["node"], row["worker"], row["events_per_s"] > 0) for row in view["workers"]] == [
        ("n1", 0, False), ("n1", 1, False), ("n2", 0, False), ("n2", 1, True)]
    assert [row["events_per_s"] for row in view["nodes"]] == [0, view["workers"][3]["events_per_s"]]
    assert [(row["name"], row["phase"]) for row in view["moves"]] == [("words", "complete")]
    assert "needs the role operator" in cluster.client("client").refused("top", "--count", 1)


def test_it_goes_on_when_a_node_dies(cluster):
    client = cluster.up(2, cluster=BRISK)
    top = client.start("top", "--json", "--interval", 50)

    def last_of_second():
        lines = top.output.split(b"\n")[:-1]
        return json.loads(lines[-1])["nodes"][1] if lines else {}

    top.wait_for(lambda: last_of_second().get("events_per_s") == 0, "a view")
    cluster["n2"].kill()
    top.wait_for(lambda: last_of_second()["health"] == "unreachable", "a view without n2")
    assert last_of_second()["events_per_s"] is None
    top.signal(2).wait()


def test_on_a_terminal_it_fits_the_screen_and_gives_it_back(cluster):
    client = cluster.up()
    for number in range(12):
        client.spawn(f"d{number:02}", "counter")
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 16, 100, 0, 0))
    before = termios.tcgetattr(theirs)
    client.prefix = ["setsid", "--ctty", "--wait"]
    top = client.start("top", "--interval", 50, stdin=theirs, stdout=theirs)
    shown = bytearray()

    def read_until(text, count):
        while shown.count(text) < count:
            assert select.select([ours], [], [], DEADLINE)[0], top.errors
            shown.extend(os.read(ours, 65536))

    read_until(b"q quits", 2)
    os.write(ours, b"q")
    read_until(b"\x1b[?1049l", 1)
    top.wait()

    screen = shown.split(b"\x1b[H\x1b[J")[2]
    assert screen.count(b"\n") == 15 and b"BUSY_PERCENT" in screen
    assert b"d00" in screen and b"d11" not in screen
    assert termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)
