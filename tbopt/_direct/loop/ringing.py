"""How much a control could gain by ringing, interval by interval.

A change δu moves the states by f_u ∫ δu, and the cost by ∫ δu · H_ux δx dt. For the top mode on an
interval of width h with d nodes, that integrand is one degree more than Radau's rule is exact for.
Its error is a curvature that the true problem lacks, for each unit of the mode's mean square:

    M h² / (2d - 1),        M = H_ux f_u, of shape (controls, controls).

The cost of ringing in `basis` must outweigh what the control's own curvature, K_uu h, leaves of it.
The sums of |M| by row bound its eigenvalues.
"""

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.programme.mesh import Mesh
from tbopt._hamiltonian.corners import is_curved
from tbopt._hamiltonian.minimiser import context_at, control_hamiltonian
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import points, weights

_MARGIN = 3.0  # M comes from the last mesh, and the formula is only its leading term


def ringing_gains(model: Model, reading: MeshSolution, mesh: Mesh) -> Array | None:
    """(intervals, controls), in the units of `basis.RINGING`."""
    varying = _varying(model)
    if not varying.any():
        return None
    times, extremal, sizes = mesh.inner_times, reading.extremal, reading.residuals.sizes
    present, units = (points(model, extremal, times), weights(extremal, times)), sizes.controls
    found = np.nan_to_num(model.derived(_curvatures)(*present), posinf=0, neginf=0)
    sums = np.zeros((mesh.size, model.nu))
    sums[:, varying] = np.abs(found.reshape(mesh.size, varying.sum(), -1)) @ units[varying]
    gains = _MARGIN * np.maximum.reduceat(sums, mesh.first) / (2 * mesh.degrees[:, None] - 1)
    if is_curved(model).any():
        own = mesh.means(_own_bends(model, context_at(model, extremal, times, present)))
        gains = np.maximum(gains - own * units / mesh.widths[:, None], 0)
    return np.asarray(gains * units * model.duration**2 / sizes.stake)


def _varying(model: Model) -> Mask:
    return np.asarray(model.free & ~model.stepped & ~model.slacks)


def _own_bends(model: Model, context: Array) -> Array:
    """K_uu. Where that is negative the swings may be the optimum's, and are left alone."""
    with np.errstate(all="ignore"):
        bends = control_hamiltonian(model).derivatives(context[:, model.control_columns], context)[
            2
        ]
    return np.asarray(np.where(is_curved(model), np.where(bends >= 0, bends, np.inf), 0.0))


def _curvatures(model: Model) -> Pointwise:
    """The symmetric part of M."""
    columns = (model.nx + np.flatnonzero(_varying(model))).tolist()
    controls, states = model.point[columns], model.point[: model.nx]
    coupling = ca.jacobian(model.hamiltonian_z[columns], states)
    product = coupling @ ca.jacobian(model.stacked[: model.nx], controls)
    return Pointwise([model.point, model.weights], (product + product.T) / 2)
