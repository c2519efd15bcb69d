"""With x' = g(u) and a running cost L(u) + x, the costate is T - t whatever the policy."""

import numpy as np
import pytest
from scipy.integrate import quad

import tbopt
from tests.helpers import assert_optimum, scalar

END = 2.0
HILL = ("-u^4/(625 + u^4)", "0.1*u", lambda u, price: 0.1 * u - price * u**4 / (625 + u**4))
WELLS = ("u", "(u^2 - 1)^2 - 0.7*u", lambda u, price: (u * u - 1) ** 2 + (price - 0.7) * u)


def least(hamiltonian, price, lower, upper):
    for count in (2001, 201, 201, 201):
        values = np.linspace(lower, upper, count)
        best = hamiltonian(values, price).argmin()
        lower, upper = values[[max(best - 1, 0), min(best + 1, count - 1)]]
    return hamiltonian(values[best], price)


def posed(form, control, **more):
    return scalar(form[0], f"{form[1]} + x", x=0, horizon=END, controls={"u": control}, **more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "bounds", "searched", "more"),
    [
        (WELLS, [-2, 2], (-2, 2), {}),
        (WELLS, [-2, 2], (-2, 0.8), {"constraints": {"cut": "u <= 0.8"}}),
        (HILL, [0, "inf"], (0, 30), {}),
        (HILL, [0, 500], (0, 30), {}),
    ],
)
def test_a_control_that_jumps_between_valleys(form, bounds, searched, more):
    accuracy = {"epsabs": 0, "epsrel": 1e-11, "limit": 200}
    cost = quad(lambda t: least(form[2], END - t, *searched), 0, END, **accuracy)[0]
    assert_optimum(tbopt.solve(posed(form, bounds, **more)), cost, reference_error=1e-9)


@pytest.mark.parametrize(("form", "bounds"), [(WELLS, [-2, 2]), (HILL, [0, 30])])
def test_each_period_of_a_stepped_control_finds_its_valley(form, bounds):
    cost = sum(least(form[2], END - t, *bounds) / 4 for t in np.arange(0.125, END, 0.25))
    solution = tbopt.solve(posed(form, {"bounds": bounds, "step": 0.25}))
    assert_optimum(solution, cost, reference_error=1e-9)
