"""Decisions whose best value is all or nothing."""

from itertools import product

import numpy as np
import pytest

import tbopt
from tests.helpers import assert_optimum


def programmes(cost, guess=0.5, **sections):
    """Effort a in a programme gains 3a - a², at most 2. Only the first is worth its set-up cost."""
    problem = {
        "horizon": 1,
        "parameters": {"a": guess, "b": guess, "cheap": 1, "dear": 2.2},
        "states": {"x": 0},
        "decisions": {"a": [0, 1], "b": [0, 1]},
        "dynamics": {"x": "a^2 - 3*a + b^2 - 3*b"},
        "objective": {"terminal": f"x + cheap*{cost.format('a')} + dear*{cost.format('b')}"},
    }
    return tbopt.Problem.from_dict(problem | sections)


@pytest.mark.parametrize("cost", ["if({} > 0, 1, 0)", "min(1, 1000*{})", "(1 - exp(-1000*{}))"])
def test_a_programme_that_is_not_worth_setting_up(cost):
    solution = tbopt.solve(programmes(cost))
    assert_optimum(solution, -1)
    assert solution.decisions == pytest.approx({"a": 1, "b": 0})


def test_an_optimum_on_a_bound_survives_as_a_guess_and_has_sensitivities():
    problem = programmes("(1 - exp(-1000*{}))")
    again = tbopt.solve(problem, guess=tbopt.solve(problem), sensitivities=True)
    assert_optimum(again, -1)
    slopes = {name: own.derivative for name, own in again.sensitivities.items()}
    assert (slopes["cheap"], slopes["dear"]) == pytest.approx((1, 0), abs=1e-6)


@pytest.mark.parametrize("cost", ["sqrt({})", "{}^0.3"])
def test_a_root_of_a_decision_that_reaches_zero(cost):
    solution = tbopt.solve(programmes(cost))
    efforts = np.linspace(0, 1, 100001)
    shape = np.sqrt(efforts) if "sqrt" in cost else efforts**0.3
    assert_optimum(solution, sum((efforts**2 - 3 * efforts + k * shape).min() for k in (1, 2.2)))


def test_the_controls_are_chosen_anew_for_a_capacity_that_is_not_built():
    """With it, u = 1 gains 1, which is less than it costs."""
    problem = {
        "horizon": 1,
        "parameters": {"K": 1.5},
        "states": {"x": 0},
        "controls": {"u": [0, 2]},
        "decisions": {"K": [0, 2]},
        "dynamics": {"x": "u^2 - 2*u"},
        "objective": {"terminal": "3 + x + 1.1*(1 - exp(-500*K))"},
        "constraints": {"capacity": "u <= K"},
    }
    assert_optimum(tbopt.solve(tbopt.Problem.from_dict(problem)), 3)


@pytest.mark.slow
def test_investments_that_need_each_other_are_dropped_together():
    """Both gain 3 and cost 3.2. Dropping one saves 2.2 at most, and loses all."""
    solution = tbopt.solve(programmes("{}^0.3", 0.9, dynamics={"x": "5 - 3*a*b"}))
    assert_optimum(solution, 5)


def test_one_of_six_programmes_is_swapped_for_another():
    effects = dict(zip("abcdef", [0.048, 0.103, 0.125, 0.145, 0.04, 0.083], strict=True))
    prices = [1340, 1900, 2720, 1520, 940, 2360]

    def cost(chosen):
        rate = 0.05 - np.dot(chosen, list(effects.values()))
        return 1000 * np.expm1(10 * rate) / rate + np.dot(chosen, prices)

    paid = " + ".join(f"{p}*min(1, 10*{name})" for name, p in zip(effects, prices, strict=True))
    problem = {
        "horizon": 10,
        "parameters": dict.fromkeys(effects, 0.5),
        "decisions": {name: [0, 1] for name in effects},
        "states": {"x": 1000},
        "dynamics": {"x": f"(0.05 - {' - '.join(f'{e}*{name}' for name, e in effects.items())})*x"},
        "objective": {"running": "x", "terminal": paid},
    }
    best = min(map(cost, product([0, 1], repeat=6)))
    assert_optimum(tbopt.solve(tbopt.Problem.from_dict(problem)), best)
