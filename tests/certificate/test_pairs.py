"""x' = u·v(t - 0.8) is best switched off at 2.6, and v one lag before."""

import numpy as np
import pytest

from tbopt._certificate.certificate import checking_rule, shortfall, sizes_along
from tbopt._certificate.pairs import paired_shortfall
from tbopt._integration.backward import integrate_costates
from tbopt._integration.forward import simulate
from tbopt._trajectories.piecewise import from_rows
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal, no_prices
from tests.helpers import scalar


def shortfalls(end, **sections):
    """Of each control alone and of both together, if they are on until `end` and a lag before."""
    model = scalar(
        "u*v(t - 0.8)",
        "0.3*u + 0.4*v - 0.5*x",
        x=0,
        bounds=(0, 1),
        horizon=4,
        controls={"v": [0, 1]},
        **sections,
    )._model
    times = np.array([0, 0.8, end - 0.8, end, 4])
    levels = np.array([[0, 1], [1, 1], [1, 0], [0, 0], [0, 0]], dtype=float)
    run = simulate(model, Policy(from_rows(times, levels, hold=True), model.lower, model.upper))
    prices = no_prices(model)
    claim = Extremal(
        run.states, run.policy, integrate_costates(model, run, prices, np.ones(1)), prices
    )
    rule = checking_rule(model, claim)
    sizes = sizes_along(model, claim, run.totals[0], rule)
    together = paired_shortfall(model, claim, rule.knots, sizes)
    return rule.weights @ shortfall(model, claim, rule)[0], together


@pytest.mark.parametrize("end", [2.5, 2.6, 2.65])
def test_jumps_that_gain_only_together(end):
    """The cost lies (end - 2.6)²/4 above its least."""
    alone, together = shortfalls(end)
    assert alone < 1e-12
    assert together == pytest.approx((end - 2.6) ** 2 / 4, rel=0.02, abs=1e-10)


def test_a_move_that_breaks_a_constraint_gains_nothing():
    assert shortfalls(2.5, constraints={"until": "u <= if(t < 2.5, 1, 0)"})[1] < 1e-10
