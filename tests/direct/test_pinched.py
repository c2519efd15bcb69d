"""Limits that hold a control on its bound until a date."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import tbopt
from tests.helpers import assert_optimum, scalar


def epidemic(limit, running="x + 5*u^2", start=0, **sections):
    span = [start, start + 5]
    return scalar(
        "(0.1 - u)*x", running, bounds=(0, 1), horizon=span, constraints=limit, **sections
    )


def shot(law, cost):
    """The last three years by Pontryagin's equations, with q = λx and so q' = -x."""

    def rates(_, y):
        return [(0.1 - law(y[1])) * y[0], -y[0], y[0] + cost(law(y[1]))]

    def end(q):
        first = [10 * np.exp(0.2), q, 0]
        return solve_ivp(rates, (0, 3), first, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    return end(brentq(lambda q: end(q)[1], 0, 100, xtol=1e-13))[2]


@pytest.mark.parametrize(
    ("running", "law", "cost"),
    [
        ("x + 5*u^2", lambda q: np.clip(q / 10, 0, 1), lambda u: 5 * u**2),
        ("x + 5*u", lambda q: float(q > 5), lambda u: 5 * u),
    ],
)
@pytest.mark.parametrize("start", [0, 2025])
def test_a_control_that_becomes_available_on_a_date(running, law, cost, start):
    late = shot(law, cost)
    limit = {"available": f"u <= if(t < {start + 2}, 0, 1)"}
    solution = tbopt.solve(epidemic(limit, running, start, x=10))
    assert_optimum(solution, 100 * (np.exp(0.2) - 1) + late, reference_error=1e-8)


@pytest.mark.parametrize(
    ("limit", "control", "weight"),
    [("u <= 0", {"step": 1}, lambda _: 1), ("u*x <= 0", {}, lambda t: 10 * np.exp(0.1 * t))],
)
def test_the_price_is_that_of_the_first_unit(limit, control, weight):
    """A unit of u at t averts all later person-time."""
    controls = {"u": {"bounds": [0, 1], **control}}
    solution = tbopt.solve(epidemic({"none": limit}, x=10, controls=controls))
    gain = quad(lambda t: 100 * (np.exp(0.5) - np.exp(0.1 * t)) / weight(t), 0, 5)[0]
    assert solution.constraints["none"].shadow_price == pytest.approx(-gain, rel=1e-3)


@pytest.mark.parametrize(
    ("rule", "step", "least"), [("y >= 0.8*x", {}, 9 / 41), ("u >= u(t - 1)", {"step": 1}, 1 / 3)]
)
def test_a_rule_that_doing_nothing_just_meets_has_room_of_its_own(rule, step, least):
    problem = {
        "horizon": 4,
        "states": {"x": 0, "y": 0},
        "controls": {"u": {"bounds": [0, 1], **step}, "v": [0, 1]},
        "dynamics": {"x": "u", "y": "v"},
        "objective": {"running": "(u - (1 - t/4))^2 + (v - 0.2)^2"},
        "constraints": {"rule": rule},
    }
    assert_optimum(tbopt.solve(tbopt.Problem.from_dict(problem)), least)


def test_a_stock_that_starts_empty_keeps_all_its_digits():
    """Nothing can be spent until 0.2, and after that all that is wanted."""
    limit = {"supply": "x <= if(t < 0.2, 0, 100)"}
    problem = scalar("u", "(u - 1)^2", bounds=(0, 10), x=0, horizon=4, constraints=limit)
    assert tbopt.solve(problem, tol=1e-11).objective == pytest.approx(0.2, rel=1e-11)
