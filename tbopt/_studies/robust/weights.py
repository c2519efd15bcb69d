"""A few draws that stand for all, as far as the optimality conditions can tell.

With Φₖ the slopes of draw k's cost in the policy and the decisions, weights wₖ ≥ 0 are sought with

    Σ wₖ Φₖ = Σ Φₖ/N,      Σ wₖ = 1.

If Φ has rank r to the accuracy wanted, r + 1 draws are enough (Carathéodory), and non-negative
least squares finds them. Φ is (draws, features), scaled so that a row's 1-norm is a relative cost.
"""

import numpy as np

from tbopt._certificate.decisions import THRESHOLD, scale_of
from tbopt._certificate.verdict import THRESHOLDS
from tbopt._common.arrays import Array
from tbopt._common.errors import InputError
from tbopt._hamiltonian.sizes import Sizes
from tbopt._hamiltonian.stakes import judging_size
from tbopt._studies.robust.ensemble import Ensemble, control_entries
from tbopt._trajectories.knots import event_knots, gauss, merged

_EVEN_TIMES, _GAUSS = 17, 4  # the slopes are about as smooth as the policy
_STEP = 1e-3  # of a decision's scale: far above the simulations' noise
# What else is matched counts for less: decisions by their own threshold, and the first costates
# and the cost, which no condition rests on, by that of the costates.
_OF_DECISIONS = THRESHOLDS["minimum_condition"] / THRESHOLD
_OF_COSTATES = THRESHOLDS["minimum_condition"] / THRESHOLDS["costate_mismatch"]


def features(runs: Ensemble, sizes: Sizes) -> Array:
    """Φ. The `sizes` are those of a single draw."""
    model, first = runs.problem._model, runs.batches[0]
    knots = runs.policy.knots, np.linspace(model.start, model.end, _EVEN_TIMES)
    rule = gauss(merged(model, *knots, event_knots(first.stack._model, first.path)), _GAUSS)
    units = sizes.controls[[j for _, j, _ in control_entries(first.stack._model)], None]
    slopes, stake = [], 0.0
    for batch in runs.batches:
        net, gross = batch.slopes(rule)
        slopes.append((net * units).reshape(len(net), -1))
        stake += float((gross * units).sum()) / len(runs.draws)
    start = np.array([model.start])
    costates = [batch.by_draw(batch.extremal.costates(start))[:, 0] for batch in runs.batches]
    columns = [np.vstack(slopes), _OF_COSTATES * np.vstack(costates) * sizes.states]
    columns += [_OF_DECISIONS * slope[:, None] for slope in _decision_slopes(runs)]
    columns.append(_OF_COSTATES * runs.costs[:, None])  # by which minima are compared
    cost = float(np.abs(runs.costs).mean()) or 1.0
    return np.asarray(np.hstack(columns) / judging_size(cost, stake))


def _decision_slopes(runs: Ensemble) -> list[Array]:
    """Each draw's, times the decision's scale, with the policy held."""
    found = []
    for decision in (d for d in runs.problem._spec.decisions if d.free):
        sides, step = [], _STEP * scale_of(decision)
        for value in np.clip(
            decision.value + np.array([-step, step]), decision.lower, decision.upper
        ):
            try:
                moved = runs.under(
                    runs.problem._changed({decision.name: float(value)}), runs.policy
                )
            except InputError:  # a date would leave the horizon
                value, moved = decision.value, runs
            sides.append((value, moved.costs))
        (low, below), (high, above) = sides
        found.append((above - below) * scale_of(decision) / (high - low or 1.0))
    return found


def mismatch(phi: Array, weights: Array) -> float:
    return float(np.abs(weights @ phi - phi.mean(axis=0)).sum())


def matching_weights(phi: Array, accuracy: float) -> Array:
    """The fewest that are found with this mismatch. They are equal if that spares too few draws."""
    from scipy.optimize import nnls

    count = len(phi)
    modes = np.linalg.svd(phi - phi.mean(axis=0), full_matrices=False)[0].T * np.sqrt(count)
    for rank in range(1, min(len(modes) + 1, count // 2)):
        rows = np.vstack([np.ones(count), modes[:rank]])
        weights = nnls(rows, np.eye(rank + 1)[0])[0]
        if mismatch(phi, weights) <= accuracy:
            return np.asarray(weights)
    return np.full(count, 1 / count)
