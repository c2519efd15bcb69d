from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import tbopt
from tbopt._certificate.certificate import shortfall
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.piecewise import constant
from tbopt._trajectories.policy import constant_policy
from tbopt._trajectories.trajectory import Extremal, no_prices
from tests.helpers import assert_optimum, scalar


def test_a_stepped_control_that_two_bounds_and_an_equality_determine():
    """v is the cheapest and w the dearest, so u takes up the rest at any price between theirs."""
    controls = {"u": {"bounds": [0, 1], "step": 1}, "v": [0, 0.9], "w": [0, 0.9]}
    running, effort = "2*u + (1 + t/4)*v + (3 + t)*w", {"effort": "u + v + w == 1.3"}
    problem = scalar("u - x", running, horizon=2, controls=controls, constraints=effort)
    assert_optimum(tbopt.solve(problem), 2 * 0.4 * 2 + 0.9 * 2.5)


@pytest.mark.parametrize(
    ("gain_of_u", "gain_of_v", "most_v", "taker"), [(2, 1, 0.8, 1), (0.1, 1, 1, 0.1)]
)
def test_the_price_of_a_capacity_is_the_gain_of_the_control_that_would_take_more(
    gain_of_u, gain_of_v, most_v, taker
):
    """The better control fills it at its own bound. A unit of x at time t is worth 4 - t."""
    controls = {"u": {"bounds": [0, 1], "step": 1}, "v": [0, most_v]}
    rate, capacity = f"{gain_of_u}*u + {gain_of_v}*v", {"capacity": "u + v <= 1"}
    problem = scalar(rate, "-x", horizon=4, controls=controls, constraints=capacity)
    price = tbopt.solve(problem).constraints["capacity"].shadow_price
    assert price == pytest.approx(-8 * taker, rel=1e-6)


def test_a_limit_that_repeats_a_bound_is_worth_nothing():
    problem = scalar("u", "-x", x=0, bounds=(0, 1), constraints={"limit": "u <= 1"})
    assert tbopt.solve(problem).constraints["limit"].shadow_price == pytest.approx(0, abs=1e-8)


def least_over_vertices(total, concavity, slope):
    """The cost is concave in the three values of v, and Simpson's rule is exact on each period."""

    def cost(levels):
        t = np.linspace(0, 1, 3) + np.arange(3)[:, None]
        v = np.array(levels)[:, None]
        x = 1 + np.cumsum(v)[:, None] - v + v * t[0]
        return ((slope * (t - 1.3) * v - concavity * x**2 - 0.2 * x) @ [1, 4, 1]).sum() / 6

    return min(map(cost, product([max(total - 1, 0), min(total, 1)], repeat=3)))


@pytest.mark.parametrize("total", [0.54, 1.09])
@pytest.mark.parametrize(("concavity", "slope"), [(0, 1.1), (0.3, 3), (0.3, 10)])
def test_a_control_that_takes_what_a_stepped_one_leaves(total, concavity, slope):
    """Its jump cannot leave the period's edge, and on its bound the multiplier is not unique."""
    problem = scalar(
        "v",
        f"{slope}*(t - 1.3)*v - {concavity}*x^2 - 0.2*x",
        horizon=3,
        controls={"u": {"bounds": [0, 1], "step": 1}, "v": [0, 1]},
        constraints={"effort": f"u + v == {total}"},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, least_over_vertices(total, concavity, slope))


def test_balancing_does_not_excuse_a_period_that_is_wrong():
    """With v = 0 throughout the cost is 0, but v = 0.54 in the first period would lower it."""
    controls = {"u": {"bounds": [0, 1], "step": 1}, "v": [0, 1]}
    effort = {"effort": "u + v == 0.54"}
    model = scalar("0", "(t - 0.6)*v", horizon=3, controls=controls, constraints=effort)._model
    policy = constant_policy(model, np.array([0.54, 0.0]))
    states, costates = (constant(0, 3, np.array([value])) for value in (1.0, 0.0))
    prices = replace(no_prices(model), density=constant(0, 3, np.zeros(1)))
    rule = gauss(np.array([0, 0.6, 1, 2, 3]), 4)
    gaps = shortfall(model, Extremal(states, policy, costates, prices), rule)[0]
    assert rule.weights @ gaps == pytest.approx(0.54 * (0.6 - 0.5))
