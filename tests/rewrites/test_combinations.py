"""Rewrites that meet in one problem must not disturb each other.

A core that is narrower than the problem has an optimum that passes every check, so only a known
answer shows it. Here x' = -u, every cost grows with x, and every limit just lets the largest u
pass. So that is the best policy, whatever is combined.
"""

import numpy as np
import pytest
from scipy.integrate import quad

import tbopt
from tests.helpers import assert_optimum

END, SLACK = 4, 0.01


def staircase(t):
    return 10 - sum(0.2 * np.clip(t - k, 0, None) for k in range(END))


CONTROLS = {  # and x under the largest one
    "free": ({}, lambda t: 10 - t),
    "step": ({"step": 1}, lambda t: 10 - t),
    "rate": ({"rate": 0.2}, lambda t: 10 - 0.1 * t**2),
    "step and rate": ({"step": 1, "rate": 0.2}, staircase),
}


def area(x, start, end):
    return quad(x, start, end, points=range(start + 1, end))[0]


def clauses(x):
    """Each as its part of the problem, and its part of the optimal cost."""
    return {
        "peak": ({"terminal": "0.3*peak(x)"}, 3),
        "date": ({"terminal": "0.5*x(2.5)"}, 0.5 * x(2.5)),
        "window": ({"limit": f"integral(x, 1, 3) <= {area(x, 1, 3) + SLACK}"}, 0),
        "final": ({"terminal": "final(x)"}, x(END)),
        "lag": ({"running": "x(t - 1)"}, 10 + area(x, 0, END - 1)),
        "kink": ({"running": "max(x, 3)"}, area(x, 0, END)),
        "milestone": ({"limit": f"x(1.5) <= {x(1.5) + SLACK}"}, 0),
        "budget": ({"limit": f"integral(u) <= {10 - x(END) + SLACK}"}, 0),
        "range": ({"limit": f"{x(END) - SLACK} <= x <= {10 + SLACK}"}, 0),
        "decision": ({"terminal": "(p - 1)^2", "decisions": {"p": [0, 3]}}, 0),
        "end": ({"decisions": {"horizon": [END, END + 1]}}, 0),
    }


def combined(control, names):
    form, x = CONTROLS[control]
    parts, costs = zip(*(clauses(x)[name] for name in names), strict=True)

    def added(key, first):
        return " + ".join([first, *(part[key] for part in parts if key in part)])

    problem = {
        "horizon": END,
        "parameters": {"p": 2},
        "states": {"x": 10},
        "controls": {"u": {"bounds": [0, 1], **form}},
        "dynamics": {"x": "-u"},
        "objective": {"running": added("running", "x"), "terminal": added("terminal", "0")},
        "constraints": {f"c{k}": p["limit"] for k, p in enumerate(parts) if "limit" in p},
        "decisions": {k: v for part in parts for k, v in part.get("decisions", {}).items()},
    }
    return tbopt.Problem.from_dict(problem), area(x, 0, END) + sum(costs)


NAMES = list(clauses(staircase))


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("names", [*([name] for name in NAMES), NAMES], ids=" ".join)
def test_the_largest_control_stays_the_best(control, names):
    problem, cost = combined(control, names)
    assert_optimum(tbopt.solve(problem, starts=1), cost, reference_error=1e-9)
