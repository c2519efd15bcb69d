"""The size that errors in the cost are relative to."""

from functools import partial

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model

_NUDGE = 1e-3
_UNSEEN = 1e-6  # of a cost's size: the certificate lets a smaller loss pass


def effect_on_cost(model: Model, sample: Array, scales: Array) -> float:
    """Of a nudge to z, with no cancelling between times."""
    both = np.concatenate([sample, sample])
    both[len(sample) :, : model.nz] -= _NUDGE * scales
    running = model.values(both)[:, model.nx].reshape(2, -1)
    terminal = model.terminal_values(both[[len(sample) - 1, -1]])[:, 0]
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.append(np.diff(running, axis=0), np.diff(terminal)))
    changes[~np.isfinite(changes)] = 0
    return float(changes[:-1].mean() * model.duration + changes[-1])


def cost_size(model: Model, sample: Array, size: Array, cost: float) -> float:
    """|J|, unless J cannot be told from zero: then the effect on J of a small change in z.

    Controls that run away must not inflate that effect. So what outgrows the scale that the problem
    gives it is nudged by its value at each time, and may not hide the nudge of any entry of z.
    """
    bounded = np.isfinite(model.upper - model.lower)
    given = np.append(np.maximum(np.abs(model.initial), 1.0), np.where(bounded, np.inf, 1.0))
    given = np.minimum(size, given[model.sources])
    grown, uneven = (
        np.clip(np.abs(sample[:, : model.nz]), given, size),
        np.linspace(0.5, 1, model.nz),
    )

    effect = partial(effect_on_cost, model, sample)
    whole = effect(uneven * grown)
    if abs(cost) > _UNSEEN * whole:
        return abs(cost)
    costs = model.stacked[model.nx] + model.terminal[0]
    read = np.array(ca.which_depends(costs, model.point[: model.nz], 1, False))
    alone = (effect(entry * grown) for entry in np.eye(model.nz)[read])
    most = max(min(filter(None, alone), default=np.inf) / _UNSEEN, effect(uneven * given))
    return max(min(whole, most), abs(cost)) or 1.0
