"""A stepped control under a cost with two tiers."""

import numpy as np
import pytest

import tbopt
from tbopt._hamiltonian.minimiser import context_at
from tbopt._hamiltonian.periods import period_steps
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.piecewise import constant
from tbopt._trajectories.policy import constant_policy
from tbopt._trajectories.trajectory import Extremal, no_prices
from tests.helpers import assert_optimum, scalar

STEPPED = {"x": 0, "controls": {"u": {"bounds": [0, 2], "step": 1}}}


def gain_at(running, level, may_rest):
    model = scalar("0", running, **STEPPED)._model
    nothing, rule = constant(0, 1, np.zeros(1)), gauss(np.array([0.0, 1.0]), 3)
    claim = Extremal(nothing, constant_policy(model, np.array([level])), nothing, no_prices(model))
    context = context_at(model, claim, rule.times)
    return period_steps(model, claim, context, rule.times, rule.weights, may_rest)[1][0, 0]


def test_a_period_rests_on_a_kink_only_where_slacks_vouch_for_it():
    tiers = "3*max(0, u - 0.5) - u"
    assert gain_at(tiers, 0.5, True) == 0
    assert min(gain_at(tiers, 0.5, False), gain_at(tiers, 0.499, True)) > 0.1


@pytest.mark.parametrize("may_rest", [False, True])
def test_the_top_of_a_discount_is_left(may_rest):
    """Either side has its least 0.005 away."""
    gain = gain_at("(u - 0.5)^2 - 0.01*abs(u - 0.5)", 0.5, may_rest)
    assert gain == pytest.approx(0.005**2, rel=1e-3)


def test_every_period_rests_on_the_cheaper_tier():
    """u = 1/2 throughout, so x = t/2."""
    problem = scalar("u", "u^2/10 + 3*max(0, u - 0.5) - x/2", horizon=4, **STEPPED)
    assert_optimum(tbopt.solve(problem), 0.1 - 2)


@pytest.mark.parametrize("price", [0.5, 1, 2])
def test_periods_that_rest_on_a_kink_between_them_move_together(price):
    """Cuts of over 0.1 are dear, so u falls from 0.65 by 0.1 a year."""
    running = f"(u - 0.9 + 0.2*t)^2 + {price}*max(0, u(t - 1) - u - 0.1)"
    problem = scalar("u", running, horizon=4, **STEPPED)
    assert_optimum(tbopt.solve(problem), 0.05 + 0.16 / 12)
