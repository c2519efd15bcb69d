"""Time and peak memory of one shared policy against the number of draws.

    python -m benchmarks.draws [COUNT ...]

Each count runs in a process of its own, and includes the nominal policy and the cross-validation.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import tbopt
from benchmarks.common import machine, report, seconds
from benchmarks.timed import peak_megabytes

PROBLEM = Path(__file__).parents[1] / "docs" / "examples" / "vaccination.toml"
SPREAD = 0.25  # of each parameter, to either side


def on_draws(count):
    problem, plans = tbopt.load(PROBLEM), []
    nominal = np.array(list(problem.parameters.values()))
    drawn = nominal * np.random.default_rng(0).uniform(
        1 - SPREAD, 1 + SPREAD, (count, len(nominal))
    )
    tbopt.solve(problem)
    with tempfile.TemporaryDirectory() as folder:
        table, before = Path(folder) / "draws.csv", peak_megabytes()
        np.savetxt(table, drawn, delimiter=",", header=",".join(problem.parameters), comments="")
        elapsed = seconds(lambda: plans.append(tbopt.robust(problem, draws=table)))
    memory = peak_megabytes() - before
    return {
        "draws": count,
        "status": plans[0].status,
        "seconds": elapsed,
        "MB": round(memory),
        "ms a draw": 1e3 * elapsed / count,
        "MB a draw": memory / count,
    }


if __name__ == "__main__":
    print(machine())
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        report("draws", list(pool.map(on_draws, map(int, sys.argv[1:] or (256, 1024, 4096)))))
