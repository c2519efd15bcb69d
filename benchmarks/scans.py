"""What a scan's point costs beside a cold default solve, both in one process.

    python -m benchmarks.scans [POINTS]

The cold solves are those of every fifth point, and their optima are compared with the scan's.
"""

import sys
import time
from statistics import geometric_mean

import numpy as np

import tbopt
from benchmarks.common import machine, report

SPREAD = 1.5  # a rate is varied by this factor either way
RATES = {
    "emvudu2011": "beta",
    "moualeu2013": "beta1",
    "mlay2015": "beta",
    "elkihal2016": "beta",
    "elhia2021": "mu",
}


def compared(name, vary, **options):
    problem, began = tbopt.load(name), time.process_time()
    points = tbopt.scan(problem, vary, jobs=1, **options).points
    each, began = (time.process_time() - began) / len(points), time.process_time()
    cold = [tbopt.solve(problem.with_values(point.values)) for point in points[::5]]
    alone = (time.process_time() - began) / len(cold)
    assert all(point.verified for point in points)
    gaps = [abs(p.objective / own.objective - 1) for p, own in zip(points[::5], cold, strict=True)]
    return {
        "scan": f"{name} over {', '.join(vary)}",
        "seconds a point": each,
        "cold solve": alone,
        "ratio": each / alone,
        "largest difference": max(gaps),
    }


def main(count):
    print(machine())
    tbopt.solve(tbopt.load("mlay2015"))
    rows = []
    for name, rate in RATES.items():
        value = tbopt.load(name).parameters[rate]
        rows.append(compared(name, {rate: value * np.geomspace(1 / SPREAD, SPREAD, count)}))
    rows.append({"scan": "geometric mean", "ratio": geometric_mean(row["ratio"] for row in rows)})
    rows.append(compared("mlay2015", {"beta": (1.5, 3.5), "B1": (500, 2000)}, samples=2 * count))
    rows.append(compared("elkihal2016", {"A": np.geomspace(1, 50, count)}))
    report("scans", rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
