"""A cap that binds while the controls rest on their bounds."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import tbopt
from tests.helpers import arcs_of, assert_optimum, from_toml, scalar


def stock(running, rate="u", cap="x <= 3", **sections):
    sections = {"horizon": 10, "constraints": {"stock": cap}} | sections
    return scalar(rate, running, x=0, bounds=(0, 1), **sections)


@pytest.mark.parametrize(
    ("running", "cost", "price"), [("-x", -25.5, -7), ("(5 - x)^2", (125 - 8) / 3 + 7 * 4, -28)]
)
@pytest.mark.parametrize("start", [0, 2020])
def test_it_is_used_at_once_and_stays_empty(running, cost, price, start):
    solution = tbopt.solve(stock(running, horizon=[start, start + 10]))
    assert_optimum(solution, cost, reference_error=1e-10)
    assert arcs_of(solution, "u") == (["upper", "lower"], [pytest.approx(start + 3, abs=1e-5)])
    report = solution.constraints["stock"]
    assert report.shadow_price == pytest.approx(price, rel=1e-5)
    assert report.intervals == (pytest.approx((start + 3, start + 10), abs=1e-5),)


def test_the_control_acts_after_a_delay():
    solution = tbopt.solve(stock("0.1*u - x", "u(t - 1)"))
    assert_optimum(solution, 0.3 - 4.5 - 18, reference_error=1e-10)


def test_the_jump_onto_it_has_to_come_earlier():
    """A unit bought at s earns cos s - cos 10, so the best unit of time is around 0 and 2π."""
    solution = tbopt.solve(stock("-x*sin(t)", cap="x <= 1"))
    assert_optimum(solution, np.cos(10) - 3 * np.sin(1 / 3), reference_error=1e-10)


def test_two_stocks_share_an_effort():
    problem = from_toml("""
        horizon = 10
        states = { x = 0, y = 0 }
        controls = { u = [0, 1], v = [0, 1] }
        dynamics = { x = "u", y = "v" }
        objective = { running = "-2*x - y" }
        constraints = { first = "x <= 3", second = "y <= 4", effort = "u + v <= 1" }
    """)
    assert_optimum(tbopt.solve(problem), -2 * 25.5 - (8 + 12), reference_error=1e-10)


def test_a_full_effort_just_holds_the_level():
    """A unit of u at s costs 1 + 0.1 s and earns 0.3 (10 - s), which is more until s = 5."""
    solution = tbopt.solve(stock("u*(1 + 0.1*t) - 0.3*x", "u - 1", "x <= 0"))
    assert_optimum(solution, 6.25 + 3.75, reference_error=1e-10)


def test_a_cap_that_dips_is_kept_in_the_dip():
    solution = tbopt.solve(stock("-x", cap="x <= 3 - exp(-(t - 6)^2)", horizon=6))
    assert_optimum(solution, -2 - 8, reference_error=1e-10)


def test_doses_that_arrive_in_two_deliveries():
    """Each is given at the full rate as soon as it is there."""
    problem = from_toml("""
        horizon = 100
        states = { S = 990, I = 10, V = 0 }
        controls = { u = [0, 0.05] }
        dynamics = { S = "-0.0003*S*I - u*S", I = "0.0003*S*I - 0.1*I", V = "u*S" }
        objective = { running = "I" }
        constraints = { doses = "V <= if(t < 30, 150, 200)" }
    """)

    def run(y, span, u):
        def rates(_, y):
            s, i = y[:2]
            return [-0.0003 * s * i - u * s, 0.0003 * s * i - 0.1 * i, u * s, i]

        return solve_ivp(rates, (0, span), y, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    y = [990, 10, 0, 0]
    for doses, span in ((150, 30), (200, 70)):
        lasts = brentq(lambda s, y=y, doses=doses: run(y, s, 0.05)[2] - doses, 1e-3, 20)
        y = run(run(y, lasts, 0.05), span - lasts, 0)
    assert_optimum(tbopt.solve(problem), y[3], reference_error=1e-9)


@pytest.mark.parametrize("bound", [20, 1000])
def test_a_delivery_is_not_used_before_it_arrives(bound):
    cap = {"stock": "x <= if(t < 3, 2, 5)"}
    problem = scalar("u", "-(10 - t)*u", x=0, bounds=(0, bound), horizon=10, constraints=cap)
    assert_optimum(tbopt.solve(problem), 6.5 / bound - 41, reference_error=1e-9)
