"""Stationarity in the decisions.

For a constant p of the core, the slope of the Lagrangian is ∫ ∂H/∂p dt plus the atoms' m · ∂g/∂p.
For the end time that is H(T) + ∂φ/∂t, so its vanishing is the Hamiltonian's condition at a free
end. The measure is what that slope promises within the decision's scale and bounds, over the stake.
"""

from collections.abc import Mapping

import numpy as np

from tbopt._certificate.verdict import THRESHOLDS, Condition
from tbopt._common.arrays import Array
from tbopt._integration.backward import atom_gradients
from tbopt._language.spec import Decision
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import Quadrature
from tbopt._trajectories.trajectory import Extremal, points, weights

THRESHOLD = THRESHOLDS["costate_mismatch"]  # a slope is as accurate as the costates are
# On the way to a near bound the whole gain is real, so it is held to the cost's own threshold.
_NEARNESS = THRESHOLD / THRESHOLDS["cost_mismatch"]
_LEAST_SCALE = 0.1  # of its range, for a decision near zero


def scale_of(decision: Decision) -> float:
    span = decision.upper - decision.lower
    if span == np.inf:
        return abs(decision.value) or 1.0
    return min(span, max(abs(decision.value), _LEAST_SCALE * span))


def control_slopes(model: Model, claim: Extremal, rule: Quadrature) -> Array:
    """The slope in each control, were it constant."""
    along = model.gradient(points(model, claim, rule.times), weights(claim, rule.times))
    slopes = rule.weights @ along + atom_gradients(model, claim, claim.prices).sum(axis=0)
    return np.asarray(slopes[model.control_columns])


def stationarity(slopes: Mapping[Decision, float], stake: float) -> list[Condition]:
    """One condition for the end time, and one for the worst of the others."""
    worst: dict[str, float] = {}
    for decision, slope in slopes.items():
        room = decision.value - decision.lower if slope > 0 else decision.upper - decision.value
        gain = abs(slope) * min(_NEARNESS * max(room, 0.0), scale_of(decision)) / stake
        name = "free_end_time" if decision.name == "horizon" else "decision_stationarity"
        worst[name] = max(worst.get(name, 0.0), float(np.nan_to_num(gain, nan=np.inf)))
    return [Condition(name, value, THRESHOLD) for name, value in sorted(worst.items())]
