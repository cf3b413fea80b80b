"""Waiting for a condition. A deadline only ends a test that hangs, so it is generous."""

import time

DEADLINE = 90  # seconds


def wait_for(condition, what):
    """Polls until `condition()` is true, and gives its value."""
    end = time.monotonic() + DEADLINE
    pause = 0.002
    while not (value := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min(2 * pause, 0.05)
    return value
