"""Controls that are curved on paper, but jump and ring as linear ones do.

Either only constraints that do not bind curve them, or their curvature is faint beside their stake:

    ∫ ½ K_uu size² dt  ≤  FAINT · ∫ stake dt.

Such a control crosses its range in about that share of the horizon, which no polynomial follows.
It is solved as a linear one. The programme keeps all its terms, so the optimum is the same.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Mask
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._hamiltonian.corners import is_curved
from tbopt._hamiltonian.minimiser import context_at, control_hamiltonian
from tbopt._hamiltonian.stakes import stakes
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Arc, points, weights

_FAINT = 7.5e-5  # junctions are placed no better
_INSIDE = 0.05  # of the horizon. A control that is off its bounds for less has nothing to ring on


def straightened(model: Model, reading: MeshSolution) -> Model | None:
    """The model with such controls marked, if a first solution shows any."""
    if not is_curved(model).any():
        return None
    idle, faint = _only_idly_curved(model, reading), _faintly_curved(model, reading)
    marked = tuple(np.flatnonzero(idle | faint).tolist())
    faintly = tuple(np.flatnonzero(faint & ~idle).tolist())
    return replace(model, straight=marked, faintly_curved=faintly, _derived={}) if marked else None


def named_as_written(model: Model, arcs: list[list[Arc]]) -> list[list[Arc]]:
    """However faint a curvature is, no arc under it is singular."""

    def curved(arc: Arc) -> Arc:
        return replace(arc, kind="interior") if arc.kind == "singular" else arc

    return [
        list(map(curved, own)) if j in model.faintly_curved else own for j, own in enumerate(arcs)
    ]


def _only_idly_curved(model: Model, reading: MeshSolution) -> Mask:
    idle = [*(reading.nodal.total_prices == 0), *(not own for own in reading.contacts)]
    if not any(idle):
        return np.zeros(model.nu, dtype=bool)
    stacked = ca.SX(model.stacked)
    stacked[(model.nx + 1 + np.flatnonzero(idle)).tolist()] = 0
    without = replace(model, stacked=stacked, _derived={})
    return np.asarray(is_curved(model) & control_hamiltonian(without).linear)


def _faintly_curved(model: Model, reading: MeshSolution) -> Mask:
    """Only a parabola between bounds is known to be as faint at values that it has yet to take."""
    hamiltonian, nodal, extremal = control_hamiltonian(model), reading.nodal, reading.extremal
    times, spans, sizes = nodal.mesh.inner_times, nodal.mesh.weights, reading.residuals.sizes
    ranges = model.upper - model.lower
    eligible = is_curved(model) & ~hamiltonian.hilly & np.isfinite(ranges)
    eligible &= spans @ (nodal.sides == 0) > _INSIDE * model.duration
    if not eligible.any():
        return eligible
    with np.errstate(all="ignore"):
        present = points(model, extremal, times), weights(extremal, times)
        context = context_at(model, extremal, times, present)
        bends = spans @ np.abs(hamiltonian.derivatives(nodal.controls, context)[2])
        # However steep a final penalty is, it acts through the costates alone.
        at_stake = spans @ stakes(model, *present, sizes, ends=False)
    return np.asarray(eligible & (bends * sizes.controls**2 / 2 < _FAINT * at_stake))
