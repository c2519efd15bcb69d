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


@pytest.mark.parametrize(("level", "gain"), [(0.5, 0), (0, 0.5), (0.499, 0.001), (1, 1)])
def test_a_period_gains_only_as_far_as_the_kink(level, gain):
    model = scalar("0", "3*max(0, u - 0.5) - u", **STEPPED)._model
    nothing, rule = constant(0, 1, np.zeros(1)), gauss(np.array([0.0, 1.0]), 3)
    claim = Extremal(nothing, constant_policy(model, np.array([level])), nothing, no_prices(model))
    context = context_at(model, claim, rule.times)
    found = rule.weights @ period_steps(model, claim, context, rule.times, rule.weights)[1][:, 0]
    assert gain / 2 <= found <= gain + 1e-12


def test_every_period_rests_on_the_cheaper_tier():
    """u = 1/2 throughout, so x = t/2."""
    problem = scalar("u", "u^2/10 + 3*max(0, u - 0.5) - x/2", horizon=4, **STEPPED)
    assert_optimum(tbopt.solve(problem), 0.1 - 2)
