"""Solve seeded perturbations of each paper with no option set, and look for silent errors.

    python -m benchmarks.robustness [COUNT [FIRST_SEED]]

Rates vary within a factor of 2, weights within 100 and the horizon within 3, all log-uniformly.
An answer reported as optimal is wrong in silence if a search from 8 starts at a hundredth of
the tolerance, or a sweep from that answer, beats it by over 2e-8, or if simulating its policy
gives another cost.
"""

import contextlib
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import tbopt
from benchmarks.common import machine, report
from tbopt._problem import papers

WEIGHTS = {"A", "A1", "A2", "A3", "B1", "B2", "C1", "C2", "D1", "D2", "D3"}
SHARES = {  # these cannot exceed 1
    "emvudu2011": {"delta", "r2"},
    "elkihal2016": {"delta", "r2"},
    "moualeu2013": {"h"},
    "mlay2015": {"eta", "phi"},
    "elhia2021": set(),
}


def perturbed(paper, seed):
    problem, generator = tbopt.load(paper), np.random.default_rng(seed)
    values = {"horizon": problem.horizon[1] * 3 ** generator.uniform(-1, 1)}
    for name, entry in problem.to_dict()["parameters"].items():
        derived = isinstance(entry["value"], str) and any(map(str.isalpha, entry["value"]))
        if not derived and name != "N":  # N is the size of the initial population
            spread = 100 if name in WEIGHTS else 2
            value = problem.parameters[name] * spread ** generator.uniform(-1, 1)
            values[name] = min(value, 1.0) if name in SHARES[paper] else value
    return problem.with_values(values)


def trial(paper, seed):
    problem = perturbed(paper, seed)
    try:
        solution = tbopt.solve(problem)
    except tbopt.SolverError as error:
        return {"paper": paper, "seed": seed, "status": error.status}
    if solution.status != "optimal":
        return {"paper": paper, "seed": seed, "status": solution.status}
    rivals = [solution.objective]
    for options in ({"starts": 8, "tol": 1e-10}, {"method": "sweep", "guess": solution}):
        with contextlib.suppress(tbopt.SolverError):
            rival = tbopt.solve(problem, **options)
            rivals += [rival.objective] if rival.verified else []
    replayed = tbopt.simulate(problem, solution).objective
    errors = solution.objective - min(rivals), abs(replayed - solution.objective)
    error = max(errors) / abs(replayed)
    return {
        "paper": paper,
        "seed": seed,
        "status": "wrong" if error > 2e-8 else "optimal",
        "error": error,
        "error/estimate": error / solution.objective_error if error > 1e-10 else 0.0,
        "seconds": sum(solution.seconds.values()),
    }


def main(count=200, first_seed=0):
    print(machine())
    rows, failures = [], []
    with ProcessPoolExecutor() as pool:
        for paper in papers():
            trials = list(pool.map(trial, [paper] * count, range(first_seed, first_seed + count)))
            statuses = Counter(row["status"] for row in trials)
            good = [row for row in trials if row["status"] == "optimal"]
            failures += [row for row in trials if row["status"] != "optimal"]
            rows.append(
                {
                    "paper": paper,
                    "optimal and verified": f"{len(good)}/{count}",
                    "wrong in silence": statuses["wrong"],
                    "largest error": max(row["error"] for row in good),
                    "largest error/estimate": max(row["error/estimate"] for row in good),
                    "median seconds": float(np.median([row["seconds"] for row in good])),
                    "longest": max(row["seconds"] for row in good),
                }
            )
    report("robustness", rows)
    if failures:
        report("robustness_failures", failures)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
