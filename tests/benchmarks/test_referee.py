import math

import pytest

from benchmarks.policies import referee as module
from benchmarks.policies.referee import cached_referee, referee


def problem(horizon, initial, rate, running, upper=1, step=None, **constraints):
    return {
        "horizon": horizon,
        "states": {"x": initial},
        "controls": {"u": {"bounds": [0, upper], "step": step}},
        "dynamics": {"x": rate},
        "objective": {"running": running},
        "constraints": constraints,
    }


# Each with a witness, its exact optimum, and how far above it the referee may be.
KNOWN = {
    # The effort is constant, at 1/2 + ln(1e14)/30.
    "elimination": (
        problem(30, 1e6, "(0.5 - u)*x", "u^2", upper=3, target="final(x) <= 1e-8"),
        (2, 30 * (0.5 + math.log(1e14) / 30) ** 2, 1e-6),
    ),
    # x(3) <= 2 needs an effort of 2, spread over three years.
    "lagged cap": (problem(4, 1, "1 - u", "u^2", cap="x(t - 1) <= 2"), (0.9, 4 / 3, 1e-5)),
    # The same, as effort in the last year comes too late.
    "lagged control": (problem(4, 1, "1 - u(t - 1)", "u^2", cap="x <= 3"), (0.9, 4 / 3, 1e-5)),
    # x(2) = 7/2 - integral(g*u), where g = 2 - t up to 1 and then 1. So u is in proportion to g,
    # and the cost is 1/integral(g^2).
    "lagged state": (
        problem(2, 1, "x(t - 1) - u", "u^2", target="final(x) <= 2.5"),
        (0.9, 3 / 10, 1e-4),
    ),
    # u = 1 holds x at the kink, which pays until the last 1/50 of a year.
    "overflow": (
        problem(2, 1, "1 - u", "u + 50*max(0, x - 1)", upper=2),
        (0.5, 2 - 1 / 50 + 25 / 50**2, 1e-2),
    ),
    # x falls as 1 - t/4 while the capacity binds, which is throughout.
    "capacity": (problem(2, 1, "-u*x", "x", capacity="u*x <= 0.25"), (0.2, 1.5, 1e-3)),
    # The budget is all spent in the first year, at u = 1/2.
    "stepped budget": (
        problem(2, 1, "-u", "x", step=1, budget="integral(u) <= 0.5"),
        (0.2, 1.25, 1e-6),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_referee_comes_near_known_optima_and_never_below(name):
    known, (witness, optimum, slack) = KNOWN[name]
    verdict = referee(known, {"u": witness})
    assert verdict.converged
    assert -1e-9 <= verdict.cost / optimum - 1 <= slack


@pytest.mark.parametrize("witness", [0.45, 0.55, 0.6])
def test_the_referee_settles_on_a_singular_arc_from_any_witness(witness):
    known, (_, optimum, _) = KNOWN["overflow"]
    verdict = referee(known, {"u": witness})
    assert verdict.converged
    assert verdict.cost == pytest.approx(optimum, rel=1e-4)


def test_an_infeasible_problem_gets_no_cost():
    assert referee(problem(1, 1, "2 - u", "u^2", cap="x <= 1.5"), {"u": 0.5}).cost is None


def test_verdicts_are_kept_by_content(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "CACHE", tmp_path)
    first = cached_referee(problem(1, 2, "-u", "x + u^2"), {"u": 0.5})
    assert cached_referee(problem(1, 2, "-u", "x + u^2"), {"u": 0.5}) == first  # its time too
    second = cached_referee(problem(1, 3, "-u", "x + u^2"), {"u": 0.5})
    assert second.cost == pytest.approx(first.cost + 1)
