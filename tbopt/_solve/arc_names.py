"""Arcs as they are reported: on a bound only where the policy bears that out.

A method reads its arcs from multipliers. Where the cost is flat, these are no larger than the
barrier's residue, and can name a bound that the control is far from.
"""

import numpy as np

from tbopt._hamiltonian.corners import arcs_from
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Arc, ArcKind

_FAR = 0.01  # of the control's largest value or bound; a barrier holds it off by far less
_SAMPLES = np.linspace(0.1, 0.9, 9)  # of an arc, clear of its junctions


def borne_out(model: Model, policy: Policy, control: int, arcs: list[Arc]) -> list[Arc]:
    bounds = {"lower": model.lower[control], "upper": model.upper[control]}
    if not any(arc.kind in bounds for arc in arcs):
        return arcs
    times = np.array([arc.start + (arc.end - arc.start) * _SAMPLES for arc in arcs])
    values = policy(times.ravel())[:, control].reshape(times.shape)
    sizes = np.abs([*values.ravel(), *filter(np.isfinite, bounds.values())])
    far = [
        arc.kind in bounds and np.abs(own - bounds[arc.kind]).min() > _FAR * sizes.max()
        for arc, own in zip(arcs, values, strict=True)
    ]
    if not any(far):
        return arcs
    # A straightened model makes a control singular that the written one curves.
    singular = any(arc.kind == "singular" for arc in arcs) or (
        control_hamiltonian(model).linear[control] and not model.stepped[control]
    )
    free: ArcKind = "singular" if singular else "interior"
    starts = [(arc.start, free if off else arc.kind) for arc, off in zip(arcs, far, strict=True)]
    return arcs_from(model, starts, 0.0)
