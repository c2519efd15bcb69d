"""The nonlinear programme of Radau collocation.

    minimise  Σᵢ ωᵢ r₀(pᵢ) + φ₀      subject to      Σⱼ wᵢ Dᵢⱼ xⱼ - ωᵢ f(pᵢ) = 0,    g(pᵢ) ≤ 0,
                                                     Σᵢ ωᵢ rₖ(pᵢ) + φₖ ≤ 0

Everything nonlinear is pointwise, and everything else is a constant sparse matrix:

    z = A v + b            v = [ states, node by node | coefficients, control by control ]/sizes
    G = L v + c + B F(z)   G = [ objective | collocation | paths, node by node | totals ]/sizes

Here z is all the nodes' z followed by x(T), and F all the nodes' F followed by φ. So the
Jacobian is L + B F'(z) A and the Hessian Aᵀ (W · F)''(z) A with W = Bᵀ · multipliers, where F'
and F'' are block diagonal: one small function mapped over the nodes.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct import radau
from tbopt._direct.basis import Basis, control_basis
from tbopt._direct.ipopt import Expressions, Programme
from tbopt._direct.lags import history_part, projection
from tbopt._direct.mesh import Mesh
from tbopt._direct.mixed import movers
from tbopt._direct.sparse import Entries, assembled, entries
from tbopt._model.batch import Function, Symbolic
from tbopt._model.compiled import Model
from tbopt._pontryagin.sizes import Sizes
from tbopt._trajectories.trajectory import data

# The objective is scaled to this size. Each active bound leaves an error of one barrier
# parameter in it, so a size near 1 would cost digits.
OBJECTIVE_SIZE = 1e3


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Where a control's coefficients lie in v, and what they are divided by."""

    basis: Basis
    place: slice
    units: Array


@dataclass(frozen=True, eq=False)
class Transcription:
    model: Model
    mesh: Mesh
    sizes: Sizes
    controls: dict[int, Unknowns]  # the free ones
    programme: Programme

    @property
    def cost_factor(self) -> float:
        return OBJECTIVE_SIZE / self.sizes.cost


@dataclass(frozen=True, eq=False)
class _Kernel:
    """A pointwise function for every node, and its counterpart at the final time."""

    node: Function
    final: Function

    def blocks(
        self, count: int, node_inputs: list[Symbolic], final_inputs: list[Symbolic]
    ) -> Symbolic:
        """The block-diagonal matrix of both."""
        pattern = ca.kron(ca.Sparsity.diag(count), self.node.sparsity_out(0))
        nodes = ca.sparsity_cast(self.node.map(count)(*node_inputs), pattern)
        return ca.diagcat(nodes, self.final(*final_inputs))

    def column(self, count: int, points: Symbolic) -> Symbolic:
        return ca.vertcat(ca.vec(self.node.map(count)(points)), self.final(points[:, -1]))


def _kernels(model: Model) -> dict[str, _Kernel]:
    point, z, x = model.point, model.point[: model.nz], model.point[: model.nx]
    prices, running = ca.SX.sym("nu", model.terminal.numel()), model.stacked[model.nx]

    def kernel(node: Symbolic, final: Symbolic, weighted: bool = False) -> _Kernel:
        return _Kernel(
            ca.Function("node", [point, model.weights][: 1 + weighted], [node]),
            ca.Function("final", [point, prices][: 1 + weighted], [final]),
        )

    return {
        "values": kernel(model.stacked, model.terminal),
        "cost": kernel(running, model.terminal[0]),
        "gradient": kernel(
            *(ca.densify(ca.gradient(*a)) for a in ((running, z), (model.terminal[0], x)))
        ),
        "jacobian": kernel(model.stacked_z, ca.jacobian(model.terminal, x)),
        "hessian": kernel(
            model.hamiltonian_zz, ca.hessian(ca.dot(prices, model.terminal), x)[0], True
        ),
    }


def transcribe(model: Model, mesh: Mesh, sizes: Sizes) -> Transcription:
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
    floor, ceiling = _row_bounds(model, mesh)
    expressions = _expressions(model, mesh, sizes, controls, width, len(floor))
    lower, upper = np.hstack(bounds)
    return Transcription(
        model, mesh, sizes, controls, Programme(expressions, lower, upper, floor, ceiling)
    )


def _row_bounds(model: Model, mesh: Mesh) -> tuple[Array, Array]:
    """Like a bound, a mixed constraint is lifted where its control is an impulse."""
    lifted = np.zeros((mesh.size, len(model.paths)))
    for span in (span for span in mesh.spans if span.kind == "impulse"):
        nodes = np.isin(mesh.interval, mesh.within(span))
        lifted[np.ix_(nodes, model.derived(movers)[:, span.control])] = np.inf
    equations = np.zeros(mesh.size * model.nx)
    floors = [
        0.0 if limit.equality else -np.inf for limit in (*model.paths * mesh.size, *model.totals)
    ]
    ceiling = np.concatenate([equations, lifted.ravel(), np.zeros(len(model.totals))])
    return np.concatenate([equations, floors]) - ceiling, ceiling


