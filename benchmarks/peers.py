"""Time to a relative error of 1e-8: tbopt against casadi.Opti and YAPSS, side by side.

    python -m benchmarks.peers [REPEATS] [--released CHECKOUT] [--search]

Each peer is scaled by hand and given the fastest uniform mesh that reaches the error, found by
a search that is not timed; `--search` repeats it. tbopt finds its own mesh, and compiles the
problem anew each time. YAPSS is left out unless the `peers` extra is installed.
"""

import subprocess
import sys
from argparse import ArgumentParser
from contextlib import nullcontext
from functools import partial
from importlib.util import find_spec
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure

from benchmarks import with_opti
from benchmarks.by_hand import PAPERS
from benchmarks.common import machine, medians, report, save_figure, seconds
from benchmarks.timed import checkout

ERROR = 1e-8
DEGREES = (3, 4, 5, 7, 9)
INTERVALS = (5, 10, 15, 20, 25, 30, 40, 50, 60, 80, 100, 120, 160, 200, 240, 320, 400)
# What `cheapest_mesh` last found, as (intervals, degree).
MESHES = {
    "emvudu2011": {"Opti": (25, 4), "YAPSS": (25, 5)},
    "moualeu2013": {"Opti": (400, 3), "YAPSS": (40, 9)},
    "mlay2015": {"Opti": (30, 4), "YAPSS": (40, 4)},
    "elkihal2016": {"Opti": (160, 3), "YAPSS": (50, 9)},
    "elhia2021": {"Opti": (10, 3)},
}


def peers():
    found = {"Opti": with_opti.solve}
    if find_spec("yapss"):
        from benchmarks import with_yapss

        found["YAPSS"] = with_yapss.solve
    return found


def cheapest_mesh(solve, paper):
    """For each degree the fewest intervals that reach the error; of those, the fastest."""
    timings = {}
    for degree in DEGREES:
        for intervals in INTERVALS:
            if any(delay * intervals % paper.horizon for _, delay in paper.lags):
                continue
            costs, run = [], partial(solve, paper, intervals, degree)
            elapsed = seconds(lambda run=run, costs=costs: costs.append(run()))
            if abs(costs[0] / paper.optimum - 1) <= ERROR:
                timings[intervals, degree] = min(elapsed, seconds(run), seconds(run))
                break
            if elapsed > 2 * min(timings.values(), default=np.inf):
                break
    return min(timings, key=timings.get)


def ours(ask, name, part, **options):
    found = ask(name, **options)
    assert abs(found["objective"] / PAPERS[name].optimum - 1) <= ERROR
    return sum(found[key] for key in part)


def process_seconds(*arguments):
    return seconds(
        lambda: subprocess.run([sys.executable, "-m", *arguments], check=True, capture_output=True)
    )


def timings(ask, released, repeats, search):
    rows, meshes = [], {}
    for name, paper in PAPERS.items():
        timers = {
            "one start": partial(ours, ask, name, ["solve"], starts=1),
            "default with check": partial(ours, ask, name, ["solve", "check"]),
            "check alone": partial(ours, ask, name, ["check"]),
        }
        if released:
            timers["released, one start"] = partial(ours, released, name, ["solve"], starts=1)
            timers["released, default"] = partial(ours, released, name, ["solve", "check"])
        for peer, solve in peers().items():
            if peer == "Opti" or not paper.lags:
                meshes[name, peer] = cheapest_mesh(solve, paper) if search else MESHES[name][peer]
                assert abs(solve(paper, *meshes[name, peer]) / paper.optimum - 1) <= ERROR
                timers[peer] = partial(seconds, partial(solve, paper, *meshes[name, peer]))
        row = {"paper": name} | medians(timers, repeats)
        rows.append(
            row | {f"{p} mesh": "{} x {}".format(*m) for (n, p), m in meshes.items() if n == name}
        )
    return rows, meshes


def main(repeats, released, search):
    print(machine())
    with checkout() as ask, checkout(released) if released else nullcontext() as theirs:
        rows, meshes = timings(ask, theirs, repeats, search)
    report("peers_seconds", rows)

    pairs = [*((peer, "one start") for peer in peers()), ("Opti", "default with check")]
    if released:
        pairs += [("released, one start", "one start"), ("released, default", "default with check")]
    ratios = []
    for peer, mode in pairs:
        each = {row["paper"]: row[peer] / row[mode] for row in rows if peer in row}
        ratios.append(
            {
                "ratio of times": f"{peer} / {mode}",
                **each,
                "geometric mean": geometric_mean(each.values()),
            }
        )
    report("peers_ratios", ratios)

    mesh = map(str, meshes["moualeu2013", "Opti"])
    scripts = {
        "tbopt solve moualeu2013": partial(process_seconds, "tbopt", "solve", "moualeu2013"),
        "the Opti script": partial(process_seconds, "benchmarks.with_opti", "moualeu2013", *mesh),
    }
    report(
        "peers_process",
        [{"whole process": k, "seconds": v} for k, v in medians(scripts, repeats).items()],
    )
    save_figure("peers", chart(rows, ["one start", "default with check", *peers()]))


def chart(rows, columns):
    figure = Figure(figsize=(7, 3.5), layout="constrained")
    panel = figure.add_subplot(xscale="log", xlabel="seconds to a relative error of 1e-8")
    for column, marker in zip(columns, "os^D", strict=False):
        own = [row for row in rows if column in row]
        panel.plot(
            [row[column] for row in own], [row["paper"] for row in own], marker, label=column
        )
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    parser = ArgumentParser()
    parser.add_argument("repeats", type=int, nargs="?", default=9)
    parser.add_argument("--released", help="a checkout that is timed too")
    parser.add_argument("--search", action="store_true", help="find the peers' meshes again")
    main(**vars(parser.parse_args()))
