"""Time solves and scans in a process of their own, with the tbopt of any checkout.

As a script it answers one request a line. It uses only what 68de68a has.
"""

import json
import os
import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).parents[1]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@contextmanager
def checkout(path=HERE):
    """A function that runs `measured` with the tbopt of the checkout at `path`."""
    if not (Path(path) / "tbopt" / "__init__.py").is_file():
        sys.exit(f"{path} is not a checkout of tbopt.")
    settings = os.environ | _ONE_THREAD | {"PYTHONPATH": str(Path(path).resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, __file__], env=settings, **pipes) as process:

        def ask(problem, **request):
            print(json.dumps({"problem": problem, **request}), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def peak_megabytes():
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measured(problem, values=None, scan=None, **options):
    """`problem` is a name, a path or a document. "seconds" are the processor's, in all."""
    import tbopt

    before, began = peak_megabytes(), time.process_time()
    problem = tbopt.Problem.from_dict(problem) if isinstance(problem, dict) else tbopt.load(problem)
    problem = problem.with_values(values) if values else problem
    if scan:
        points = tbopt.scan(problem, scan, jobs=1, **options).points
        assert all(point.verified for point in points)
        found = {"points": [[dict(point.values), point.objective] for point in points]}
    else:
        solution = tbopt.solve(problem, **options)
        assert solution.verified
        prices = [report.shadow_price for report in solution.constraints.values()]
        found = {"objective": solution.objective, "nodes": solution.nodes, "prices": prices}
        found |= solution.seconds
    memory = {"MB": peak_megabytes() - before, "whole process MB": peak_megabytes()}
    return found | memory | {"seconds": time.process_time() - began}


if __name__ == "__main__":
    measured("mlay2015")  # which loads the libraries
    for line in sys.stdin:
        print(json.dumps(measured(**json.loads(line))), flush=True)
