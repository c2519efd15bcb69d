"""A limit is held to what it is at each time, however much larger it or its states once were."""

from math import inf, log

import pytest

import tbopt
from tbopt._certificate.feasibility import violation_of
from tbopt._direct.loop.starts import start_policies
from tbopt._solve.fallback import best_start
from tests.helpers import assert_optimum, scalar


def falling(limit="x <= if(t < 9, 1e9, 1)"):
    """Under u = 1.8 it is 9.2 at t = 9."""
    return scalar("-u*x", "(u - 1.8)^2", x=1e8, bounds=(0, 5), horizon=10, constraints={"c": limit})


def rising(limit, **sections):
    """Under u = 1.8 it ends at 18."""
    return scalar("u", x=0, bounds=(0, 5), horizon=10, constraints={"c": limit}, **sections)


def violation(problem):
    return violation_of(problem._model, tbopt.simulate(problem, {"u": 1.8})._path)


@pytest.mark.parametrize(
    "problem",
    [
        falling(),
        falling("x <= 1e9*exp(-2.1*t)"),
        rising("x + if(t < 9, 0, 1e9) <= 17.9 + 1e9"),
        rising("x <= 17 + y", states={"y": 1e9}, dynamics={"y": "-3*y"}),
        rising("y + x <= z + 17", states={"y": 1e8, "z": 1e8}, dynamics={"y": "1e6", "z": "1e6"}),
    ],
)
def test_a_late_violation_is_seen(problem):
    assert violation(problem) > 1e-5


@pytest.mark.parametrize(
    "limit", ["x <= 1.8*t - 1e-8", "x - 1.8*t + (t - 5)^2 <= (t - 5)^2 - 1e-8"]
)
def test_a_limit_that_passes_through_zero_keeps_a_size(limit):
    assert 0 < violation(rising(limit)) < 1e-8


def test_a_stock_that_is_drained_along_its_cap_needs_no_more_digits_than_it_has():
    """It rides the cap, with u = 2000 exp(-2t)."""
    cap = {"constraints": {"c": "x <= 1000*exp(-2*t)"}}
    assert_optimum(
        tbopt.solve(scalar("-u", "u^2", x=1000, bounds=(0, 3000), horizon=10, **cap)), 1e6
    )


def test_a_cap_far_below_the_start_is_met():
    assert_optimum(tbopt.solve(falling()), 9 * (log(1e8) / 9 - 1.8) ** 2)


def test_an_admissible_start_is_not_lost_in_the_noise_of_its_rough_run():
    cap = {"constraints": {"c": "x <= 1e5*exp(-2.5*t)"}}
    model = scalar("(0.1 - u)*x", "u^2", x=1e5, bounds=(0, 3), horizon=10, **cap)._model
    assert best_start(model, start_policies(model, 3), inf).cost == pytest.approx(90)
