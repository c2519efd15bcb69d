"""Mesh points for the thin layer in which a control leaves its bound.

Under a cost such as -log(1 - u) the minimiser of K has a pole just past the corner, and covers
most of its range in a short time. Its half-way distance w gives the layer's width, and points at
3w, 12w, 48w, ... keep every interval equally far from the pole for its length.
"""

import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._hamiltonian import minimiser
from tbopt._model.compiled import Model

_OFFSETS = 2.0 ** -np.arange(14)  # of the distance looked at
_LOOKED_AT = 1 / 6  # of the horizon; a slower rise is no layer
_LAST_GRADE = 0.6  # of that distance: the plain mesh serves beyond
_GRADES = 3 * 4.0 ** np.arange(6)


def layer_points(model: Model, reading: MeshSolution) -> Array:
    """Those that the present mesh lacks. A quadratic cost makes no layer."""
    times = [junction.time for junction in reading.junctions if junction.corner]
    corners = [
        (j, time, direction * min(arc.end - arc.start, _LOOKED_AT * model.duration))
        for j, arcs in enumerate(reading.arcs)
        for arc in arcs
        for time, direction in ((arc.start, 1), (arc.end, -1))
        if arc.kind == "interior" and time in times
    ]
    if not corners or minimiser.control_hamiltonian(model).quadratic:
        return np.empty(0)
    probes = np.concatenate([time + reach * np.append(_OFFSETS, 0) for _, time, reach in corners])
    context = minimiser.context_at(model, reading.extremal, probes)
    controls = context[:, model.control_columns].copy()
    best = minimiser.local_minimum(model, context, controls, minimiser.search_box(model, controls))[
        0
    ]
    found = [np.empty(0)]
    for (j, time, reach), values in zip(corners, np.split(best, len(corners)), strict=True):
        rise = np.abs(values[:-1, j] - values[-1, j])
        width = _OFFSETS[rise >= rise.max() / 2].min() / np.sqrt(2)
        wanted = width * _GRADES[width * _GRADES < _LAST_GRADE]
        present = (reading.nodal.mesh.breaks - time) / reach
        covered = (present > wanted[:, None] / 2) & (present < 2 * wanted[:, None])
        found.append(time + reach * wanted[~covered.any(axis=1)])
    return np.concatenate(found)
