"""A bound that stands for none, or a price that stands for a ban, is no measure of a problem."""

from math import expm1, tanh

import pytest
from scipy.optimize import minimize_scalar

import tbopt
from tests.helpers import assert_optimum, scalar


def with_idle(cost, upper, rate="-u", **sections):
    """The regulator whose optimum is tanh(1), beside a control w that is best left off."""
    controls = {"w": [0, upper]}
    return scalar(rate, f"x^2 + u^2 + {cost}", bounds=(0, 1), controls=controls, **sections)


@pytest.mark.parametrize(
    ("cost", "upper", "rate"),
    [
        ("w^2", 1e7, "-u"),
        ("w^2", 1e9, "-u"),
        ("3*w", 1e9, "-u - w"),
        ("1e12*w", 1, "-u - w"),
        ("1e18*w^2", "inf", "-u"),
    ],
)
def test_an_idle_control_does_not_blur_the_other(cost, upper, rate):
    solution = tbopt.solve(with_idle(cost, upper, rate))
    assert_optimum(solution, tanh(1))
    assert not solution.warnings


def test_nor_does_one_that_is_paid_for_through_a_tally():
    tally = {"states": {"z": 0}, "dynamics": {"z": "w"}, "objective": {"terminal": "1e12*z"}}
    assert_optimum(tbopt.solve(with_idle("0", 1, "-u - w", **tally)), tanh(1))


def test_nor_does_it_excuse_a_poor_policy(tmp_path):
    table = tmp_path / "policy.csv"
    table.write_text("t,u,w\n0,0.5,0\n1,0.5,0\n")
    assert not tbopt.check(with_idle("w^2", 1e9), table).certificate.passed


def test_a_budget_is_spent_though_it_is_a_speck_of_the_range():
    """All of it goes into the first year."""
    sections = {"controls": {"u": {"bounds": [0, 1e9], "step": 1}}, "horizon": 4}
    problem = scalar("-u", "x", x=1e4, constraints={"doses": "integral(u) <= 500"}, **sections)
    solution = tbopt.solve(problem)
    assert_optimum(solution, 4e4 - 3.5 * 500)
    assert solution.constraints["doses"].shadow_price == pytest.approx(-3.5)


def test_a_decision_is_found_in_a_vast_range():
    best = minimize_scalar(lambda p: -expm1(-2 * p) / (2 * p) + p**2, (0.1, 0.5))
    sections = {"parameters": {"p": 0}, "decisions": {"p": [0, 1e9]}}
    problem = scalar("-p*x", "x^2 + p^2", bounds=(0, 0), constraints={"n": "x >= 0"}, **sections)
    solution = tbopt.solve(problem)
    assert_optimum(solution, best.fun)
    assert solution.decisions["p"] == pytest.approx(best.x, rel=1e-4)
