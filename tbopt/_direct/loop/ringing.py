"""How much a control with a linear Hamiltonian could gain by ringing, interval by interval.

A change δu moves the states by f_u ∫ δu, and the cost by ∫ δu · H_ux δx dt. For the top mode on an
interval of width h with d nodes, that integrand is one degree more than Radau's rule is exact for.
Its error is a curvature that the true problem lacks, for each unit of the mode's mean square:

    M h² / (2d - 1),        M = H_ux f_u, of shape (controls, controls).

The cost of ringing in `basis` must outweigh it. The sums of |M| by row bound its eigenvalues.
"""

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.programme.basis import may_ring
from tbopt._direct.programme.mesh import Mesh
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import points, weights

_MARGIN = 3.0  # M comes from the last mesh, and the formula is only its leading term


def ringing_gains(model: Model, reading: MeshSolution, mesh: Mesh) -> Array | None:
    """(intervals, controls), in the units of `basis.RINGING`."""
    ringing = may_ring(model)
    if not ringing.any():
        return None
    times, extremal, sizes = mesh.inner_times, reading.extremal, reading.residuals.sizes
    found = model.derived(_curvatures)(points(model, extremal, times), weights(extremal, times))
    units = sizes.controls[ringing]
    scaled = np.nan_to_num(found, posinf=0, neginf=0).reshape(-1, len(units), len(units))
    sums = np.abs(scaled) @ units * units * model.duration**2 / sizes.stake
    gains = np.zeros((len(mesh.widths), model.nu))
    gains[:, ringing] = np.maximum.reduceat(sums, mesh.first) / (2 * mesh.degrees[:, None] - 1)
    return _MARGIN * gains


def _curvatures(model: Model) -> Pointwise:
    """The symmetric part of M."""
    columns = (model.nx + np.flatnonzero(may_ring(model))).tolist()
    controls, states = model.point[columns], model.point[: model.nx]
    coupling = ca.jacobian(model.hamiltonian_z[columns], states)
    product = coupling @ ca.jacobian(model.stacked[: model.nx], controls)
    return Pointwise([model.point, model.weights], (product + product.T) / 2)
