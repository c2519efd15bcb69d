"""Controls in which K (see `minimiser`) is concave, and which a mixed constraint holds.

The constraint's multiplier makes K stationary there, but at a maximum. So its curvature c < 0 is
reflected, and a slope s that is left over counts as it would on a convex arc:

    K(u) - min K ≈ max over the box of  -s δ - |c| δ²/2.

What distant values gain is found by trying them. Over a box that one linear constraint cuts, a
concave function is least at a vertex, where all controls but one are on their bounds.
Trials are (times, controls).
"""

from collections.abc import Iterator
from itertools import product

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian, local_minimum, path_prices
from tbopt._hamiltonian.repricing import path_slopes
from tbopt._model.compiled import Model

MOST_CORNERS = 6  # controls
_NEWTON_STEPS = 5  # one is enough for a linear constraint


def _shared(model: Model) -> Mask:
    """The user's constraints along which controls can be traded."""
    involved = involvement(model)
    return np.asarray((involved.movers.sum(axis=1) > 1) & ~involved.kinks)


def _searchable(model: Model) -> Mask:
    """The mixed constraints under which the trials cannot miss the least of a concave K."""
    involved, hamiltonian = involvement(model), control_hamiltonian(model)
    movers, shared = involved.movers, _shared(model)
    slopes = model.stacked_z[model.path_rows.start :, model.control_columns]
    controls = model.point[model.control_columns]
    bent = np.array([ca.depends_on(slopes[k, :], controls) for k in range(len(movers))], dtype=bool)
    entangled = hamiltonian.hilly | (movers.sum(axis=0) > 1)
    simple = ~bent & ~(movers @ entangled) & (movers.sum(axis=1) <= MOST_CORNERS)
    alone = ~(movers @ movers[shared | involved.kinks].any(axis=0))
    plain = involved.mixed & ~involved.kinks & ~involved.echoing & ~(movers @ hamiltonian.coupled)
    return np.asarray(plain & np.where(shared, simple, alone))


def nearest_minimum(
    model: Model, context: Array, start: Array, box: tuple[Array, Array]
) -> tuple[Array, Array]:
    """As `local_minimum`, with the curvature reflected where the trials can vouch for the rest."""
    if not model.paths or not model.derived(_searchable).any():
        return local_minimum(model, context, start, box)
    movers = involvement(model).movers
    _, slopes, bends = control_hamiltonian(model).derivatives(start, context)
    holding = (path_prices(model, context) != 0) & model.derived(_searchable)
    held = ((holding & ~((bends > 0) @ movers.T)) @ movers) & (bends < 0)
    best, lowest = local_minimum(
        model, context, start, (np.where(held, start, box[0]), np.where(held, start, box[1]))
    )
    with np.errstate(all="ignore"):
        steps = np.clip(slopes / bends, box[0] - start, box[1] - start)
        gains = np.where(held, (bends * steps / 2 - slopes) * steps, 0.0)
    return best, lowest - gains.sum(axis=1)


def _nonconvex(model: Model, context: Array, controls: Array) -> Mask:
    """The shared constraints in whose controls K may not be convex."""
    if not (shared := _shared(model)).any():
        return shared
    hamiltonian = control_hamiltonian(model)
    suspect = hamiltonian.concave(controls, context) | hamiltonian.hilly | hamiltonian.coupled
    return np.asarray(shared & (involvement(model).movers @ suspect))


def vertices(
    model: Model, context: Array, best: Array, box: tuple[Array, Array]
) -> Iterator[Array]:
    """Where each such constraint cuts an edge of the box, or else that edge's nearest end."""
    point, controls = context[:, : model.point.numel()].copy(), model.control_columns
    for k in np.flatnonzero(_nonconvex(model, context, best)).tolist():
        own = np.flatnonzero(involvement(model).movers[k])
        corners = product((0, 1), repeat=len(own)) if len(own) <= MOST_CORNERS else ()
        for corner, j in product(corners, own.tolist()):
            trial = best.copy()
            trial[:, own] = np.where(corner, box[1][:, own], box[0][:, own])
            for _ in range(_NEWTON_STEPS):
                point[:, controls] = trial
                with np.errstate(all="ignore"):
                    excess = model.values(point)[:, model.path_rows][:, k]
                    step = np.nan_to_num(excess / path_slopes(model, point)[:, k, j])
                moved = np.clip(trial[:, j] - step, box[0][:, j], box[1][:, j])
                if np.allclose(moved, trial[:, j], rtol=1e-14, atol=0):
                    break
                trial[:, j] = moved
            yield trial
