"""A control that acts only after a delay is chosen when it acts, and reported as it was written."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import tbopt
from tbopt._direct.loop.advancing import advanced
from tbopt._trajectories.piecewise import from_rows
from tbopt._trajectories.policy import Policy
from tests.helpers import arcs_of, assert_optimum, scalar


def test_the_cost_is_paid_at_the_time_of_the_decision():
    """u(t) earns 1.5 - t and costs exp(t) u²/2. The history 2t has lost 11/24."""
    problem = scalar(
        "u(t - 0.5)",
        "exp(t)*u^2/2 - x",
        x=0,
        horizon=2,
        controls={"u": {"bounds": [0, 9], "history": "2*t"}},
    )
    assert not advanced(problem._model).model.lags
    solution, t = tbopt.solve(problem), np.array([0.1, 0.9, 1.4, 1.8])
    assert_optimum(solution, 11 / 24 - (1.25 - 2 * np.exp(-1.5)) / 2)
    assert solution.control("u", t) == pytest.approx((1.5 - t).clip(0) * np.exp(-t), abs=1e-5)
    kinds, ends = arcs_of(solution, "u")
    assert (kinds, ends) == (["interior", "lower"], pytest.approx([1.5], abs=1e-4))


def test_a_budget_counts_what_acts_too_late():
    """An even u spends the budget most cheaply, and x does not matter."""
    problem = scalar("u(t - 0.3)", "u^2", constraints={"spent": "integral(u) >= 2"})
    assert not advanced(problem._model).model.lags
    assert_optimum(tbopt.solve(problem), 4)


def test_a_policy_is_turned_and_turned_back():
    form = advanced(scalar("u(t - 0.25) + v", controls={"v": [0, 1]})._model)
    ramp = from_rows(np.array([0.0, 1.0]), np.array([[0.0, 0.0], [1.0, 1.0]]))
    policy, t = Policy(ramp, form.model.lower, form.model.upper), np.array([0.1, 0.5, 0.9])
    assert pytest.approx(np.array([[0.85, 0.25, 0.65], t])) == form.posed(policy)(t).T
    assert form.written(form.posed(policy))(t) == pytest.approx(policy(t))


@pytest.mark.parametrize(
    ("rate", "running", "constraint"),
    [
        ("u + u(t - 0.3)", "u^2", "x <= 9"),
        ("u(t - 0.2) + u(t - 0.3)", "u^2", "x <= 9"),
        ("u(t - 0.3)", "x*u^2", "x <= 9"),
        ("u(t - 0.3)", "u*u(t - 0.3)", "x <= 9"),
        ("u(t - 0.3)", "u^2", "u*x <= 9"),
    ],
)
def test_a_control_that_ties_two_times_together_is_left_as_written(rate, running, constraint):
    model = scalar(rate, running, constraints={"c": constraint})._model
    assert advanced(model).model is model


@pytest.mark.parametrize("start", [0, 2020])
def test_a_price_that_drops_on_a_date(start):
    """A stock of 3 lasts until t = 3. Then orders just meet the demand, half a year ahead."""
    problem = scalar(
        "u(t - 0.5) - 1",
        f"if(t < {start + 5}, 4, 2)*u + 0.1*x",
        x=3,
        bounds=(0, 3),
        horizon=[start, start + 10],
        constraints={"stock": "x >= 0"},
    )
    assert not advanced(problem._model).model.lags
    assert_optimum(tbopt.solve(problem), 4 * 2.5 + 2 * 4.5 + 0.45, reference_error=1e-9)


def test_a_price_from_a_series_is_that_of_the_order():
    """u(t) earns 1.5 - t at the price p, so u = (1.5 - t)/p until then."""
    prices = {"p": {"times": [0, 0.7, 2], "values": [1, 3, 2]}}
    problem = scalar("u(t - 0.5)", "p*u^2/2 - x", x=0, bounds=(0, 9), horizon=2, series=prices)
    assert not advanced(problem._model).model.lags

    def gain(t):
        return (1.5 - t) ** 2 / np.interp(t, *prices["p"].values()) / 2

    assert_optimum(tbopt.solve(problem), -quad(gain, 0, 1.5, points=[0.7], epsabs=1e-13)[0])


@pytest.mark.parametrize(("at_once", "step"), [(0, 0.5), (0, 1), (0.01, 1)])
def test_a_lagged_control_shares_a_cap_with_a_stepped_one(at_once, step):
    """The costate is known, so u follows from v, and each period is a problem in one number."""

    def costate(t):
        return 2 * (1 - np.exp(min(t - 2, 0) / 2))

    def by_u(t, room):
        gain = at_once * costate(t) + costate(t + 0.25)
        u = min(gain / 2, room)
        return u * (u - gain)

    def period(v, start):
        ordered = quad(by_u, max(start - 0.25, 0), start + step - 0.25, (0.8 - v,), epsabs=1e-12)
        return ordered[0] + v * quad(lambda t: 0.3 - costate(t), start, start + step)[0]

    cost = 2 + 2 / np.e + quad(by_u, 1.75, 2, (1,))[0]
    for start in np.arange(0, 2, step):
        inner = minimize_scalar(period, bounds=(0, 0.8), args=(start,), options={"xatol": 1e-9})
        cost += min(inner.fun, period(0, start), period(0.8, start))
    problem = scalar(
        f"1 - u(t - 0.25) - v - x/2{f' - {at_once}*u' if at_once else ''}",
        "x + u^2 + 0.3*v",
        bounds=(0, 1),
        horizon=2,
        controls={"v": {"bounds": [0, 1], "step": step}},
        constraints={"cap": "u(t - 0.25) + v <= 0.8"},
    )
    assert_optimum(tbopt.solve(problem), cost, reference_error=1e-9)
