"""Decisions whose optimum has a minimum, a pocket or a stair in every period."""

from functools import partial

import numpy as np
import pytest

import tbopt
from tbopt._solve.decisions.edges import AroundEdges
from tbopt._solve.decisions.periods import edges, jagged
from tbopt._solve.decisions.search import searched
from tbopt._solve.front_door import _starts
from tbopt._solve.optimum import Solver
from tbopt._solve.options import Options
from tests.helpers import assert_optimum, scalar

YEARLY = {"u": {"bounds": [0, 1], "step": 1}}


def timed(running, guess, bounds, controls=YEARLY, horizon=6, **sections):
    sections |= {"parameters": {"s": guess}, "decisions": {"s": bounds}, "controls": controls}
    return scalar("u", running, x=0, horizon=horizon, **sections)


def window(guess=3.5, length=2):
    """A year of effort around t gains 9 - (t - 2)² - 1/12."""
    limit = {"window": f"u <= if(s <= t < s + {length}, 1, 0)"}
    return timed("((t - 2)^2 - 9)*u", guess, [0, 4], constraints=limit)


def test_a_window_that_only_just_holds_two_periods():
    """Anywhere but on an edge, it holds one."""
    solution = tbopt.solve(window())
    assert_optimum(solution, -2 * (9 - 1 / 4 - 1 / 12))
    assert solution.decisions == {"s": 1}


def test_a_stair_far_from_the_guess():
    """Year k gains 6.5 - k, and each year of the window costs 2."""
    limit = {"window": "u <= if(t < s, 1, 0)"}
    solution = tbopt.solve(timed("(t - 6)*u + s/3", 1, [0, 6], constraints=limit))
    assert_optimum(solution, -(3.5 + 2.5 + 1.5 + 0.5))
    assert solution.decisions["s"] == pytest.approx(4)


@pytest.mark.parametrize("guess", [1, 5.5])
def test_a_milestone_in_its_best_year(guess):
    """On edge n the cost is 1/n + 0.11 n. In between, part of the last year's effort is wasted."""
    objective, limit = {"terminal": "0.11*s"}, {"milestone": "x(s) >= 1"}
    solution = tbopt.solve(timed("u^2", guess, [1, 6], objective=objective, constraints=limit))
    dates = np.linspace(1, 6, 50001)
    costs = 1 / (np.floor(dates) + (dates % 1) ** 2) + 0.11 * dates
    assert_optimum(solution, costs.min())


def test_a_stepped_control_is_read_in_its_cheapest_period():
    limit = {"ready": "u(s) >= 1"}
    solution = tbopt.solve(timed("(1 + (t - 1.5)^2)*u", 4.5, [0, 5.5], constraints=limit))
    assert_optimum(solution, 1 + 1 / 12)


def test_a_limit_that_a_ramp_cannot_meet_for_even_a_moment():
    """Only a window from the start admits the history."""
    controls, limit = {"u": {"bounds": [0, 1], "rate": 1, "history": 1}}, "u <= if(t >= s, 2, 0)"
    assert_optimum(tbopt.solve(timed("-u", 2, [0, 4], controls, constraints={"on": limit})), -6)


@pytest.mark.slow
def test_of_many_periods_every_few_are_tried_first():
    controls, limit = {"u": {"bounds": [0, 1], "step": 0.1}}, "u <= if(s <= t < s + 0.2, 1, 0)"
    problem = timed("((t - 2.2)^2 - 9)*u", 4, [0, 5], controls, constraints={"on": limit})
    assert_optimum(tbopt.solve(problem), 2 * 0.1**3 / 3 - 1.8)


def test_both_ends_of_a_window_meet_edges():
    assert edges(window(length=1.25), {"s": 3.5}, "s") == pytest.approx(
        [0, 0.75, 1, 1.75, 2, 2.75, 3, 3.75, 4]
    )


def test_a_limit_that_a_free_control_follows_at_once_has_no_stairs():
    problem = timed("-u", 2, [0, 4], {"u": [0, 1]}, constraints={"on": "u <= if(t >= s, 2, 0)"})
    assert jagged(problem, {"s": 2}) == []


@pytest.mark.parametrize(("price", "slope"), [(1, 0), (-1, -1)])
def test_an_edge_is_no_minimum_if_the_cost_falls_to_one_side(price, slope):
    """Before 2 a year is lost. After it, only the price of the window's length changes."""
    problem = timed(f"-u + {price}*s/6", 2, [0, 6], constraints={"on": "u <= if(t < s, 1, 0)"})
    solver = Solver(Options("direct", 1e-8, *[None] * 6))
    search = partial(searched, problem, solver, partial(_starts, solver.options))
    around = AroundEdges(problem, ["s"], [], search)
    found = around._with_slopes(around._held({"s": 2}))
    assert found.slopes["s"] == pytest.approx(slope, abs=1e-4)
    assert found.level == (slope == 0)


@pytest.mark.slow
def test_the_foot_of_a_stair_under_a_delay():
    """A year gains 3, and the last half of that. Only the first costs more to be ready for."""
    problem = timed(
        "-3*u(t - 0.5) + if(t >= s, 5*exp(-t), 0)",
        3.3,
        [0, 5],
        constraints={"on": "u <= if(t >= s, 1, 0)"},
    )
    assert_optimum(tbopt.solve(problem), -3 * 4.5 + 5 * (np.exp(-1) - np.exp(-6)))
