"""The likelihood against closed forms and SciPy, and its gradient against differences."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

from tbopt import InputError
from tbopt._fitting.likelihood import FINEST, Likelihood
from tbopt._fitting.noise import score
from tbopt._fitting.recheck import recomputed
from tests.helpers import from_toml

TIMES = [0.0, 0.7, 1.3, 2.2, 3.0]
DATA = f"""
[data]
now = {{ model = "seen", times = {TIMES}, values = [1, 2, 1, 3, 2], sd = 1 }}
sum = {{ model = "seen", period = 0.9, times = {TIMES}, values = [2, 1, 1, 2, 1], sd = "0.5 + b" }}
"""
MODELS = {
    "initial value": """
        states = { x = "2*a", y = 0 }
        dynamics = { x = "-b*x*(1 + y)", y = "b*x - y" }
        definitions = { seen = "a*y/(x + y)" }""",
    "stiff": """
        states = { x = 1, y = "a" }
        dynamics = { x = "-1e6*b*(x - y^2)", y = "-a*x" }
        definitions = { seen = "x + y" }""",
    "lag, with a history that jumps": """
        states = { x = { initial = 1, history = "b*exp(t) + if(t < -0.3*b, 1, 0)" } }
        dynamics = { x = "-b*x(t - a)" }
        definitions = { seen = "x + x(t - a/2)" }""",
    "short lag": """
        states = { x = "b" }
        dynamics = { x = "x*(1 - x(t - a/50))" }
        definitions = { seen = "x" }""",
    "switches that meet": """
        states = { x = 1 }
        dynamics = { x = "if(t < 0.8, b, 0) - x*if(a <= t < a + 2*b, 2, 0.1)" }
        definitions = { seen = "x*if(t > 2.1*a, 2, 1)" }""",
    "lagged series and control": """
        states = { x = 1 }
        controls = { u = { bounds = [0, 1], off = "b/2", history = 1 } }
        series = { s = { times = [-2, 0.2, 1, 1, 5], values = [0, 1, 0.5, 2, 1] } }
        dynamics = { x = "inflow(t - a) - b*x" }
        definitions = { inflow = "s*(1 + u)", seen = "x*s" }""",
    "pulse and kink": """
        states = { x = 1 }
        dynamics = { x = "100*b*exp(-((t - 1.1)/0.003)^2) - min(x, a)" }
        definitions = { seen = "x" }""",
    "many states": """
        groups = { stage = 30 }
        states = { "x[stage]" = "1/stage" }
        dynamics = { "x[stage]" = "9*b*(x[stage - 1] - x[stage]) - x[stage]*x[1](t - a/9)" }
        definitions = { seen = "sum(x[s] for s in stage)" }""",
}


def likelihood_of(model, data=DATA):
    head = "horizon = 4\nparameters = { a = 0.8, b = 0.6 }\nestimate = { a = [0.1, 3], b = [0, 2] }"
    return Likelihood(from_toml(head + model + data)._spec)


@pytest.mark.parametrize("name", MODELS)
def test_models_and_exact_derivatives(name):
    likelihood = likelihood_of(MODELS[name])
    z = likelihood.coordinates.guess
    point = likelihood(z, FINEST)
    expected = recomputed(likelihood.spec, likelihood.entries)
    np.testing.assert_allclose(point.models, expected, rtol=1e-7, atol=1e-9)
    differences = [
        (likelihood(z + step, FINEST, False).value - likelihood(z - step, FINEST, False).value)
        for step in 1e-4 * np.eye(2)
    ]
    np.testing.assert_allclose(point.gradient, np.array(differences) / 2e-4, rtol=1e-4)


def test_a_delay_against_its_closed_form():
    """x' = -b·x(t - a) with x = 1 before the start is a polynomial between multiples of a."""
    likelihood = likelihood_of(
        '\nstates = { x = 1 }\ndynamics = { x = "-b*x(t - a)" }\ndefinitions = { seen = "x" }'
    )
    times, (a, b) = np.array([1.3]), (0.8, 0.6)
    now = likelihood.models(likelihood.coordinates.guess, [times, times], FINEST, True)[0][0]
    late = 1.3 - a
    expected = [1 - b * 1.3 + (b * late) ** 2 / 2, -(b**2) * late, -1.3 + b * late**2]
    np.testing.assert_allclose(now, expected, rtol=1e-11)


