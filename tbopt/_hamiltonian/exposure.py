"""What an error in the states costs where they rest on a kink.

With the slacks p, q of `_rewrites.kinks` and their equality g, an error e moves the states off the
kink to one side or the other. The cost then rises by up to

    (∂K/∂p + ∂K/∂q) · |∂g/∂x| · |e|,

which is of first order, so that the Lagrangian does not correct it.
"""

import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model

_RESTING = 1e-6  # of a kink's span: with smaller slacks, the states' own error can cross it


def exposure(model: Model, point: Array, weight: Array) -> Array:
    """The factor of |e| at each point, (points, states). The kinks' equalities come last."""
    exposed = np.zeros((len(point), model.nx))
    pairs = (model.nx + np.flatnonzero(model.slacks)).reshape(-1, 2)
    for row, pair in enumerate(pairs, -len(pairs)):
        resting = np.flatnonzero(point[:, pair].max(axis=1) < _RESTING)
        alone = np.zeros_like(weight[resting])
        alone[:, row] = 1
        steepness = model.gradient(point[resting], weight[resting])[:, pair].sum(axis=1)
        slopes = model.gradient(point[resting], alone)[:, : model.nx]
        exposed[resting] += np.abs(np.nan_to_num(steepness[:, None] * slopes))
    return exposed
