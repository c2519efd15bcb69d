"""Yearly effort with economies of scale, on a logistic epidemic that has a closed form."""

from itertools import product

import numpy as np
import pytest

import tbopt
from tests.helpers import assert_optimum, scalar


def person_time(plan):
    cases, total = 1000.0, 0.0
    for effort in plan:
        growth, crowding = 0.3 - 0.5 * effort, 0.8e-4
        factor = 1 + crowding * cases * np.expm1(growth) / growth
        cases, total = cases * np.exp(growth) / factor, total + np.log(factor) / crowding
    return total


def yearly(cost, **sections):
    controls = {"u": {"bounds": [0, 1], "step": 1}}
    rate = "(0.3 - 0.5*u - 0.8e-4*x)*x"
    return scalar(rate, f"x + {cost}", x=1000, horizon=10, controls=controls, **sections)


@pytest.mark.parametrize(
    ("cost", "price"),
    [("5000*u - 4000*max(0, u - 0.3)", 2200), ("2500*u/(u + 0.05) + 1000*u^2", 2500 / 1.05 + 1000)],
)
def test_no_year_is_kept_that_does_not_pay(cost, price):
    least = min(person_time(plan) + price * sum(plan) for plan in product((0, 1), repeat=10))
    assert_optimum(tbopt.solve(yearly(cost)), least)


def test_a_switch_that_breaks_a_constraint_is_not_made():
    problem = yearly("5000*u - 4000*max(0, u - 0.3)", constraints={"least": "integral(u) >= 5"})
    assert_optimum(tbopt.solve(problem), person_time([1] * 5 + [0] * 5) + 5 * 2200)
