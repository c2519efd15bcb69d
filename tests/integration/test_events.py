"""No short event is stepped over by a simulation, or else it says so."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tbopt
from tests.helpers import load, scalar
from tests.pulses import SHAPES, random_pulse

ROOT_PI = np.sqrt(np.pi)


def short_steps(rate, first, edges):
    for start, end in pairwise(edges):
        options = {"rtol": 1e-11, "atol": 1e-12, "max_step": (end - start) / 3}
        first = solve_ivp(rate, (start, end), first, "DOP853", **options).y[:, -1]
    return first


def final_x(problem):
    run = tbopt.simulate(problem)
    assert not [warning for warning in run.warnings if "Not resolved" in warning]
    return run.final_state["x"]


def test_the_campaign():
    assert tbopt.simulate(load("campaign")).objective == pytest.approx(15572.87106, abs=1e-5)


@pytest.mark.parametrize("seed", range(2 * len(SHAPES)))
def test_random_pulses(seed):
    pulse = random_pulse(seed)
    span = pulse.duration
    problem = scalar(
        f"(3 - x)*{pulse.text()} - x^2/{span}", f"x/{span} + u", horizon=list(pulse.horizon)
    )
    expected = short_steps(
        lambda t, y: [(3 - y[0]) * pulse(t) - y[0] ** 2 / span, y[0] / span], [1, 0], pulse.edges
    )
    run = tbopt.simulate(problem)
    assert [run.final_state["x"], run.objective] == pytest.approx(expected, rel=3e-8)
    assert not run.warnings


@pytest.mark.parametrize("seed", range(100, 100 + len(SHAPES)))
def test_random_pulses_on_a_clock_state(seed):
    pulse = random_pulse(seed)
    start, span = pulse.horizon[0], pulse.duration
    pulse.horizon, pulse.date = (0, span), pulse.date - start
    problem = scalar(
        f"(3 - x)*{pulse.text('c')}", horizon=span, states={"c": 0}, dynamics={"c": "1"}
    )
    expected = short_steps(lambda t, y: (3 - y) * pulse(t), [1], pulse.edges)
    assert final_x(problem) == pytest.approx(expected[0], rel=1e-7)


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("1e4*exp(-((t - 5)/1e-4)^2*x)", lambda t, x: 1e4 * np.exp(-((t / 1e-4) ** 2) * x)),
        ("1e3*max(0, x - 1e4*abs(t - 5))", lambda t, x: 1e3 * np.maximum(0, x - 1e4 * abs(t))),
    ],
)
def test_time_entangled_with_a_state(text, rate):
    expected = short_steps(rate, [1], np.linspace(-1e-3, 1e-3, 41))
    assert final_x(scalar(text, horizon=10)) == pytest.approx(expected[0], rel=1e-8)


def test_a_narrow_window_of_a_state_that_is_crossed_many_times():
    """c = sin t crosses 0.6 with speed 0.8, ten times."""
    problem = scalar(
        "exp(-((c - 0.6)/1e-4)^2)/1e-4", horizon="10*pi", states={"c": 0}, dynamics={"c": "cos(t)"}
    )
    assert final_x(problem) == pytest.approx(1 + 10 * ROOT_PI / 0.8, rel=1e-7)


def test_a_stiff_state_rests_until_the_pulse():
    run = tbopt.simulate(
        scalar(
            "-1e5*(x - 1 - 5*exp(-((t - 6.1)/1e-3)^2))",
            horizon=10,
            outcomes={"area": "integral(x)"},
        )
    )
    assert run.state("x", np.linspace(0, 6.09, 500)) == pytest.approx(1, abs=1e-7)
    assert run.outcomes["area"] == pytest.approx(10 + 5e-3 * ROOT_PI, rel=1e-8)


def test_periodic_pulses():
    mean = np.prod(np.arange(1, 50, 2) / np.arange(2, 51, 2)) / 2  # Wallis
    problem = scalar("max(0, sin(2*pi*t))^50", x=0, horizon=[2020, 2030])
    assert final_x(problem) == pytest.approx(10 * mean, rel=1e-9)


def test_a_pulse_in_a_history_and_in_a_lagged_definition():
    history = {"y": {"initial": 0, "history": "exp(-((t + 1.3)/1e-5)^2)/1e-5"}}
    problem = scalar(
        "y(t - 2) + p(t - 3)",
        horizon=10,
        states=history,
        dynamics={"y": "0"},
        definitions={"p": "max(0, 1 - abs(t + 0.7)/1e-5)/1e-5"},
    )
    assert final_x(problem) == pytest.approx(2 + ROOT_PI, rel=1e-9)


def test_a_pulse_in_a_state_comes_back_after_each_delay():
    """y is a pulse of area √π that leaves no trace, and z follows it closely one delay later."""
    problem = scalar(
        "z(t - 2.1)",
        horizon=10,
        states={"y": 0, "z": 0},
        dynamics={
            "y": "-2*(t - 1.234)/1e-12*exp(-((t - 1.234)/1e-4)^2)",
            "z": "1e4*(y(t - 2.1) - z)",
        },
    )
    assert final_x(problem) == pytest.approx(1 + ROOT_PI, rel=1e-5)


def test_the_top_of_a_spike_in_a_series():
    times, values = np.linspace(0, 10, 301), np.zeros(301)
    values[123] = 1
    series = {"s": {"times": times.tolist(), "values": values.tolist()}}
    problem = scalar("1e6*max(0, s - 0.999)", x=0, horizon=10, series=series)
    assert final_x(problem) == pytest.approx(1 / 30, rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("1e14*exp(-((t - 0.3)/1e-14)^2)", "[dynamics] x has a spike near t = 0.3 "),
        ("1e-15*sin(1e7*t)", "[dynamics] x has too many oscillations"),
    ],
)
def test_what_cannot_be_resolved_is_said(rate, words):
    assert any(words in warning for warning in tbopt.simulate(scalar(rate)).warnings)


@pytest.mark.parametrize(
    "rate",
    ["sqrt(t)", "max(0, t - 1)", "sin(t - 0.3)/(t - 0.3)", "-sqrt(x)", "abs(u) + max(x, 1) - 1"],
)
def test_harmless_singularities_raise_no_doubt(rate):
    assert not tbopt.simulate(scalar(rate)).warnings


def test_a_hinge_that_a_state_only_grazes_is_no_spike():
    """It is passed for the last 1e-9 of the horizon."""
    states = {"states": {"y": 0}, "dynamics": {"y": "max(0, x - 2 + 1e-9)"}}
    assert not tbopt.simulate(scalar("1", **states)).warnings


def test_a_spike_that_a_state_passes_through_is_one():
    states = {"states": {"y": 0}, "dynamics": {"y": "exp(-((x - 1.5)/1e-9)^2)"}}
    assert any("spike" in warning for warning in tbopt.simulate(scalar("1", **states)).warnings)
