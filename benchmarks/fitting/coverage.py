"""How often the 95% intervals of a default fit hold the truth, on fresh synthetic data.

python -m benchmarks.fitting.coverage [--sets 200] [--first-seed 1000] [--given-noise]
"""

import argparse
from math import inf

import tbopt
from benchmarks.common import machine, report
from benchmarks.fitting.synthetic import TRUTH, problem_with


def covers(estimate, truth):
    lower, upper = estimate.lower, estimate.upper
    return (-inf if lower is None else lower) <= truth <= (inf if upper is None else upper)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--given-noise", action="store_true", help="rather than estimated")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.sets)
    fits = [tbopt.fit(problem_with(seed, options.given_noise), draws=0) for seed in seeds]
    rows = []
    for name, truth in TRUTH.items():
        estimates = [fit.estimates[name] for fit in fits]
        covered = sum(covers(estimate, truth) for estimate in estimates)
        open_ = sum(None in (estimate.lower, estimate.upper) for estimate in estimates)
        share = 100 * covered / len(fits)
        rows.append({"parameter": name, "covered": covered, "%": share, "with an open side": open_})
    report("fit_coverage", rows)
    alarms = sum(any("does not fit" in warning for warning in fit.warnings) for fit in fits)
    verified = sum(fit.verified for fit in fits)
    print(
        f"\nOf {len(fits)} fits, {verified} verified and {alarms} warned of a misfit. {machine()}"
    )


if __name__ == "__main__":
    main()
