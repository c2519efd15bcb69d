"""What a scan's point costs beside a cold default solve, in processor time with one job.

    python -m benchmarks.scans [--released CHECKOUT] [--points N]

The cold solves are those of every fifth point, and their optima are compared with the scan's.
"""

from argparse import ArgumentParser
from contextlib import nullcontext
from statistics import geometric_mean, mean

import numpy as np

import tbopt
from benchmarks.common import machine, report
from benchmarks.timed import checkout

SPREAD = 1.5  # a rate is varied by this factor either way
RATES = {
    "emvudu2011": "beta",
    "moualeu2013": "beta1",
    "mlay2015": "beta",
    "elkihal2016": "beta",
    "elhia2021": "mu",
}


def compared(ours, theirs, name, vary, **options):
    scan = ours(name, scan=vary, **options)
    each, sample = scan["seconds"] / len(scan["points"]), scan["points"][::5]
    cold = [ours(name, values=values) for values, _ in sample]
    alone = mean(own["seconds"] for own in cold)
    gaps = (abs(cost / own["objective"] - 1) for (_, cost), own in zip(sample, cold, strict=True))
    row = {"scan": f"{name} over {', '.join(vary)}", "seconds a point": each, "cold solve": alone}
    row |= {"ratio": each / alone, "largest difference": max(gaps)}
    if theirs:
        row["released cold solve"] = mean(theirs(name, values=v)["seconds"] for v, _ in sample)
    return row


def main(released, points):
    print(machine())
    factors, rows = np.geomspace(1 / SPREAD, SPREAD, points), []
    with checkout() as ours, checkout(released) if released else nullcontext() as theirs:
        for name, rate in RATES.items():
            values = tbopt.load(name).parameters[rate] * factors
            rows.append(compared(ours, theirs, name, {rate: values.tolist()}))
        rows.append({"scan": "geometric mean", "ratio": geometric_mean(r["ratio"] for r in rows)})
        ranges, weights = {"beta": (1.5, 3.5), "B1": (500, 2000)}, np.geomspace(1, 50, points)
        rows.append(compared(ours, theirs, "mlay2015", ranges, samples=2 * points))
        rows.append(compared(ours, theirs, "elkihal2016", {"A": weights.tolist()}))
    report("scans", rows)


if __name__ == "__main__":
    parser = ArgumentParser()
    parser.add_argument("--released", help="a checkout whose cold solves are timed too")
    parser.add_argument("--points", type=int, default=50)
    main(**vars(parser.parse_args()))
