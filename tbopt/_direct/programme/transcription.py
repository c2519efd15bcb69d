"""The nonlinear programme of Radau collocation.

    minimise  Σᵢ ωᵢ r₀(pᵢ) + φ₀      subject to      Σⱼ wᵢ Dᵢⱼ xⱼ - ωᵢ f(pᵢ) = 0,    g(pᵢ) ≤ 0,
                                                     Σᵢ ωᵢ rₖ(pᵢ) + φₖ ≤ 0

Everything nonlinear is pointwise, and everything else is a constant sparse matrix:

    z = A v + b            the nodes' inputs, from the unknowns v; see `layout`
    G = L v + c + B F(z)   G = [ collocation | paths, node by node | totals ]/sizes

Here F is all the nodes' F followed by φ. So the
Jacobian is L + B F'(z) A and the Hessian Aᵀ (W · F)''(z) A with W = Bᵀ · multipliers, where F'
and F'' are block diagonal: one small function mapped over the nodes.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.programme import radau
from tbopt._direct.programme.condensed.choice import condenses
from tbopt._direct.programme.condensed.elimination import Eliminated
from tbopt._direct.programme.condensed.kernels import fixed_kernel, sliding_kernel
from tbopt._direct.programme.condensed.links import Matrices, chain_of
from tbopt._direct.programme.kernels import fixed_kernels, sliding_kernels
from tbopt._direct.programme.lags import lag_entries
from tbopt._direct.programme.layout import Layout, added_cost, holding_cost, input_map, lay_out
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nlp import Expressions, Programme
from tbopt._direct.programme.rows import enforced, row_bounds
from tbopt._direct.programme.sinks import with_sinks_folded
from tbopt._direct.programme.sliding import Sliding
from tbopt._direct.programme.sparse import assembled, entries, vector
from tbopt._direct.programme.units import units_of
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.batch import Symbolic
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import data

# The objective is scaled to this size. Each active bound leaves an error of one barrier
# parameter in it, so a size near 1 would cost digits.
OBJECTIVE_SIZE = 1e3


@dataclass(frozen=True, eq=False)
class Transcription:
    model: Model
    mesh: Mesh
    sizes: Sizes
    layout: Layout
    programme: Programme

    @property
    def cost_factor(self) -> float:
        return OBJECTIVE_SIZE / self.sizes.stake


def transcribe(
    model: Model, mesh: Mesh, sizes: Sizes, sliding: Sliding | None = None
) -> Transcription:
    layout, (floor, ceiling) = lay_out(model, mesh, sizes, sliding), row_bounds(model, mesh)
    build = _condensed if condenses(model) else _expressions
    expressions = build(model, mesh, sizes, layout, len(floor))
    if parts := added_cost(model, mesh, sizes, layout):
        width = len(layout.lower)
        matrix, slopes = assembled(parts, width, width), holding_cost(model, mesh, sizes, layout)
        expressions = _plus(expressions, OBJECTIVE_SIZE * matrix, vector(OBJECTIVE_SIZE * slopes))
    dense = bool(model.stepped.any() or sliding)
    bounds, units = (layout.lower, layout.upper, floor, ceiling), units_of(model, mesh, layout)
    programme = Programme(expressions, *bounds, dense, lag_entries(model, mesh), units)
    return Transcription(model, mesh, sizes, layout, with_sinks_folded(model, mesh.size, programme))


def tilted(programme: Programme, slopes: Array, bends: Array) -> Programme:
    """With the relative cost `slopes` · v + ½ `bends` · v² added."""
    bent = np.flatnonzero(bends)
    matrix = assembled([entries(bent, bent, OBJECTIVE_SIZE * bends[bent])], len(bends), len(bends))
    expressions = _plus(programme.expressions, matrix, vector(OBJECTIVE_SIZE * slopes))
    return replace(programme, expressions=expressions)


def _slopes(
    model: Model, mesh: Mesh, sizes: Sizes, height: int, width: int
) -> tuple[Symbolic, Array]:
    """L and c."""
    nx, states = model.nx, np.arange(model.nx)
    table = radau.WEIGHTED_SLOPES[mesh.degrees[mesh.interval], mesh.rank]
    node, support = np.nonzero(table)
    source, values = mesh.first[mesh.interval[node]] + support - 1, table[node, support]
    known = source < 0
    offset = np.zeros(height)
    offset[: known.sum() * nx] = np.outer(values[known], model.initial / sizes.states).ravel()
    if mesh.defects is not None:
        of_last = table[np.arange(mesh.size), mesh.degrees[mesh.interval], None]
        offset[: mesh.size * nx] -= (of_last * mesh.defects[mesh.interval] / sizes.states).ravel()
    node, source, values = node[~known, None], source[~known, None], values[~known, None]
    return assembled(
        [entries(node * nx + states, source * nx + states, values)], height, width
    ), offset


def _mixing(model: Model, mesh: Mesh, sizes: Sizes, height: int) -> Symbolic:
    """B."""
    count, nx, rows = mesh.size, model.nx, model.stacked.numel()
    nodes, weights = np.arange(count)[:, None], mesh.weights[:, None]
    states, paths, totals = (np.arange(len(s)) for s in (sizes.states, sizes.paths, sizes.totals))
    total_rows = height - len(totals) + totals
    parts = [
        entries(nodes * nx + states, nodes * rows + states, -weights / sizes.states),
        entries(
            count * nx + nodes * len(paths) + paths,
            nodes * rows + model.path_rows.start + paths,
            enforced(model, mesh) / sizes.paths,
        ),
        entries(total_rows, nodes * rows + nx + 1 + totals, weights / sizes.totals),
        entries(total_rows, count * rows + 1 + totals, 1 / sizes.totals),
    ]
    return assembled(parts, height, count * rows + 1 + len(totals))


def _known(model: Model, mesh: Mesh) -> Array:
    """The time and the series at each node."""
    known = data(model, mesh.inner_times)
    known[:, 0] = mesh.times
    return known


def _quadrature(mesh: Mesh, sizes: Sizes) -> Array:
    """The weights in the objective of each node's r₀, then of φ₀."""
    return np.asarray(np.append(mesh.weights, 1.0) * OBJECTIVE_SIZE / sizes.stake)


