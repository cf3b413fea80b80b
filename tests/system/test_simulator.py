"""The simulator passes, replays exactly, and can fail."""

import json
import re

import pytest

from harness.build import BUILD, SANITIZED

SIM = BUILD / "tests" / "sim" / "sim"


# In parts, so that none comes near a process's deadline on a busy machine.
@pytest.mark.parametrize("part", range(1 if SANITIZED else 5))
def test_every_seed_passes(processes, part):
    count = 30 if SANITIZED else 100
    output = processes.run(SIM, "--seeds", count, "--first", 1 + part * count).output.decode()

    assert f"seeds: {count} passed, 0 failed" in output
    totals = {word: int(number) for number, word in re.findall(r"(\d+) (\w+),", output)}
    assert totals["moves"] > 5 * count and totals["promotions"] > 2 * count
    assert totals["discontinuities"] > count / 2


@pytest.mark.parametrize("seed", [4203, 4625])
def test_an_edge_skips_nothing_when_its_daemon_fails_over_just_after_a_move(processes, seed):
    """The edge's other end is promoted between the hand-over and the store's word of it."""
    assert b"seeds: 1 passed, 0 failed" in processes.run(SIM, "--seeds", 1, "--first", seed).output


def test_killing_any_node_of_a_move_in_any_phase_leaves_one_owner(processes):
    count = 21 if SANITIZED else 105
    output = processes.run(SIM, "--kills", "--seeds", count).output.decode()
    assert f"seeds: {count} passed, 0 failed" in output


def test_a_seed_replays_exactly(processes):
    first, again, other = (processes.run(SIM, "--seed", seed).output for seed in (7, 7, 8))
    among_many = processes.run(SIM, "--seeds", 1, "--first", 7).output

    assert first == again != other
    assert b"has settled" in first
    assert first.splitlines()[-1] == among_many.splitlines()[0]


@pytest.mark.skipif(SANITIZED, reason="a mutant may end in an abort, which counts as a report")
@pytest.mark.parametrize("mutant", ["no_deduplication", "no_epoch_check", "no_edge_life_check",
                                    "resume_after_handover", "silent_restart", "no_copy_on_write",
                                    "early_acknowledgement", "stale_heir", "no_journal_sync"])
def test_it_finds_a_safeguard_that_was_removed(processes, mutant):
    broken = SIM.with_name(f"sim_{mutant}")
    search = processes.run(broken, "--seeds", 500, status=1)
    seed = re.search(r"VIOLATION in seed (\d+)", search.errors)[1]

    assert processes.run(broken, "--seed", seed, status=1).errors.splitlines()[-1] in search.errors
    processes.run(SIM, "--seed", seed)


def test_each_nodes_control_traffic_grows_no_faster_than_the_cluster(processes):
    small, large = (json.loads(processes.run(SIM, "--traffic", nodes).output) for nodes in (6, 21))

    for role in ("store_node", "other_node"):
        assert 0 < large[role]["bytes_per_s"] / 20 <= 1.1 * small[role]["bytes_per_s"] / 5
