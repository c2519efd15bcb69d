"""The unknowns v of the programme, and the constant map z = A v + b to the nodes' inputs.

v = [ states, node by node | coefficients, control by control | slides ] / their units
z = [ each node's z (then t and the stretch, if the mesh slides) | x(T) ]
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.programme.basis import Basis, control_basis
from tbopt._direct.programme.lags import history_part, projection
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.sliding import Sliding
from tbopt._direct.programme.sparse import Entries, assembled, entries
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.batch import Symbolic
from tbopt._model.compiled import Model


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Where a control's coefficients lie in v, and what they are divided by."""

    basis: Basis
    place: slice
    units: Array


@dataclass(frozen=True, eq=False)
class Layout:
    controls: dict[int, Unknowns]  # the free ones
    sliding: Sliding | None
    slides: slice
    lower: Array
    upper: Array


def lay_out(model: Model, mesh: Mesh, sizes: Sizes, sliding: Sliding | None) -> Layout:
    controls, width = {}, mesh.size * model.nx
    bounds = [np.tile([[-np.inf], [np.inf]], width)]
    for j in np.flatnonzero(model.free).tolist():
        basis = control_basis(model, mesh, j)
        # An impulse, whose bounds are far wider than the control's, is scaled by them.
        wide = basis.upper - basis.lower > 2 * (model.upper[j] - model.lower[j])
        units = np.where(wide, basis.upper - basis.lower, sizes.controls[j])
        controls[j] = Unknowns(basis, slice(width, width + len(units)), units)
        width += len(units)
        bounds.append(np.array([basis.lower, basis.upper]) / units)
    if sliding:
        bounds.append(np.array([sliding.lower, sliding.upper]))
    lower, upper = np.hstack(bounds)
    return Layout(controls, sliding, slice(width, None), lower, upper)


def input_map(model: Model, mesh: Mesh, sizes: Sizes, layout: Layout) -> tuple[Symbolic, Array]:
    """A and b."""
    count, nx, stride = mesh.size, model.nx, model.nz + 2 * bool(layout.sliding)
    nodes, states = np.arange(count), np.arange(nx)
    sources = {s: entries(nodes, nodes * nx + s, sizes.states[s]) for s in range(nx)}
    for j, unknowns in layout.controls.items():
        matrix = unknowns.basis.matrix
        values = matrix.values * unknowns.units[matrix.columns]
        sources[nx + j] = Entries(matrix.rows, unknowns.place.start + matrix.columns, values)
    offset = np.zeros((count, stride))
    offset[:, model.control_columns] = np.where(model.free, 0, model.lower)
    projections = {delay: projection(model, mesh, delay) for delay in model.delays}
    for column, lag in enumerate(model.lags, nx + model.nu):
        offset[:, column] = history_part(model, mesh, lag.delay, lag.history)
        offset[:, column] += projections[lag.delay].times(offset[:, lag.source], count)
        if lag.source in sources:
            sources[column] = projections[lag.delay].after(sources[lag.source])
    if layout.sliding:
        offset[:, -2], offset[:, -1] = mesh.times, 1
        for column, changes in enumerate(layout.sliding.inputs(mesh), model.nz):
            rows, columns = np.nonzero(changes)
            sources[column] = Entries(rows, layout.slides.start + columns, changes[rows, columns])
    parts = [
        Entries(e.rows * stride + column, e.columns, e.values) for column, e in sources.items()
    ]
    parts.append(entries(count * stride + states, (count - 1) * nx + states, sizes.states))
    return assembled(parts, count * stride + nx, len(layout.lower)), np.append(offset, np.zeros(nx))
