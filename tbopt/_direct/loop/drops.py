"""A node just after each date on which a cap on the states or on a ramp drops.

The node on the date itself reads the old cap. The states would otherwise have until the next node
to meet the new one, an error of first order that takes many meshes to shrink.
"""

import numpy as np

from tbopt._common.arrays import Array, rows_with
from tbopt._direct.programme.mesh import sliver
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots
from tbopt._trajectories.trajectory import Trajectory, points

_LEAST_DROP = 1e-9  # of a constraint's size: more than rounding


def after_drops(model: Model, path: Trajectory, sizes: Sizes) -> Array:
    dates, involved = model.derived(fixed_knots)[1:-1], involvement(model)
    gradual = involved.pure | rows_with(involved.ramps)  # even if other controls share the cap
    if not (gradual.any() and len(dates)):
        return np.empty(0)
    before, after = points(model, path, dates, left=True), points(model, path, dates)
    rises = (model.values(after) - model.values(before))[:, model.path_rows] / sizes.paths
    return np.asarray(dates[rows_with(rises[:, gradual] > _LEAST_DROP)] + sliver(model))
