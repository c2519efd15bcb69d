"""Every method resolves short events."""

import numpy as np
import pytest

import tbopt
from tests.helpers import assert_optimum, load, scalar
from tests.pulses import fine_integral, random_pulse

METHODS = ["direct", "sweep", "bvp"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "optimum", "digits"), [("campaign", 9122.1166, 1e-8), ("importation", 1899.480, 3e-7)]
)
def test_events_against_multiple_shooting(name, optimum, digits, method):
    assert_optimum(tbopt.solve(load(name), method), optimum, reference_error=digits)


@pytest.mark.parametrize("seed", [300, 301, 302, 303, 306, 309])
def test_random_pulses(seed):
    """With s = (T - t)/span the costate is 1 - exp(-s), whatever the pulse, and u is half of it."""
    pulse = random_pulse(seed)
    span, left = pulse.duration, pulse.horizon[1] - pulse.date
    problem = scalar(
        f"{pulse.text()} - (x + u)/{span}", f"(x + u^2)/{span}", horizon=list(pulse.horizon)
    )
    without = 1 - np.exp(-1) - (2 * np.exp(-1) - (1 + np.exp(-2)) / 2) / 4
    added = fine_integral(lambda t: (1 - np.exp((t - left) / span)) * pulse(t), pulse.edges)
    assert_optimum(tbopt.solve(problem, METHODS[seed % 3]), without + added, reference_error=1e-8)


def test_cusps_too_fine_for_the_mesh_are_not_called_optimal():
    problem = scalar("sqrt(max(0, 1 - ((t - 0.6)/1e-7)^2))/1e-7 + u", "x + u^2", x=0)
    solution = tbopt.solve(problem, "sweep")
    assert solution.status != "optimal" or solution.objective == pytest.approx(
        0.2 * np.pi - 1 / 12, rel=1e-8
    )


def test_a_pulse_in_an_integral_constraint():
    """x must average 1 over a moment around 0.6, which u = 1/0.6 until then does most cheaply."""
    constraints = {"survey": "integral(x*max(0, 1 - abs(t - 0.6)/1e-6)/1e-6) >= 1"}
    solution = tbopt.solve(scalar("u", "u^2", x=0, constraints=constraints))
    assert_optimum(solution, 1 / (0.6 - 7e-6 / 30), reference_error=1e-9)


def test_a_pulse_in_the_cost_acts_one_delay_earlier():
    """u is 1 for as long as x still reaches the pulse at 0.7, which is until 0.4."""
    problem = scalar(
        "u", "u^2/2 - x(t - 0.3)*max(0, 1 - abs(t - 0.7)/1e-5)/1e-5", x=0, bounds=(-5, 5)
    )
    assert_optimum(tbopt.solve(problem), -(0.4 - 7e-5 / 30) / 2, reference_error=1e-9)


def test_a_cap_is_touched_just_before_the_history_that_it_reads_drops():
    """x reaches 0.2 at t = 0.5 with u = 0.4, and is free from then on."""
    problem = scalar(
        "u",
        "(u - 1)^2",
        x={"initial": 0, "history": "if(t < -0.3, 1.5, 0)"},
        constraints={"cap": "x + x(t - 0.8) <= 1.7"},
    )
    assert_optimum(tbopt.solve(problem), 0.18)
