"""Solve random policy problems with no option set, and check the answers independently.

    python -m benchmarks.policies FIRST_SEED COUNT [--tree PATH] [--no-referee] [--jobs N]
    python -m benchmarks.policies --show SEED

--questions adds dates, peaks, ramps and decisions to each problem.
Times are wall times, so use no more jobs than there are idle cores.
"""

import argparse
import json
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

from benchmarks.common import machine, report
from benchmarks.policies.features import FEATURES
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.questions import QUESTIONS
from benchmarks.policies.trial import QUICK, add_verdict, run_trial
from benchmarks.policies.workers import Worker


def as_toml(problem):
    def text(value):
        if isinstance(value, dict):
            return f"{{ {', '.join(lines(value))} }}"
        return json.dumps(value)

    def lines(table):
        return [f"{key} = {text(value)}" for key, value in table.items()]

    tables = {key: value for key, value in problem.items() if isinstance(value, dict)}
    parts = [lines({key: value for key, value in problem.items() if key not in tables})]
    parts += [[f"[{name}]", *lines(table)] for name, table in tables.items()]
    return "\n\n".join("\n".join(part) for part in parts)


def measure(problems, tree, jobs, refereed):
    """All the solves come first, so that the referee does not slow them."""
    workers, idle = [Worker(tree) for _ in range(jobs)], SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def borrow(task, item):
        worker = idle.get()
        try:
            return task(worker, item)
        finally:
            idle.put(worker)

    pool, trials = ThreadPoolExecutor(jobs), []
    try:
        for trial in pool.map(lambda drawn: borrow(run_trial, drawn), problems):
            print(f"{trial.drawn.seed}: {trial.status}, {trial.seconds:.1f} s", file=sys.stderr)
            trials.append(trial)
        return list(pool.map(lambda t: borrow(add_verdict, t), trials)) if refereed else trials
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()


def summary(label, trials):
    def share(holds):
        return f"{sum(holds)} ({sum(holds) / len(trials):.1%})"

    row = {
        "problems": label,
        "count": len(trials),
        "optimal and verified": share([t.optimal for t in trials]),
        "called infeasible": sum(t.status == "infeasible" for t in trials),
        "admissible policy": share([t.admissible for t in trials]),
        "verified but contradicted": sum(t.contradicted for t in trials),
        f"under {QUICK} s": share([t.quick for t in trials]),
        "longest": max(t.seconds for t in trials),
    }
    if trials[0].verdict is not None:
        gaps = [t.gap for t in trials if t.verified and t.gap is not None]
        row["beaten"] = sum(t.beaten for t in trials)
        row["referee admissible"] = sum(t.verdict.cost is not None for t in trials)
        row["referee converged"] = sum(t.verdict.converged for t in trials)
        row["referee's median gap"] = statistics.median(gaps) if gaps else ""
    return row


def shortfall(trial):
    remarks = ["beaten" * trial.beaten, "contradicted" * trial.contradicted, trial.note]
    row = {
        "seed": trial.drawn.seed,
        "features": ", ".join(trial.drawn.features),
        "cost": trial.drawn.cost_form,
        "status": trial.status,
        "seconds": float(trial.seconds),
        "violation": trial.violation,
        "cost mismatch": trial.mismatch,
        "referee's gap": trial.gap,
        "remarks": ", ".join(filter(None, remarks)),
    }
    return {key: "" if value is None else value for key, value in row.items()}


def main():
    parser = argparse.ArgumentParser(
        "python -m benchmarks.policies",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("first_seed", type=int, nargs="?")
    parser.add_argument("count", type=int, nargs="?")
    parser.add_argument("--tree", type=Path, default=Path(__file__).parents[2], help="holds tbopt/")
    parser.add_argument("--no-referee", action="store_true")
    parser.add_argument("--questions", action="store_true")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument("--show", type=int, metavar="SEED", help="print a problem as TOML")
    given = parser.parse_args()
    if given.show is not None and given.show >= 0:
        drawn = policy_problem(given.show, given.questions)
        print(f"# Admissible: {drawn.witness}\n{as_toml(drawn.problem)}")
        return
    if given.count is None or given.first_seed < 0 or min(given.count, given.jobs) < 1:
        parser.error("give FIRST_SEED and COUNT, or --show SEED; seeds start at 0 and counts at 1")
    if not (given.tree / "tbopt" / "__init__.py").exists():
        parser.error(f"{given.tree} holds no tbopt package; give the root of a checkout")
    print(machine())
    seeds = range(given.first_seed, given.first_seed + given.count)
    problems = [policy_problem(seed, given.questions) for seed in seeds]
    trials = measure(problems, given.tree, given.jobs, not given.no_referee)
    labels = [*FEATURES, *QUESTIONS]
    groups = {label: [t for t in trials if label in t.drawn.features] for label in labels}
    name = f"policies_{given.tree.resolve().name}" + "_questions" * given.questions
    report(
        name,
        [summary(label, group) for label, group in ({"all": trials} | groups).items() if group],
    )
    if shortfalls := [shortfall(trial) for trial in trials if trial.fell_short]:
        report(f"{name}_shortfalls", shortfalls)


if __name__ == "__main__":
    main()
