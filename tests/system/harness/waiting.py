"""Waiting for a condition. A deadline only ends a test that hangs, so it is generous."""

import time

from .build import SANITIZED

DEADLINE = 90  # seconds
PAUSE_MAX = 0.2 if SANITIZED else 0.05  # since each look costs five times as much there


def wait_for(condition, what):
    """Polls until `condition()` is true, and gives its value."""
    end = time.monotonic() + DEADLINE
    pause = 0.002
    while not (value := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min((4 if SANITIZED else 2) * pause, PAUSE_MAX)
    return value