def _inputs(
    model: Model, mesh: Mesh, sizes: Sizes, controls: dict[int, Unknowns], width: int
) -> tuple[Symbolic, Array]:
    """A and b."""
    count, nx, nz = mesh.size, model.nx, model.nz
    nodes, states = np.arange(count), np.arange(nx)
    sources = {s: entries(nodes, nodes * nx + s, sizes.states[s]) for s in range(nx)}
    for j, unknowns in controls.items():
        matrix = unknowns.basis.matrix
        values = matrix.values * unknowns.units[matrix.columns]
        sources[nx + j] = Entries(matrix.rows, unknowns.place.start + matrix.columns, values)
    offset = np.zeros((count, nz))
    offset[:, model.control_columns] = np.where(model.free, 0, model.lower)
    projections = {delay: projection(model, mesh, delay) for delay in model.delays}
    for column, lag in enumerate(model.lags, nx + model.nu):
        offset[:, column] = history_part(model, mesh, lag.delay, lag.history)
        offset[:, column] += projections[lag.delay].times(offset[:, lag.source], count)
        if lag.source in sources:
            sources[column] = projections[lag.delay].after(sources[lag.source])
    parts = [Entries(e.rows * nz + column, e.columns, e.values) for column, e in sources.items()]
    parts.append(entries(count * nz + states, (count - 1) * nx + states, sizes.states))
    return assembled(parts, count * nz + nx, width), np.append(offset, np.zeros(nx))


def _slopes(
    model: Model, mesh: Mesh, sizes: Sizes, height: int, width: int
) -> tuple[Symbolic, Array]:
    """L and c, without the objective's row."""
    nx, states = model.nx, np.arange(model.nx)
    table = radau.WEIGHTED_SLOPES[mesh.degrees[mesh.interval], mesh.rank]
    node, support = np.nonzero(table)
    source, values = mesh.first[mesh.interval[node]] + support - 1, table[node, support]
    known = source < 0
    offset = np.zeros(height)
    offset[: known.sum() * nx] = np.outer(values[known], model.initial / sizes.states).ravel()
    node, source, values = node[~known, None], source[~known, None], values[~known, None]
    return assembled(
        [entries(node * nx + states, source * nx + states, values)], height, width
    ), offset


def _mixing(model: Model, mesh: Mesh, sizes: Sizes, height: int) -> Symbolic:
    """B, without the objective's row."""
    count, nx, rows = mesh.size, model.nx, model.stacked.numel()
    nodes, weights = np.arange(count)[:, None], mesh.weights[:, None]
    states, paths, totals = (np.arange(len(s)) for s in (sizes.states, sizes.paths, sizes.totals))
    total_rows = height - len(totals) + totals
    parts = [
        entries(nodes * nx + states, nodes * rows + states, -weights / sizes.states),
        entries(
            count * nx + nodes * len(paths) + paths,
            nodes * rows + model.path_rows.start + paths,
            1 / sizes.paths,
        ),
        entries(total_rows, nodes * rows + nx + 1 + totals, weights / sizes.totals),
        entries(total_rows, count * rows + 1 + totals, 1 / sizes.totals),
    ]
    return assembled(parts, height, count * rows + 1 + len(totals))


def _expressions(
    model: Model, mesh: Mesh, sizes: Sizes, controls: dict[int, Unknowns], width: int, height: int
) -> Expressions:
    kernels, count, rows = model.derived(_kernels), mesh.size, model.stacked.numel()
    inputs, input_offset = _inputs(model, mesh, sizes, controls, width)
    slopes, slope_offset = _slopes(model, mesh, sizes, height, width)
    inputs, slopes, mixing = (
        ca.MX(inputs),
        ca.MX(slopes),
        ca.MX(_mixing(model, mesh, sizes, height)),
    )
    quadrature = np.append(mesh.weights, 1.0) * OBJECTIVE_SIZE / sizes.cost
    v = ca.MX.sym("v", width)
    z = ca.mtimes(inputs, v) + input_offset.tolist()
    known = data(model, mesh.inner_times)
    known[:, 0] = mesh.times
    known = ca.reshape(ca.DM(known.ravel().tolist()), -1, count)
    points = ca.vertcat(ca.reshape(z[: count * model.nz], model.nz, count), known)
    final = points[:, -1]

    objective = ca.dot(ca.DM(quadrature.tolist()), kernels["cost"].column(count, points))
    constraints = ca.mtimes(slopes, v) + slope_offset.tolist()
    constraints += ca.mtimes(mixing, kernels["values"].column(count, points))
    repeated = np.repeat(quadrature, [model.nz] * count + [model.nx]).tolist()
    gradient = ca.mtimes((kernels["gradient"].column(count, points) * repeated).T, inputs)
    jacobian = ca.mtimes(mixing, kernels["jacobian"].blocks(count, [points], [final]))
    jacobian = slopes + ca.mtimes(jacobian, inputs)

    factor, multipliers = ca.MX.sym("sigma"), ca.MX.sym("y", height)
    cost_weights = np.zeros(mixing.size2())
    cost_weights[np.append(np.arange(count) * rows + model.nx, count * rows)] = quadrature
    weights = ca.mtimes(multipliers.T, mixing).T + factor * ca.DM(cost_weights.tolist())
    node_weights = ca.reshape(weights[: count * rows], rows, count)
    blocks = kernels["hessian"].blocks(
        count, [points, node_weights], [final, weights[count * rows :]]
    )
    hessian = ca.triu(ca.mtimes(inputs.T, ca.mtimes(blocks, inputs)))
    return Expressions(
        v, factor, multipliers, objective, constraints, gradient.T, jacobian, hessian
    )
