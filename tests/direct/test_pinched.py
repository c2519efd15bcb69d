"""Limits that hold a control on its bound until a date."""

import numpy as np
import pytest
from scipy.integrate import quad

import tbopt
from tests.helpers import assert_optimum, scalar


def epidemic(limit, running="x + 5*u^2", start=0, horizon=5, **sections):
    span = [start, start + horizon]
    return scalar(
        "(0.1 - u)*x", running, bounds=(0, 1), horizon=span, constraints=limit, **sections
    )


@pytest.mark.parametrize("running", ["x + 5*u^2", "x + 5*u"])
@pytest.mark.parametrize("start", [0, 2025])
def test_a_control_that_becomes_available_on_a_date(running, start):
    """The same as growth for two years, and then the problem without the limit."""
    late = tbopt.solve(epidemic({}, running, horizon=3, x=10 * np.exp(0.2))).objective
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
