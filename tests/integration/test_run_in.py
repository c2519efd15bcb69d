"""Problems whose initial values hold before the horizon starts."""

from math import e, exp

import pytest

import tbopt
from tests.helpers import assert_optimum, changed, scalar

# x' = -r·x from 2000, and then the least ∫ u² + x(T)² with x' = u
DECAY = {
    "rate": "u - if(t < 2002, r*x, 0)",
    "running": "u^2",
    "x": "x0",
    "horizon": [2002, 2003],
    "initial_time": 2000,
    "parameters": {"r": 0.5, "x0": 3},
    "objective": {"terminal": "x^2"},
}


def test_the_horizon_starts_from_the_run_in():
    solution = tbopt.solve(scalar(**DECAY), sensitivities=True)
    assert solution.state("x", 2002) == pytest.approx(3 / e, rel=1e-10)
    assert_optimum(solution, 4.5 / e**2)
    assert solution.sensitivities["r"].derivative == pytest.approx(-18 / e**2, rel=1e-6)
    assert solution.sensitivities["x0"].elasticity == pytest.approx(2, rel=1e-6)


@pytest.mark.usefixtures("unrendered")
def test_a_date_may_lie_in_the_run_in(tmp_path):
    problem = scalar(
        **DECAY, constraints={"c": "final(x) <= 0.1*x(2001)"}, outcomes={"was": "x(2000)"}
    )
    solution, level = tbopt.solve(problem), 0.3 * exp(-0.5)
    assert_optimum(solution, (3 / e - level) ** 2 + level**2)
    solution.save(tmp_path)
    assert tbopt.simulate(problem, tmp_path).outcomes["was"] == pytest.approx(3)


@pytest.mark.parametrize("start", [0.5, 1, 2.5])
def test_the_run_in_is_the_history(start):
    """x' = x(t - 1) from a history of 1 has x(3) = 37/6."""
    problem = scalar("x(t - 1) + u", horizon=[start, 3], initial_time=0)
    assert tbopt.simulate(problem).final_state["x"] == pytest.approx(37 / 6, rel=1e-9)


def test_a_lagged_plan_and_its_sensitivity_to_the_run_in():
    """x = exp(r·t) throughout the run-in, and the lag outlasts the horizon."""
    problem = scalar(
        "if(t < 3, r*x, x(t - 2) + u)",
        "u^2",
        horizon=[3, 4],
        initial_time=0,
        parameters={"r": 1},
        objective={"terminal": "x^2"},
    )
    solution, drift = tbopt.solve(problem, sensitivities=True), e**3 + e**2 - e
    assert_optimum(solution, drift**2 / 2, reference_error=1e-9)
    assert solution.sensitivities["r"].derivative == pytest.approx(
        drift * (3 * e**3 + e**2), rel=1e-6
    )


def test_a_decision_may_act_in_the_run_in():
    problem = changed(
        scalar(**DECAY), decisions={"x0": [0, 9]}, objective={"terminal": "x^2 + (x0 - 3)^2"}
    )
    solution = tbopt.solve(problem, starts=1)
    assert solution.verified
    assert solution.decisions["x0"] == pytest.approx(3 / (1 + 0.5 / e**2), rel=1e-5)


def test_a_decided_date_may_cross_into_the_run_in():
    """x is the time since 2023, so it is 1 in 2024."""
    times = {"horizon": [2025, 2026], "initial_time": 2023}
    date = {"parameters": {"s": 2025.5}, "decisions": {"s": [2023, 2026]}}
    problem = scalar(
        "1 + u", "u^2", x=0, objective={"terminal": "1 + (x(s) - 1)^2"}, **times, **date
    )
    assert_optimum(solution := tbopt.solve(problem), 1)
    assert solution.decisions["s"] == pytest.approx(2024, abs=1e-4)


def test_the_initial_time_cannot_follow_the_start():
    with pytest.raises(tbopt.InputError, match="initial_time: 2003 is after"):
        scalar(**DECAY | {"initial_time": 2003})


def test_a_series_must_cover_the_run_in():
    short = {"w": {"times": [1, 2], "values": [1, 1]}}
    with pytest.raises(tbopt.InputError, match="does not cover 0 to 1"):
        tbopt.simulate(scalar("w + u", horizon=[1, 2], initial_time=0, series=short))


def test_a_lagged_control_was_off_during_the_run_in():
    """Its history is delivered once, in the first lag of the run-in."""
    control = {"bounds": [0, 1], "history": 0.6}
    problem = scalar("u(t - 1)", x=0, horizon=4, initial_time=-2, controls={"u": control})
    assert tbopt.simulate(problem).final_state["x"] == pytest.approx(0.6)


@pytest.mark.parametrize("start", [0, 2025])
def test_the_error_allows_for_the_jump_from_a_history_to_off(start):
    """Half of the history is delivered in the run-in, and half after the start."""
    control = {"bounds": [0, 1], "history": 1}
    goals = {"objective": {"terminal": "x"}, "controls": {"u": control}}
    times = {"horizon": [start, start + 2], "initial_time": start - 0.5}
    solution = tbopt.solve(scalar("u(t - 1)", "u", x=0, **times, **goals))
    assert abs(solution.objective - 1) <= solution.objective_error < 1e-10


def test_a_ramp_starts_from_its_history_after_a_run_in():
    control = {"bounds": [0, 1], "history": 0.6, "rate": 0.2}
    problem = scalar("u", "u", horizon=4, initial_time=-2, controls={"u": control})
    assert_optimum(tbopt.solve(problem), 0.6 * 3 / 2)
