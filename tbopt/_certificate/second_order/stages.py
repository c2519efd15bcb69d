"""One implicit step of the linearised dynamics of a large model, in its sparse form.

With the hubs a of `_model.hubs` as unknowns too, and δv the changes in the rest of z, stage i has

    δxᵢ = δx + h Σⱼ Bᵢⱼ F̃'ⱼ δqⱼ,        δaᵢ = Ã'ᵢ δqᵢ,        δq = [ δx | δv | δa ].
"""

import numpy as np

from tbopt._certificate.second_order.hessian import finite
from tbopt._common.arrays import Array
from tbopt._model.blocks import DIAGONAL_PIVOTS, Blocks
from tbopt._model.compiled import Model


def _slopes(model: Model) -> Blocks:
    """The rows of the dynamics and of the hubs."""
    height, matrix = model.stacked.numel(), model.hubs.jacobian
    return Blocks([model.point], matrix[[*range(model.nx), *range(height, matrix.size1())], :])


def stage_states(model: Model, points: Array, rule: Array, start: Array, given: Array) -> Array:
    """δx as (stages, states, variations), from h B, δx at the `start`, and δv at the stages."""
    from scipy.sparse import diags_array, eye_array, kron
    from scipy.sparse.linalg import splu

    stages, hubs, variations = len(rule), model.hubs.count, start.shape[1]
    is_state = np.repeat([1.0, 0.0], [model.nx, hubs])
    mixing = kron(rule, diags_array(is_state)) + diags_array(np.tile(1 - is_state, stages))
    slopes = model.derived(_slopes)(points)
    slopes.data = finite(slopes.data)
    mixed = (mixing.tocsr() @ slopes).tocsc()
    unknown = np.tile(np.repeat([True, False, True], [model.nx, given.shape[1], hubs]), stages)
    known = mixed[:, ~unknown] @ given.reshape(-1, variations)
    known += np.tile(np.pad(start, [(0, hubs), (0, 0)]), (stages, 1))
    try:
        factors = splu(
            (eye_array(len(known)) - mixed[:, unknown]).tocsc(), "COLAMD", **DIAGONAL_PIVOTS
        )
    except RuntimeError:  # singular, which the test treats as it does an overflow
        return np.full((stages, *start.shape), np.nan)
    return np.asarray(factors.solve(known).reshape(stages, -1, variations)[:, : model.nx])