def test_a_model_that_blows_up_has_no_likelihood():
    likelihood = likelihood_of(
        '\nstates = { x = 1 }\ndynamics = { x = "a*x^2" }\ndefinitions = { seen = "x" }'
    )
    assert likelihood(likelihood.coordinates.guess, 1e-5).value == np.inf


@pytest.mark.parametrize("rate", ["if(sin(t) > b, 1, 0)", "if(b > 0.5, 1, 0)"])
def test_a_parameter_without_a_derivative_is_refused(rate):
    with pytest.raises(InputError, match=r"\[estimate\] b: it sets"):
        likelihood_of(
            f'\nstates = {{ x = 1 }}\ndynamics = {{ x = "{rate}" }}\ndefinitions = {{ seen = "x" }}'
        )


COUNTS, MEANS = np.array([3.0, 1, 25, 140, 61]), np.array([4.5, 0.7, 14, 180, 50])
DENSITIES = {
    "normal": lambda m, s: stats.norm.logpdf(COUNTS, m, s),
    "lognormal": lambda m, s: stats.lognorm.logpdf(COUNTS, s, scale=m),
    "poisson": lambda m, s: stats.poisson.logpmf(COUNTS, m),
    "negative_binomial": lambda m, s: stats.nbinom.logpmf(COUNTS, 1 / s, 1 / (1 + s * m)),
}


@pytest.mark.parametrize("noise", DENSITIES)
def test_noise_against_scipy(noise):
    def expected(m, spread):
        return -DENSITIES[noise](m, spread).sum()

    found = score(noise, COUNTS, MEANS, 0.3)
    assert found.value == pytest.approx(expected(MEANS, 0.3), rel=1e-12)
    slopes = optimize.approx_fprime([*MEANS, 0.3], lambda v: expected(v[:-1], v[-1]), 1e-7)
    np.testing.assert_allclose([*found.slopes, found.spread_slope], slopes, rtol=1e-4, atol=1e-6)
    best = optimize.minimize_scalar(lambda s: expected(MEANS, np.exp(s)), bounds=(-9, 5))
    assert score(noise, COUNTS, MEANS, None).value == pytest.approx(best.fun, abs=1e-8)


def test_counts_with_no_extra_spread_are_poisson():
    counts = np.array([0.0, 10, 20, 30])
    expected = -stats.poisson.logpmf(counts, counts).sum()
    assert score("negative_binomial", counts, counts, None).value == pytest.approx(expected, 1e-6)


def test_a_second_wave_after_a_trough_of_many_orders():
    """SciPy follows ln I, which falls to about -80 between the waves."""
    model = """
        states = { S = 0.6, I = 1e-4 }
        dynamics = { S = "0.13 - 100*a*S*I/0.16 - 0.13*S", I = "(100*a*S - 45*b)*I/0.16" }
        data.y = { model = "I", times = [0.05, 4], values = [1, 1], noise = "lognormal", sd = 1 }"""

    def rates(_, y):
        return [0.13 - 500 * y[0] * np.exp(y[1]) - 0.13 * y[0], 500 * y[0] - 168.75]

    run = solve_ivp(rates, (0, 4), [0.6, np.log(1e-4)], "DOP853", rtol=1e-12, atol=1e-12)
    assert run.y[1].min() < -60
    likelihood = likelihood_of(model, "")
    point = likelihood(likelihood.coordinates.guess, 1e-8)
    assert np.log(point.models[0][-1]) == pytest.approx(run.y[1, -1], abs=1e-4)


def test_a_state_that_is_observed_far_below_its_start():
    model = """
        states = { x = 1 }
        dynamics = { x = "-50*a*x" }
        data.y = { model = "x", times = [1, 4], values = [1, 1], noise = "lognormal", sd = 1 }"""
    likelihood = likelihood_of(model, "")
    point = likelihood(likelihood.coordinates.guess, 1e-8)
    np.testing.assert_allclose(point.models[0], np.exp([-40, -160]), rtol=1e-7)
