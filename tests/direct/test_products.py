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
