"""Controls in which K (see `minimiser`) is concave, and which a mixed constraint holds.

The constraint's multiplier makes K stationary there, but at a maximum. So its curvature c < 0 is
reflected, and a slope s that is left over counts as it would on a convex arc:

    K(u) - min K ≈ max over the box of  -s δ - |c| δ²/2.

What distant values gain is found by trying them. Over a box that one linear constraint cuts, a
concave function is least at a vertex, where all controls but one are on their bounds.
A product such as -u·v under u + v ≤ 1 is a saddle instead: convex along the constraint, and
concave across it. There a spring reflects that curvature, and trials lie between the vertices too.
Trials are (times, controls).
"""

from collections.abc import Iterator
from itertools import combinations, product

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian, local_minimum, path_prices
from tbopt._hamiltonian.repricing import path_slopes
from tbopt._model.compiled import Model

MOST_CORNERS = 6  # controls
_STIFF = 4.0  # times K's most negative curvature; a stiffer spring would hide a wrong multiplier
_MOST_JOINED, _BETWEEN = 12, np.arange(1, 8) / 8  # vertices, and the trials between two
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
    springs = _springs(model, context, start, box)
    if not model.paths or not model.derived(_searchable).any():
        return local_minimum(model, context, start, box, springs)
    movers = involvement(model).movers
    _, slopes, bends = control_hamiltonian(model).derivatives(start, context)
    holding = (path_prices(model, context) != 0) & model.derived(_searchable)
    held = ((holding & ~((bends > 0) @ movers.T)) @ movers) & (bends < 0)
    narrowed = np.where(held, start, box[0]), np.where(held, start, box[1])
    best, lowest = local_minimum(model, context, start, narrowed, springs)
    with np.errstate(all="ignore"):
        steps = np.clip(slopes / bends, box[0] - start, box[1] - start)
        gains = np.where(held, (bends * steps / 2 - slopes) * steps, 0.0)
    return best, lowest - gains.sum(axis=1)


def _of_products(model: Model) -> Mask:
    """The shared constraints on controls that multiply each other, and are in no hills."""
    hamiltonian, movers = control_hamiltonian(model), involvement(model).movers
    coupled = hamiltonian.coupled & model.free & ~model.stepped & ~model.slacks
    few = movers.sum(axis=1) <= MOST_CORNERS
    return np.asarray(_shared(model) & few & (movers @ coupled) & ~(movers @ hamiltonian.hilly))


def _springs(model: Model, context: Array, start: Array, box: tuple[Array, Array]) -> Array | None:
    """Against leaving such a constraint, while it has a price."""
    if not (model.paths and (own := model.derived(_of_products)).any()):
        return None
    widths, count = box[1] - box[0], model.nu
    with np.errstate(all="ignore"):
        hessian = control_hamiltonian(model).expansion(start, context)[:, 1 + count :]
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0).reshape(-1, count, count)
    bend = np.maximum(-np.linalg.eigvalsh(hessian * widths[:, :, None] * widths[:, None])[:, 0], 0)
    normals = path_slopes(model, context[:, : model.point.numel()])
    normals *= (own & (path_prices(model, context) != 0))[:, :, None]
    lengths = np.linalg.norm(normals * widths[:, None], axis=2, keepdims=True)
    normals /= np.where(lengths > 0, lengths, 1.0)
    return np.asarray(np.einsum("t,tki,tkj->tij", _STIFF * bend, normals, normals))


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
    """Those of each such constraint, and for a product the lines between them."""
    for k in np.flatnonzero(_nonconvex(model, context, best)).tolist():
        found = list({own.tobytes(): own for own in _cuts(model, context, best, box, k)}.values())
        yield from found
        if model.derived(_of_products)[k]:
            for (one, other), share in product(combinations(found[:_MOST_JOINED], 2), _BETWEEN):
                yield one + share * (other - one)


def _cuts(
    model: Model, context: Array, best: Array, box: tuple[Array, Array], k: int
) -> Iterator[Array]:
    """Where a constraint cuts an edge of the box, or else that edge's nearest end."""
    point, controls = context[:, : model.point.numel()].copy(), model.control_columns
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
