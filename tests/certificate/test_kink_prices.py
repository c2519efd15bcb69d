"""A kink's multiplier follows the checked costates, and must still be a subgradient."""

from dataclasses import replace

import numpy as np
import pytest

from tbopt._certificate.certificate import certify
from tbopt._certificate.kink_prices import following
from tbopt._direct.loop.method import solve_direct
from tbopt._integration.backward import integrate_costates
from tbopt._integration.rough import sampled
from tbopt._rewrites.kinks import with_slacks
from tbopt._trajectories.policy import constant_policy
from tests.helpers import scalar


def with_a_slack(rate):
    """Treatment is saturated until x has fallen from 3 to 1, under full effort."""
    model = scalar(rate, "x + u^2", x=3, bounds=(0, 0.1), horizon=3)._model
    start = constant_policy(model, model.off)
    rewrite = with_slacks(model, [0], [sampled(model, start)], 1.0)
    return rewrite.core, solve_direct(rewrite.core, 1e-9, [rewrite.to_core(start)]).best


def scaled(claim, costates, density):
    def times(curve, factor):
        return replace(curve, coefficients=factor * curve.coefficients)

    prices = replace(claim.prices, density=times(claim.prices.density, density))
    return replace(claim, costates=times(claim.costates, costates), prices=prices)


def test_the_costate_is_that_of_the_side_that_holds():
    """λ' = -1 and then λ - 1, whatever the claimed λ and μ, if these pick the same sides."""
    core, answer = with_a_slack("-min(x, 1) - u")
    claim, times = scaled(answer.extremal, 1.1, 1.1), np.linspace(0, 3, 7)
    kinks = following(core, claim)
    costates = integrate_costates(core, claim, claim.prices, np.ones(1), following=kinks)
    later = np.maximum(times, 2 / 1.1)
    expected = 1 - np.exp(later - 3) + later - times
    np.testing.assert_allclose(costates(times)[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize("state", ["x", "x(t - 0.3)", "x(t - 0.001)"])
def test_a_slack_is_not_charged_for_a_costate_error_that_is_allowed(state):
    core, answer = with_a_slack(f"-min({state}, 1) - u")
    near = 1 + 3e-5
    assert certify(core, scaled(answer.extremal, near, near), answer.cost).passed


def test_a_multiplier_between_the_sides_fails_off_the_kink():
    core, answer = with_a_slack("-min(x, 1) - u")
    claim = scaled(answer.extremal, 1, 0.5)
    claim = replace(claim, costates=integrate_costates(core, claim, claim.prices, np.ones(1)))
    assert certify(core, claim, answer.cost).failures == ("minimum_condition",)
