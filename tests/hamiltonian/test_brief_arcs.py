import numpy as np
import pytest

import tbopt
from tests.helpers import arcs_of, assert_optimum, scalar


@pytest.mark.parametrize("centre", [0.61, 0.2, 0.4515, 0.89])
def test_an_arc_between_two_gauss_points_is_found(centre):
    """Effort pays only within 1e-3 of the centre, where it gains the area under a parabola."""
    solution = tbopt.solve(
        scalar("u", f"0.1 + (100*(t - {centre})^2 - 1e-4)*u", x=0, bounds=(0, 1))
    )
    assert_optimum(solution, 0.1 - 4 / 3 * 1e-7)
    kinds, times = arcs_of(solution, "u")
    assert kinds == ["lower", "upper", "lower"]
    assert times == pytest.approx([centre - 1e-3, centre + 1e-3], abs=1e-4)


@pytest.mark.parametrize(
    ("years", "phase", "price"), [(20, 0.5895, 0.999911), (50, 0.214, 0.99996), (15, 0.27, 0.9993)]
)
def test_a_brief_arc_is_found_in_every_season_though_the_states_show_none(years, phase, price):
    """Effort pays while the cosine exceeds its price."""
    rate, terminal = f"-u*cos(2*pi*(t - {phase}))", {"terminal": "x"}
    problem = scalar(rate, f"{price}*u", bounds=(0, 1), horizon=years, objective=terminal)
    solution = tbopt.solve(problem)
    assert_optimum(solution, 1 - years * (np.sqrt(1 - price**2) - price * np.arccos(price)) / np.pi)
    assert len(solution.arcs["u"]) == 2 * years + 1


@pytest.mark.parametrize("budget", [0.0071, 0.003])
def test_a_small_budget_is_spent_at_full_effort_around_the_best_time(budget):
    goals = {"objective": {"terminal": "1 - x"}, "constraints": {"b": f"integral(u) <= {budget}"}}
    problem = scalar("u*(1 - 0.2*(t - 1.457)^2)", "0", x=0, bounds=(0, 1), horizon=10, **goals)
    solution = tbopt.solve(problem)
    assert_optimum(solution, 1 - budget + 0.2 * budget**3 / 12)
    ends = pytest.approx([1.457 - budget / 2, 1.457 + budget / 2], abs=5e-4)
    assert arcs_of(solution, "u") == (["lower", "upper", "lower"], ends)


@pytest.mark.parametrize(
    ("limit", "top", "years", "phase", "price"),
    [
        ("u + v == 1", 1, 40, 0.5936, 0.99907),
        ("u + v <= 1", 1, 10, 0.3309, 0.999947),
        ("u + v <= 0.6", 0.6, 20, 0.214, 0.9999),
    ],
)
def test_a_brief_trade_along_a_shared_limit_is_found_in_every_season(
    limit, top, years, phase, price
):
    """The limit is always filled: by u while the cosine exceeds the price, and else by v."""
    shared = {"controls": {"v": [0, 1]}, "constraints": {"effort": limit}}
    rate, goal = f"-u*(2 + cos(2*pi*(t - {phase}))) - v*(2 + {price})", {"terminal": "x"}
    solution = tbopt.solve(
        scalar(rate, "0", bounds=(0, 1), horizon=years, objective=goal, **shared)
    )
    gain = (np.sqrt(1 - price**2) - price * np.arccos(price)) / np.pi
    assert_optimum(solution, 1 - top * years * (2 + price + gain))
    assert len(solution.arcs["u"]) == 2 * years + 1


def test_a_brief_pause_is_found_in_a_control_that_a_limit_holds():
    """Effort does harm while the cosine exceeds the price."""
    price, goals = 0.9999, {"objective": {"terminal": "x"}, "constraints": {"effort": "2*u <= 1"}}
    rate = f"u*(cos(2*pi*(t - 0.214)) - {price})"
    solution = tbopt.solve(scalar(rate, "0", bounds=(0, 1), horizon=20, **goals))
    gain = (np.sqrt(1 - price**2) - price * np.arccos(price)) / np.pi
    assert_optimum(solution, 1 - 10 * (price + gain))


@pytest.mark.parametrize(("price", "pace", "phase"), [(0.99988, 3.31, 0.39), (0.9999, 2.51, 1.2)])
def test_a_blurred_trade_along_a_moving_limit_is_not_taken_for_a_singular_arc(price, pace, phase):
    """v fills the limit, except around the sine's two lowest points."""
    gain = "(-0.48 + 0.46*sin(1.39*t))"
    rate = f"{gain}*(u + 1.7*v) - ({price} + sin({pace}*t + {phase}))*v"
    shared = {"controls": {"v": [0, 1]}, "constraints": {"all": "u + 1.7*v == 0.7 + 0.2*sin(t)"}}
    solution = tbopt.solve(
        scalar(rate, "0", bounds=(0, 1), horizon=5, objective={"terminal": "x"}, **shared)
    )
    t = (np.arange(10**6) + 0.5) * 5e-6
    gains = 0.48 - 0.46 * np.sin(1.39 * t) + (price + np.sin(pace * t + phase)).clip(0) / 1.7
    assert_optimum(solution, 1 - 5 * np.mean(gains * (0.7 + 0.2 * np.sin(t))), reference_error=1e-9)


@pytest.mark.parametrize(("centre", "width"), [(3.3, 0.015), (6.02, 0.02), (7.77, 0.01)])
def test_a_brief_arc_of_a_curved_control_is_found(centre, width):
    """u = 100 (w² - (t - c)²) where that is positive, and gains ∫ u²/2."""
    rate, goal = f"-100*u*({width}^2 - (t - {centre})^2)", {"terminal": "x"}
    solution = tbopt.solve(scalar(rate, "u^2/2", bounds=(0, 1), horizon=10, objective=goal))
    assert_optimum(solution, 1 - 1e4 * 8 / 15 * width**5)
    ends = pytest.approx([centre - width, centre + width], abs=1e-3)
    assert arcs_of(solution, "u") == (["lower", "interior", "lower"], ends)


@pytest.mark.parametrize("distance", ["t", "(10 - t)"])
def test_a_curved_control_leaves_its_bound_briefly_at_an_end_of_the_horizon(distance):
    """u = 20 (w - d) within w = 0.004 of the end, and gains ∫ u²/2."""
    rate, goal = f"-20*u*(0.004 - {distance})", {"terminal": "x"}
    solution = tbopt.solve(scalar(rate, "u^2/2", bounds=(0, 1), horizon=10, objective=goal))
    assert_optimum(solution, 1 - 400 * 0.004**3 / 6)
    assert len(solution.arcs["u"]) == 2