def _cost_weights(model: Model, mesh: Mesh, sizes: Sizes) -> Array:
    """The same, in their places in F."""
    count, rows = mesh.size, model.stacked.numel()
    weights = np.zeros(count * rows + model.terminal.numel())
    weights[np.append(np.arange(count) * rows + model.nx, count * rows)] = _quadrature(mesh, sizes)
    return weights


def _condensed(model: Model, mesh: Mesh, sizes: Sizes, layout: Layout, height: int) -> Expressions:
    inputs, input_offset = input_map(model, mesh, sizes, layout)
    slopes, slope_offset = _slopes(model, mesh, sizes, height, len(layout.lower))
    whole = Matrices(
        inputs.sparse().tocsr(),
        input_offset,
        np.empty((mesh.size, 0)) if layout.sliding else _known(model, mesh),
        slopes.sparse().tocsr(),
        slope_offset,
        _mixing(model, mesh, sizes, height).sparse().tocsr(),
        _cost_weights(model, mesh, sizes),
    )
    kernel = model.derived(sliding_kernel if layout.sliding else fixed_kernel)
    return Eliminated(chain_of(model, mesh, kernel, whole), mesh.size).expressions()


def _expressions(
    model: Model, mesh: Mesh, sizes: Sizes, layout: Layout, height: int
) -> Expressions:
    kernels = model.derived(sliding_kernels if layout.sliding else fixed_kernels)
    count, rows, width = mesh.size, model.stacked.numel(), len(layout.lower)
    inputs, input_offset = input_map(model, mesh, sizes, layout)
    slopes, slope_offset = _slopes(model, mesh, sizes, height, width)
    inputs, slopes, mixing = map(ca.MX, (inputs, slopes, _mixing(model, mesh, sizes, height)))
    quadrature = _quadrature(mesh, sizes)

    v = ca.MX.sym("v", width)
    z = inputs @ v + vector(input_offset)
    points = ca.reshape(z[: count * kernels.unknown], kernels.unknown, count)
    if not layout.sliding:
        points = ca.vertcat(points, ca.reshape(vector(_known(model, mesh)), -1, count))
    last = points[:, -1]
    objective = ca.dot(vector(quadrature), kernels.cost.column(points, last))
    constraints = slopes @ v + vector(slope_offset) + mixing @ kernels.values.column(points, last)
    repeated = vector(np.repeat(quadrature, [kernels.unknown] * count + [model.nx]))
    gradient = ((kernels.gradient.column(points, last) * repeated).T @ inputs).T
    jacobian = slopes + mixing @ kernels.jacobian.blocks([points], [last]) @ inputs

    factor, multipliers = ca.MX.sym("sigma"), ca.MX.sym("y", height)
    weights = (multipliers.T @ mixing).T + factor * vector(_cost_weights(model, mesh, sizes))
    node_weights = ca.reshape(weights[: count * rows], rows, count)
    blocks = kernels.hessian.blocks([points, node_weights], [last, weights[count * rows :]])
    hessian = ca.triu(inputs.T @ (blocks @ inputs))
    return Expressions(v, factor, multipliers, objective, constraints, gradient, jacobian, hessian)


def _plus(plain: Expressions, matrix: Symbolic, linear: Symbolic) -> Expressions:
    """With ½ vᵀ Q v + q · v added to the objective."""
    slope = ca.MX(matrix) @ plain.variables
    return replace(
        plain,
        objective=plain.objective + ca.dot(slope / 2 + linear, plain.variables),
        gradient=plain.gradient + slope + linear,
        hessian=plain.hessian + plain.cost_weight * ca.triu(matrix),
    )
