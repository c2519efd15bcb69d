"""A cap on a stock that has run out, such as V ≤ doses with V' = u S and u = 0.

With n = ∂g/∂x, the controls rest on bounds at which n · f = 0, and each would raise n · f by
leaving. So g cannot fall, and its last node implies all the others. Enforced together, they have
no unique multipliers, and the barrier's choice shows as ripples in the switching function that no
mesh removes. The nodes just before would also keep an impulse from bringing the jump forward.
"""

from collections.abc import Iterator

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with, runs
from tbopt._direct.arcs.activity import TOUCHING
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.programme.mesh import Implied
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import points

_ON_BOUND = 1e-3  # of a control's size: the barrier holds it off by less
_STILL = 1e-9  # of the cap's size over the horizon: rounding
_BROKEN = 1e-8  # of its size: more than IPOPT leaves
_APPROACH = 0.05  # of the horizon: as far as one impulse moves a jump


def implied_caps(model: Model, reading: MeshSolution) -> Iterator[Implied]:
    nodal, mesh = reading.nodal, reading.nodal.mesh
    tight = (nodal.slacks < TOUCHING) & involvement(model).pure
    for k in np.flatnonzero(tight.any(axis=0)).tolist():
        point = points(model, reading.extremal, mesh.inner_times[tight[:, k]])
        spent = tight[:, k].copy()
        spent[tight[:, k]] = _can_only_rise(model, point, k, reading.residuals.sizes)
        spent &= nodal.slacks[:, k] > -_BROKEN  # as where the cap itself dips
        needed = tight[:, k] & ~spent & ~rows_with(reading.switching.passages)[mesh.interval]
        needed[:-1] |= np.diff(nodal.slacks[:, k]) > TOUCHING  # as just before a delivery
        for first, stop in runs(spent):
            if spent[first] and stop - first > 1:
                earliest = mesh.times[first] - _APPROACH * model.duration
                start = mesh.times[:first][needed[:first]].max(initial=earliest)
                yield Implied(k, float(start), float(mesh.times[stop - 1]))


def _can_only_rise(model: Model, point: Array, path: int, sizes: Sizes) -> Mask:
    columns = np.flatnonzero(model.sources >= model.nx)
    columns = columns[model.free[model.sources[columns] - model.nx]]
    controls = model.sources[columns] - model.nx
    bounds, values = np.array([model.lower, model.upper])[:, None, controls], point[:, columns]
    low, high = np.abs(values - bounds) < _ON_BOUND * sizes.controls[controls]
    point[:, columns] = np.select([low, high], list(bounds), values)
    normal = model.path_gradient(point, path)[:, : model.nx]
    weight = np.zeros((len(point), model.stacked.numel()))
    weight[:, : model.nx] = normal
    rate = (normal * model.values(point)[:, : model.nx]).sum(axis=1)
    effects = model.gradient(point, weight)[:, columns]
    lowering = ((effects > 0) & ~low) | ((effects < 0) & ~high)
    still = np.abs(rate) * model.duration < _STILL * sizes.paths[path]
    return np.asarray(still & rows_with(effects != 0) & ~rows_with(lowering))
