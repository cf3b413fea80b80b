"""Redraws the plots of docs/performance.md, with gnuplot."""

import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from rig import say

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "plots"


def plot(name: str, x_label: str, y_label: str, logarithmic: str,
         lines: Mapping[str, Sequence[tuple[float, float]]]) -> None:
    """`logarithmic` names the axes that are."""
    script = [
        "set terminal svg size 640,360 font 'sans,13' background 'white' noenhanced",
        f"set xlabel '{x_label}'", f"set ylabel '{y_label}'", f"set logscale {logarithmic}",
        "set format y '%.0f'", "set grid", "set key top left",
        "plot " + ", ".join(f"'-' with linespoints linewidth 2 pointtype 7 pointsize 0.6 "
                            f"title '{title}'" for title in lines),
    ]
    for points in lines.values():
        script += [*(f"{x} {y}" for x, y in points), "e"]
    try:
        drawn = subprocess.check_output(["gnuplot"], input="\n".join(script).encode() + b"\n")
        (FOLDER / f"{name}.svg").write_bytes(drawn)
    except (OSError, subprocess.CalledProcessError) as error:
        say(f"the plot '{name}' was not redrawn: {error}")
