import pytest

import tbopt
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
