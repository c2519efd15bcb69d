"""Error against time for the direct method, the sweeps and the BVP on the five papers.

python -m benchmarks.methods [REPEATS]
"""

import sys
from statistics import median

import tbopt
from benchmarks.common import machine, report, save_figure
from tbopt._problem import papers


def main(repeats):
    print(machine())
    problems = {name: tbopt.load(name) for name in papers()}
    problems["two_minima"] = problems["elkihal2016"].with_scenario("two_minima")
    table = {}
    for name, problem in problems.items():
        comparisons = [tbopt.compare(problem) for _ in range(repeats)]
        save_figure(f"methods_{name}", comparisons[-1].plot("error_against_time"))
        for rows in zip(*(comparison.rows for comparison in comparisons), strict=True):
            row, cell = rows[0], rows[0].verdict
            if row.excess is not None:
                cell = f"{median(r.seconds for r in rows):.2f} s, {abs(row.excess):.0e}"
                cell += "" if row.verdict == "optimal" else f", **{row.verdict}**"
            table.setdefault(row.method, {"method": row.method})[name] = cell
    report("methods", list(table.values()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
