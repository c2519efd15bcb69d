from math import factorial

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.special import gammainc, lambertw

import tbopt
from tbopt._integration.forward import simulate
from tbopt._trajectories.piecewise import from_rows
from tbopt._trajectories.policy import Policy, constant_policy
from tests.helpers import scalar


def test_a_delay_equation_by_the_method_of_steps():
    expected = sum((-1) ** k * (4.5 - (k - 1)) ** k / factorial(k) for k in range(6))
    assert tbopt.simulate(scalar("-x(t - 1)", horizon=4.5)).state("x", 4.5) == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("lag", [1e-9, 1e-4, 2e-3, 0.1])
def test_lags_shorter_than_a_step(lag):
    """With an exponential history of the right rate, x stays exponential."""
    rate = lambertw(-lag).real / lag
    problem = scalar(
        f"-x(t - {lag})", states={"x": {"initial": 1, "history": f"exp({rate:.17g}*t)"}}, horizon=3
    )
    assert tbopt.simulate(problem).state("x", 3) == pytest.approx(np.exp(3 * rate), rel=1e-9)


def test_a_stiff_equation():
    run = tbopt.simulate(scalar("-1e7*(x - cos(t)) - sin(t)", horizon=10))
    assert run.state("x", [1, 10]) == pytest.approx(np.cos([1, 10]), abs=1e-8)


def test_a_state_keeps_its_digits_through_a_deep_trough():
    assert tbopt.simulate(scalar("20*(t - 1)*x", horizon=2)).state("x", 2) == pytest.approx(
        1, rel=1e-7
    )


@pytest.mark.parametrize("years", [16.8, 17, 18])
def test_a_rebound_after_a_long_campaign(years):
    """Logistic growth, at a rate of -2.5 and then 0.5."""
    rate = f"0.5*x*(1 - x/1e8) - if(t < {years}, 3, 0)*x"
    reciprocal = (1e-6 + 2e-9) * np.exp(2.5 * years) - 2e-9
    expected = 1 / (1e-8 + (reciprocal - 1e-8) * np.exp(-0.5 * (100 - years)))
    run = tbopt.simulate(scalar(rate, x=1e6, horizon=100))
    assert run.state("x", 100) == pytest.approx(expected, rel=1e-7)
    assert not run.warnings


def test_so_does_a_chain_that_starts_empty():
    """x + y has the rate 240 (t - 1), and falls to e⁻¹²⁰."""
    rates = {"states": {"y": 0}, "dynamics": {"y": "240*(t - 1)*y + x - y"}}
    run = tbopt.simulate(scalar("240*(t - 1)*x - x + y", horizon=2, **rates))
    assert run.state("x", 2) + run.state("y", 2) == pytest.approx(1, rel=1e-6)


def test_so_it_does_beside_a_balance_that_turns_negative():
    balance = {"states": {"y": 0.1}, "dynamics": {"y": "-1"}}
    run = tbopt.simulate(scalar("400*(t - 1)*x*(2 - x)/2", horizon=2, **balance))
    assert run.state("x", 2) == pytest.approx(1, rel=1e-6)


def test_a_return_from_beyond_the_floats_is_doubted():
    run = tbopt.simulate(scalar("1600*(t - 1)*x*(2 - x)/2", horizon=2))
    assert any("x may return from too near 0" in warning for warning in run.warnings)


def test_constant_controls_and_outcomes():
    problem = scalar("-u*x", "x", bounds=(0, 5), outcomes={"ratio": "final(x)/integral(x)"})
    run = tbopt.simulate(problem, {"u": 2})
    assert run.objective == pytest.approx((1 - np.exp(-2)) / 2, rel=1e-9)
    assert run.outcomes["ratio"] == pytest.approx(2 / (np.exp(2) - 1), rel=1e-8)
    with pytest.raises(tbopt.InputError, match="outside its bounds"):
        tbopt.simulate(problem, {"u": 6})


@pytest.mark.parametrize("switches", [40, 3000])
def test_each_jump_of_a_policy_echoes_through_a_lagged_state(switches):
    """x is a triangular wave, so the trapezoidal rule gives y exactly."""
    lag, times, odd = 0.1234, np.linspace(0, 1, switches + 1), np.arange(switches + 1) % 2
    model = scalar("u", x=0, states={"y": 0}, dynamics={"y": f"x(t - {lag})"})._model
    policy = Policy(from_rows(times, 1.0 - 2 * odd[:, None], True), model.lower, model.upper)
    felt = np.append(times[times < 1 - lag], 1 - lag)
    expected = trapezoid(np.interp(felt, times, odd / switches), felt)
    assert simulate(model, policy).states(times)[-1, 1] == pytest.approx(expected, 1e-10, 0)


def test_a_stiff_equation_with_a_delay():
    """Each lag passes the last one's fall on, scaled by 0.9 and smoothed to a gamma law."""
    rate, lag, falls = 2000, 0.731, np.arange(14)
    left = rate * (10 - lag * falls)
    lost = (left * gammainc(falls + 1, left) - (falls + 1) * gammainc(falls + 2, left)) / rate
    run = tbopt.simulate(scalar(f"{rate}*(0.9*x(t - {lag}) - x)", "x", horizon=10))
    assert run.objective == pytest.approx(10 - 0.1 * 0.9**falls @ lost, rel=1e-9)


def test_the_cap_on_steps_is_named_as_the_cause():
    model = scalar("1e4*cos(1e4*x) + 2e4")._model
    with pytest.raises(tbopt.SolverError, match=r"cap on steps .* \[dynamics\] x changes fastest"):
        simulate(model, constant_policy(model, model.off), budget=300)


def test_a_state_that_moves_only_in_a_short_window_has_a_size():
    """u ramps up to the window and down again. No even sample sees either."""
    problem = scalar(
        "if(3.37 <= t < 3.42, 5, 0)*u",
        "u^2/2",
        x=0,
        horizon=10,
        controls={"u": {"bounds": [0, 10], "rate": 1}},
        objective={"terminal": "-x"},
    )
    solution = tbopt.solve(problem)
    assert solution.verified
    assert solution.objective == pytest.approx(-77 / 960, rel=2e-8)


def test_an_integrand_whose_terms_cancel_to_rounding():
    problem = scalar("-x", "(0.1*x + 0.2*x)/x - 0.3*u", bounds=(0, 1))
    assert tbopt.simulate(problem, {"u": 1}).objective == pytest.approx(0, abs=1e-14)


def test_a_state_that_cancelling_terms_hold_at_zero():
    """Its steps must not follow their rounding."""
    rate = "u*(1 + sin(t))^2 - 1 - 2*sin(t) - sin(t)^2"
    run = tbopt.simulate(scalar(rate, "u", x=0, bounds=(0, 2), horizon=10), {"u": 1})
    assert run.final_state["x"] == pytest.approx(0, abs=1e-13)
    assert len(run._path.states.breaks) < 100


def test_the_time_of_a_peak_among_crowded_knots(tmp_path):
    """The kink of another outcome falls on the crest, at 2022."""
    outcomes = {"when": "peak_time(x)", "effort": "integral(abs(u))", "late": "integral(u(t - 1))"}
    problem = scalar("u", x=0, bounds=(-1, 1), horizon=[2020, 2024], outcomes=outcomes)
    (tmp_path / "u.csv").write_text("t,u\n2020,1\n2021,1\n2023,-1\n2024,-1\n")
    run = tbopt.simulate(problem, tmp_path / "u.csv")
    assert run.outcomes["when"] == pytest.approx(2022, abs=1e-6)
