"""The unknowns v of the programme, and the constant map z = A v + b to the nodes' inputs.

v = [ states, node by node | coefficients, control by control | shifts ] / their units
z = [ each node's z (then t, the series and the stretch, if the mesh slides) | x(T) ]
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._direct.programme.basis import Basis, control_basis, may_ring, ringing_cost
from tbopt._direct.programme.lags import history_part, projection
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.shut import fixed_sides
from tbopt._direct.programme.sliding import FRICTION, Sliding
from tbopt._direct.programme.sparse import Entries, assembled, entries, joined
from tbopt._direct.programme.unseen import unseen_cost
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.batch import Symbolic
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import data

_ON_BOUND = 1e-9  # of a jump: rounding


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Where a control's coefficients lie in v, and what they are divided by."""

    basis: Basis
    place: slice
    unit: float

    @property
    def columns(self) -> Indices:
        """The entry of v at each node."""
        return np.asarray(self.place.start + self.basis.columns)


@dataclass(frozen=True, eq=False)
class Layout:
    controls: dict[int, Unknowns]  # the free ones
    sliding: Sliding | None
    shifts: slice  # of the impulses, or else of the sliding; in horizons
    lower: Array
    upper: Array


def lay_out(model: Model, mesh: Mesh, sizes: Sizes, sliding: Sliding | None) -> Layout:
    controls, width = {}, mesh.size * model.nx
    bounds = [np.tile([[-np.inf], [np.inf]], width)]
    sides = fixed_sides(model, mesh)
    for j in np.flatnonzero(model.free).tolist():
        basis, unit = control_basis(model, mesh, j, sides[:, j]), float(sizes.controls[j])
        controls[j] = Unknowns(basis, slice(width, width + len(basis.spans)), unit)
        width += len(basis.spans)
        bounds.append(np.array([basis.lower, basis.upper]) / unit)
    bounds.append(np.reshape([i.reach for i in mesh.impulses], (-1, 2)).T / model.duration)
    if sliding:
        bounds.append(np.array([sliding.lower, sliding.upper]))
    lower, upper = np.hstack(bounds)
    return Layout(controls, sliding, slice(width, None), lower, upper)


def added_cost(model: Model, mesh: Mesh, sizes: Sizes, layout: Layout) -> list[Entries]:
    """Q in the relative cost ½ vᵀ Q v of ringing, the impulses' stiffness and friction."""
    parts = []
    for j, unknowns in layout.controls.items():
        parts += ringing_cost(model, mesh, j, unknowns.columns)
    for j in np.flatnonzero(may_ring(model)).tolist():
        for delay in (lag.delay for lag in model.lags if lag.source == model.nx + j):
            parts += unseen_cost(model, mesh, delay, layout.controls[j].columns)
    for column, impulse in enumerate(mesh.impulses, layout.shifts.start):
        parts.append(entries(column, column, impulse.stiffness * model.duration**2 / sizes.stake))
    if layout.sliding:
        columns = np.arange(len(layout.lower))[layout.shifts]
        parts.append(entries(columns, columns, FRICTION))
    return parts


def holding_cost(model: Model, mesh: Mesh, sizes: Sizes, layout: Layout) -> Array:
    """q in the relative cost q · v that keeps controls on their bounds within an impulse's reach.

    The switching function has the wrong sign between a misplaced jump and the true one. The nodes
    there would move the jump too, and the step would count twice. This outweighs that sign, but
    yields to a constraint.
    """
    slopes = np.zeros(len(layout.lower))
    for impulse in mesh.impulses:
        for side, reach in zip((1, -1), impulse.reach, strict=True):
            value = impulse.level + side * impulse.change / 2
            play = _ON_BOUND * np.abs(impulse.change)
            pushed = np.where((value < model.lower + play) | (value > model.upper - play), side, 0)
            direction = pushed * impulse.change
            elapsed = (mesh.times - (impulse.start + impulse.end) / 2) / reach
            nodes = np.flatnonzero((elapsed > 0) & (elapsed <= 1))
            force = 2 * impulse.stiffness * abs(reach) * mesh.weights[nodes] / sizes.stake
            for j in np.flatnonzero(direction).tolist():
                share = direction[j] / (direction @ direction) * layout.controls[j].unit
                np.subtract.at(slopes, layout.controls[j].columns[nodes], force * share)
    return slopes


def control_map(model: Model, mesh: Mesh, layout: Layout, control: int) -> Entries:
    """From v to one control's values at the nodes."""
    unknowns = layout.controls[control]
    parts = [entries(np.arange(mesh.size), unknowns.columns, unknowns.unit)]
    for column, impulse in enumerate(mesh.impulses, layout.shifts.start):
        if impulse.change[control]:
            nodes = mesh.nodes_of(impulse)
            if control in impulse.factors:
                nodes = nodes[[impulse.factors.index(control)]]
            height = impulse.change[control] * model.duration / mesh.weights[nodes].sum()
            parts.append(entries(nodes, column, height))
    return joined(parts)


def input_map(model: Model, mesh: Mesh, sizes: Sizes, layout: Layout) -> tuple[Symbolic, Array]:
    """A and b."""
    count, nx, stride = mesh.size, model.nx, model.point.numel() + 1 if layout.sliding else model.nz
    nodes, states = np.arange(count), np.arange(nx)
    sources = {s: entries(nodes, nodes * nx + s, sizes.states[s]) for s in range(nx)}
    sources |= {nx + j: control_map(model, mesh, layout, j) for j in layout.controls}
    offset = np.zeros((count, stride))
    offset[:, model.control_columns] = np.where(model.free, 0, model.lower)
    if mesh.defects is not None:  # but for the last node, whose x is also that of φ
        offset[mesh.last[:-1], :nx] = -mesh.defects[:-1]
    projections = {delay: projection(model, mesh, delay) for delay in model.delays}
    for column, lag in enumerate(model.lags, nx + model.nu):
        offset[:, column] = history_part(model, mesh, lag.delay, lag.history)
        offset[:, column] += projections[lag.delay].times(offset[:, lag.source], count)
        if lag.source in sources:
            sources[column] = projections[lag.delay].after(sources[lag.source])
    if layout.sliding:
        offset[:, model.nz : -1] = data(model, mesh.inner_times)
        offset[:, model.nz], offset[:, -1] = mesh.times, 1
        for column, changes in enumerate(layout.sliding.inputs(model, mesh), model.nz):
            rows, columns = np.nonzero(changes)
            sources[column] = Entries(rows, layout.shifts.start + columns, changes[rows, columns])
    parts = [
        Entries(e.rows * stride + column, e.columns, e.values) for column, e in sources.items()
    ]
    parts.append(entries(count * stride + states, (count - 1) * nx + states, sizes.states))
    return assembled(parts, count * stride + nx, len(layout.lower)), np.append(offset, np.zeros(nx))
