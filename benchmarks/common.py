"""Timing and output shared by the benchmarks. Results go to benchmarks/results."""

import csv
import os
import platform
import statistics
import time
from importlib.metadata import version
from pathlib import Path

RESULTS = Path(__file__).parent / "results"


def machine():
    packages = ", ".join(f"{name} {version(name)}" for name in ("casadi", "numpy", "scipy"))
    cores = f"{os.cpu_count()} cores ({platform.machine()})"
    return f"{cores}, Python {platform.python_version()}, {packages}"


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def medians(timers, repeats):
    """The median of each timer's values. They take turns, so that drift affects all alike."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    return {name: statistics.median(row[name] for row in rounds) for name in timers}


def report(name, rows):
    """Print rows (dictionaries) as a Markdown table, and save them as CSV."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (row.get(key, "") for key in header)
        print(f"| {' | '.join(f'{c:.3g}' if isinstance(c, float) else str(c) for c in cells)} |")
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{name}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, header)
        writer.writeheader()
        writer.writerows(rows)


def save_figure(name, figure):
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / f"{name}.png", dpi=150)
