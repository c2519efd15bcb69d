"""The points and degrees that a mesh needs for an interval and its image under a delay to agree."""

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array, Mask
from tbopt._direct.loop.junction_points import SHORTEST, apart_from
from tbopt._direct.programme.mesh import Mesh
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.events import joined
from tbopt._trajectories.knots import shifted

_MOST_LAGS = 40  # that a break is echoed through
_COARSER = 3.0  # a source this much wider than its echo hides the echo's error


def priced_late(model: Model) -> bool:
    """Whether a control's curvature lies wholly in its lagged value, as under a cost u(t - τ)²."""
    curved = ~control_hamiltonian(model).linear & model.free & ~model.stepped
    bends = [model.bends[i].is_zero() for i in range(model.nx, model.nx + model.nu)]
    return bool((curved & np.array(bends, dtype=bool)).any())


def with_echoes(model: Model, breaks: Array) -> Array:
    """Such a control is undetermined in whatever the mesh one lag later cannot see."""
    if not model.derived(priced_late):
        return breaks
    for _ in range(_MOST_LAGS):
        echoed = joined(model, breaks, shifted(breaks, model.control_delays), SHORTEST)
        if len(echoed) == len(breaks) or len(echoed) > limits.MESH_NODES / _MOST_LAGS:
            break
        breaks = echoed
    return breaks


def match_targets(model: Model, mesh: Mesh) -> None:
    """Raise degrees so that an interval sees every mode of the one that it is the echo of."""
    for delay in model.control_delays if model.derived(priced_late) else ():
        for k in np.flatnonzero(mesh.middles > model.start + delay).tolist():
            source = mesh.containing(mesh.middles[k : k + 1] - delay)[0]
            mesh.degrees[k] = max(mesh.degrees[k], mesh.degrees[source])


def lagged_sources(model: Model, mesh: Mesh, rough: Mask) -> Array:
    """Cuts one lag before the rough intervals, where the mesh is far coarser than they are.

    A fault in a delayed control, or in a capped lagged state, shows only when it acts, and
    no refinement there removes it.
    """
    cuts: list[Array] = [np.empty(0)]
    for delay in model.delays if model.paths else model.control_delays:
        for k in np.flatnonzero(rough & (mesh.middles - delay > model.start)):
            source = mesh.containing(mesh.middles[k : k + 1] - delay)[0]
            if mesh.widths[source] > _COARSER * mesh.widths[k]:
                ends = mesh.breaks[k : k + 2] - delay
                cuts.append(apart_from(mesh.breaks, ends, mesh.widths[k] / 2))
    return np.concatenate(cuts)
