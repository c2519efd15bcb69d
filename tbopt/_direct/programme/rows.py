"""The rows of the programme, G = [ collocation | paths, node by node | totals ], and their bounds.

A path constraint has a row at every node, but some are empty and unbounded:

- One on controls alone says the same wherever they are held constant. Repeated, an equality would
  leave IPOPT no degree of freedom. It is enforced at the first, and its multiplier is spread.
  So is one on stepped controls and their past, between the edges of periods and their echoes.
- Like the bounds, constraints are lifted within an impulse. A state constraint holds at its end.

The rows of a stock that has run out are unbounded too, but still give its slack. So are those
of a cap that has `shut` a ramp.
"""

from collections.abc import Sequence

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, rows_with, summed
from tbopt._direct.programme.basis import opens_unknown
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.pinched import added_room
from tbopt._direct.programme.shut import Shut, shut_ramps
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Limit, Model
from tbopt._trajectories.knots import fixed_knots


def repeats(model: Model, mesh: Mesh) -> Indices:
    """(nodes, paths): the first node at which each row says the same as it does here."""
    first = np.tile(np.arange(mesh.size)[:, None], len(model.paths))
    involved = involvement(model)
    for k in np.flatnonzero(involved.steady).tolist():
        same = np.arange(mesh.size) > 0
        for j in np.flatnonzero(involved.controls[k]).tolist():
            same &= ~opens_unknown(model, mesh, j)
        first[:, k] = np.maximum.accumulate(np.where(same, 0, first[:, k]))
    echoed = np.flatnonzero(involved.stepwise & ~involved.steady)
    if len(echoed):
        stretch = model.derived(fixed_knots).searchsorted(mesh.middles)[mesh.interval]
        same = np.diff(stretch, prepend=-1) == 0
        first[:, echoed] = np.maximum.accumulate(np.where(same, 0, np.arange(mesh.size)))[:, None]
    return first


def spread_masses(mesh: Mesh, first: Indices, masses: Array) -> Array:
    """The masses (nodes, paths) of the enforced rows, shared out over their `repeats`."""
    shared = np.empty_like(masses)
    for k, own in enumerate(first.T):
        shared[:, k] = masses[own, k] * mesh.weights / summed(own, mesh.weights)[own]
    return shared


def enforced(model: Model, mesh: Mesh) -> Mask:
    """(nodes, paths)."""
    kept: Mask = repeats(model, mesh) == np.arange(mesh.size)[:, None]
    involved = involvement(model)
    for impulse in mesh.impulses:
        nodes = mesh.nodes_of(impulse)
        kept[np.ix_(nodes, involved.mixed)] = False
        kept[np.ix_(nodes[:-1], ~involved.controls_only & ~involved.stepwise)] = False
    return kept


def carried(kept: Mask, values: Array) -> Array:
    """(nodes, paths) from the path rows of G. One that is not `kept` repeats the last that is."""
    sources = np.maximum.accumulate(kept * np.arange(len(kept))[:, None])
    return np.take_along_axis(values.reshape(kept.shape), sources, axis=0)


def row_bounds(model: Model, mesh: Mesh, shutting: bool = True) -> tuple[Array, Array]:
    """The floor and the ceiling of G. Without `shutting`, a cap on a ramp is left as written."""
    equations, totals = np.zeros(mesh.size * model.nx), _floors(model.totals)
    floor, ceiling = _path_bounds(model, mesh) if model.paths else np.empty((2, 0))
    for shut in shut_ramps(model, mesh) if shutting else ():
        _shut(model, mesh, shut, floor, ceiling)
    return (
        np.concatenate([equations, floor.ravel(), totals]),
        np.concatenate([equations, ceiling.ravel(), np.zeros(len(totals))]),
    )


def _floors(limits: Sequence[Limit]) -> Array:
    return np.array([0.0 if limit.equality else -np.inf for limit in limits])


def _path_bounds(model: Model, mesh: Mesh) -> tuple[Array, Array]:
    lifted = np.where(enforced(model, mesh), 0.0, np.inf)
    for path in {span.path for span in mesh.implied}:
        lifted[mesh.is_implied(path), path] = np.inf
    return _floors(model.paths) - lifted, lifted + added_room(model, mesh.inner_times)


def _shut(model: Model, mesh: Mesh, shut: Shut, floor: Array, ceiling: Array) -> None:
    """In place."""
    ceiling[:, shut.bounds] += np.where(shut.implied(model, mesh), np.inf, 0.0)
    equal = shut.held & (ceiling[:, shut.bounds] == 0)
    floor[:, shut.bounds] = np.where(equal, 0.0, floor[:, shut.bounds])
    ceiling[rows_with(shut.held), shut.cap] = np.inf
