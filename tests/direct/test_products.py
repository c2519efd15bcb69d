"""Controls at a linear cost that work only together, and so jump together."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import tbopt
from tests.helpers import arcs_of, assert_optimum, scalar


@pytest.mark.parametrize("lag", [0, 0.8])
def test_two_stop_when_their_product_ceases_to_pay(lag):
    """A unit of x is worth (4 - t)/2, and costs 0.7."""
    problem = scalar(
        f"u*v(t - {lag})" if lag else "u*v",
        "0.3*u + 0.4*v - x/2",
        x=0,
        bounds=(0, 1),
        horizon=4,
        controls={"v": [0, 1]},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, -((2.6 - lag) ** 2) / 4)
    assert arcs_of(solution, "v") == (["upper", "lower"], [pytest.approx(2.6 - lag)])


def cases(first, growth, time):
    """I' = growth·I - I²/2: its value after a time, and its integral."""
    level = 1 + first / (2 * growth) * np.expm1(growth * time)
    return first * np.exp(growth * time) / level, 2 * np.log(level)


@pytest.mark.parametrize("names", ["uv", "uvw"])
def test_a_cascade_of_care_runs_until_one_date(names):
    def cost(end):
        left, early = cases(0.05, -0.2, end)
        return early + cases(left, 0.3, 20 - end)[1] + 0.09 * end

    problem = scalar(
        f"x*(1 - x)/2 - 0.2*x - {'*'.join(names)}*x/2",
        f"x + {0.09 / len(names)}*({' + '.join(names)})",
        x=0.05,
        horizon=20,
        controls={name: [0, 1] for name in names},
    )
    best = minimize_scalar(cost, bounds=(5, 15), options={"xatol": 1e-10})
    assert_optimum(tbopt.solve(problem), best.fun, reference_error=1e-10)


def treated(rate, price=0.0, **sections):
    sections |= {"bounds": (0, 1), "horizon": 10, "controls": {"v": [0, 1]}}
    return scalar(f"({rate})*x", f"x + {price}*(u + v)", **sections)


def cost_of_a_spell(start, length, growth, price):
    """x grows at 0.1, but for one spell at another rate."""
    rates, spans = np.array([0.1, growth, 0.1]), np.array([start, length, 10 - start - length])
    return np.diff(np.exp(np.cumsum([0, *(rates * spans)]))) @ (1 / rates) + price * length


def test_a_brief_spell_pays_though_neither_control_does_alone():
    best = minimize_scalar(lambda d: cost_of_a_spell(1, d, -0.2, 4.2), bracket=(0, 1), tol=1e-10)
    solution = tbopt.solve(treated("0.1 - 0.3*u(t - 1)*v", 2.1))
    assert_optimum(solution, best.fun, reference_error=1e-10)


def test_no_control_is_not_verified_where_such_a_spell_pays():
    problem = treated("0.1 - 0.3*u(t - 1)*v", 2.1)
    solution = tbopt.solve(problem, "sweep", guess="off")
    assert solution.objective == pytest.approx(10 * np.expm1(1))
    assert solution.certificate.failures == ("minimum_condition",)


@pytest.mark.parametrize(("limit", "growth"), [("u + v", -0.4), ("u + 2*v", -0.15)])
def test_a_shared_limit_is_split_evenly(limit, growth):
    problem = treated("0.1 - 2*u*v", constraints={"staff": f"{limit} <= 1"})
    assert_optimum(tbopt.solve(problem), np.expm1(10 * growth) / growth)


def test_an_even_split_ends_when_it_ceases_to_pay():
    best = minimize_scalar(lambda d: cost_of_a_spell(0, d, -0.4, 0.4), bracket=(4, 6), tol=1e-10)
    problem = treated("0.1 - 2*u*v", 0.4, constraints={"staff": "u + v <= 1"})
    assert_optimum(tbopt.solve(problem), best.fun, reference_error=1e-10)
