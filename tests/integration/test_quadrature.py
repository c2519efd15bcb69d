"""Outcomes are right to the digits printed, whatever steps the states took."""

import numpy as np
import pytest

import tbopt
from tests.helpers import load, scalar, solved
from tests.pulses import SHAPES, fine_integral, random_pulse


def test_outcomes_with_features_that_the_dynamics_lack():
    exact = {"season": 10, "season1": 5, "over": 250 - 250 * np.log(2), "survey": 1}
    for run in (solved("outcomes"), tbopt.simulate(load("outcomes"))):
        assert dict(run.outcomes) == pytest.approx(exact, rel=1e-7)
        assert not run.warnings


@pytest.mark.parametrize("seed", range(200, 200 + 2 * len(SHAPES)))
def test_random_outcomes(seed):
    pulse, generator = random_pulse(seed), np.random.default_rng(seed)
    span, start = pulse.duration, pulse.horizon[0]
    level, waves = generator.uniform(0.2, 0.9), generator.uniform(1, 500) / span
    narrow = 10 ** generator.uniform(-6, -3)
    outcomes = {
        "pulse": f"integral(x*{pulse.text()})",
        "wave": f"integral(x*cos({waves}*(t - {start}))^2)",
        "over": f"integral(max(0, x - {level}))",
        "window": f"integral(x*max(0, 1 - abs(x - {level})/{narrow}))",
    }
    problem = scalar(f"-2*x/{span}", horizon=list(pulse.horizon), outcomes=outcomes)

    def x(elapsed):
        return np.exp(-2 * elapsed / span)

    expected = {
        "pulse": fine_integral(lambda t: x(t + pulse.date - start) * pulse(t), pulse.edges),
        "wave": fine_integral(lambda t: x(t) * np.cos(waves * t) ** 2, np.linspace(0, span, 50)),
        "over": span / 2 * (1 - level + level * np.log(level)),
        "window": span / 2 * narrow,
    }
    run = tbopt.simulate(problem)
    assert dict(run.outcomes) == pytest.approx(expected, rel=5e-8)
    assert not run.warnings


def test_a_quotient_that_is_steep_within_one_step():
    run = tbopt.simulate(scalar("1", x=1e-6, outcomes={"steep": "integral(1/x)"}))
    assert run.outcomes["steep"] == pytest.approx(np.log(1e6 + 1), rel=1e-8)


@pytest.mark.parametrize("integrand", ["1/(x - 1.3)^2", "1/abs(t - 0.3)", "sin(1e7*t)^2"])
def test_an_integral_that_cannot_be_trusted_draws_a_warning(integrand):
    run = tbopt.simulate(scalar("1", outcomes={"bad": f"integral({integrand})"}))
    assert any("Not resolved: an integral in [outcomes]" in text for text in run.warnings)
