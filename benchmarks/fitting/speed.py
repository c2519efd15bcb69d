"""A fit beside SciPy's `solve_ivp` inside `minimize`, from the same start to the same likelihood.

SciPy works on the logarithms of the parameters and of the two spreads, scaled to the bounds. It is
given its best: of these methods and tolerances, the fastest that ends within 1e-3 of the optimum.

python -m benchmarks.fitting.speed [--repeats 5]
"""

import argparse
import time
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

import tbopt
from benchmarks.common import machine, medians, report
from benchmarks.fitting.synthetic import BUNDLED_SEED, SURVEY_SD, TRUTH, drawn, expected

METHODS, TOLERANCES = ("L-BFGS-B", "SLSQP", "Nelder-Mead"), (1e-4, 1e-6, 1e-8)
SAME = 1e-3
DATA = {name: np.array(values, dtype=float) for name, values in drawn(BUNDLED_SEED).items()}


def neg_log_likelihood(values, dispersion, sd, rtol=1e-10):
    def lognormal(name, sd):
        gaps = np.log(DATA[name] / model[name]) / sd
        return np.sum(gaps**2 / 2 + np.log(sd * DATA[name] * np.sqrt(2 * np.pi)))

    model = expected(values, rtol)
    y, m, k = DATA["notified"], model["notified"], 1 / dispersion
    counts = (
        gammaln(k) - gammaln(y + k) + gammaln(y + 1) + k * np.log1p(m / k) + y * np.log1p(k / m)
    )
    return counts.sum() + lognormal("deaths", sd) + lognormal("prevalence", SURVEY_SD)


def with_scipy(problem, method, rtol):
    """The negative log-likelihood that it reaches, integrated accurately."""
    ranges = [*problem.to_dict()["estimate"].values(), (1e-5, 1), (1e-3, 1)]
    low, high = np.log(ranges).T
    start = np.log([*(problem.parameters[name] for name in TRUTH), 0.01, 0.1])

    def objective(shares, rtol=rtol):
        *values, dispersion, sd = np.exp(low + shares * (high - low))
        with np.errstate(all="ignore"):
            return np.nan_to_num(neg_log_likelihood(values, dispersion, sd, rtol), nan=1e12)

    found = minimize(objective, (start - low) / (high - low), method=method, bounds=[(0, 1)] * 7)
    return objective(found.x, 1e-10)


def processor_seconds(function):
    began = time.process_time()
    function()
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    problem = tbopt.load("synthetic_reports")
    fit = partial(tbopt.fit, problem, draws=0)
    runs = {
        "tbopt, one start": lambda: fit(starts=1, intervals=False).neg_log_likelihood,
        "tbopt, all starts and intervals": lambda: fit().neg_log_likelihood,
    }
    for method, rtol in product(METHODS, TOLERANCES):
        runs[f"SciPy, {method}, rtol {rtol:g}"] = partial(with_scipy, problem, method, rtol)
    reached = {name: run() for name, run in runs.items()}
    gaps = {name: value - min(reached.values()) for name, value in reached.items()}
    timers = {name: partial(processor_seconds, runs[name]) for name in runs if gaps[name] < SAME}
    seconds = medians(timers, parser.parse_args().repeats)
    rows = [{"fit": name, "short by": float(gap)} for name, gap in gaps.items()]
    for row in (row for row in rows if row["fit"] in seconds):
        own = seconds[row["fit"]]
        row |= {"seconds": own, "ratio": own / seconds["tbopt, one start"]}
    report("fit_speed", rows)
    print(f"\nThe optimum is {min(reached.values()):.6f}. {machine()}")


if __name__ == "__main__":
    main()
