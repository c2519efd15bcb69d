"""Where a solve from one start spends its time, in milliseconds.

python -m benchmarks.phases [REPEATS]
"""

import sys
import time
from collections import Counter
from statistics import median
from unittest.mock import patch

import tbopt
from benchmarks.common import machine, report
from tbopt._direct.loop import attempts, next_solve, refinement, search
from tbopt._direct.programme import ipopt
from tbopt._model import compiler
from tbopt._problem import papers

PHASES = {
    "compile": [(compiler, "compile_model")],
    "first guess": [(search, "simulated_guesses"), (search, "coarse_mesh")],
    "build": [(search, "transcribe"), (next_solve, "transcribe"), (ipopt.Ipopt, "__init__")],
    "IPOPT": [(ipopt.Ipopt, "solve")],
    "estimate": [(attempts, "read_nodal"), (refinement, "read")],
    "remesh": [(refinement, "next_mesh"), (next_solve, "warm_iterate")],
}


def timed(function, totals, phase):
    def wrapper(*arguments, **options):
        began = time.perf_counter()
        try:
            return function(*arguments, **options)
        finally:
            totals[phase] += 1e3 * (time.perf_counter() - began)

    return wrapper


def one_solve(name):
    totals = Counter()
    for phase, targets in PHASES.items():
        for owner, attribute in targets:
            patch.object(owner, attribute, timed(getattr(owner, attribute), totals, phase)).start()
    solution = tbopt.solve(tbopt.load(name), starts=1)
    patch.stopall()
    counts = {
        "meshes": len(solution.history),
        "iterations": solution.iterations,
        "nodes": solution.nodes,
    }
    return (
        {phase: float(totals[phase]) for phase in PHASES}
        | {"total": 1e3 * solution.seconds["solve"]}
        | counts
    )


def main(repeats):
    print(machine())
    rows = []
    for name in papers():
        runs = [one_solve(name) for _ in range(repeats)]
        rows.append({"paper": name} | {key: median(run[key] for run in runs) for key in runs[0]})
    report("phases", rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 15)
