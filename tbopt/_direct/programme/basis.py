"""How a control's values at the nodes follow from its unknowns: u = C · coefficients.

    curved Hamiltonian       one unknown at each node
    `step`                   one for each period
    linear Hamiltonian       one for each interval; on a constrained span, one at each node;
                             on a singular span, d - 2 Bernstein coefficients for each interval

A singular control with as many unknowns as nodes rings, since it can trade on the collocation
error. Bernstein coefficients keep the lower-degree polynomial within its bounds everywhere.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import comb

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.radau import MAX_DEGREE
from tbopt._direct.programme.sparse import Entries
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model

# Of the horizon. On a shorter piece a singular control moves the cost by less than rounding.
_SHORTEST_SINGULAR = 5e-4
_BINOMIAL = np.array([[comb(n, k) for k in range(MAX_DEGREE)] for n in range(MAX_DEGREE)])


@dataclass(frozen=True, eq=False)
class Basis:
    matrix: Entries  # (nodes, coefficients)
    lower: Array
    upper: Array
    spans: Array  # the length of time that each coefficient stands for
    corners: list[int]  # the nodes that have bounds of their own

    def coefficients(self, mesh: Mesh, values: Array) -> Array:
        """Local means of values at the nodes."""
        return self.matrix.transposed().times(mesh.weights * values, len(self.spans)) / self.spans


def control_basis(model: Model, mesh: Mesh, control: int) -> Basis:
    nodes = np.arange(mesh.size)
    if control_hamiltonian(model).linear[control]:
        matrix = _linear_matrix(model, mesh, control)
    elif model.stepped[control]:
        period = model.period_edges(control)[1:-1].searchsorted(mesh.middles)
        columns = np.unique(period, return_inverse=True)[1][mesh.interval]
        matrix = Entries(nodes, columns, np.ones(mesh.size))
    else:
        matrix = Entries(nodes, nodes, np.ones(mesh.size))
    count = int(matrix.columns.max()) + 1
    lower, upper = np.full(count, model.lower[control]), np.full(count, model.upper[control])
    corners = []
    for span in mesh.spans:
        if span.control == control and span.kind == "impulse":
            own = matrix.columns[np.isin(mesh.interval[matrix.rows], mesh.within(span))]
            lower[own], upper[own] = span.bounds
        elif span.control == control and span.kind == "corner":
            own = np.flatnonzero(mesh.times == span.start)
            lower[own], upper[own] = span.bounds
            corners += own.tolist()
    return Basis(matrix, lower, upper, matrix.transposed().times(mesh.weights, count), corners)


def _linear_matrix(model: Model, mesh: Mesh, control: int) -> Entries:
    orders = np.ones(len(mesh.degrees), dtype=int)
    opens_piece, nodal = np.ones(len(orders), dtype=bool), np.zeros(len(orders), dtype=bool)
    for span in mesh.spans:
        inside = mesh.within(span)
        if span.control == control and span.kind == "constrained":
            orders[inside], nodal[inside] = mesh.degrees[inside], True
        elif span.control == control and span.kind == "singular" and len(inside):
            orders[inside] = np.maximum(mesh.degrees[inside] - 2, 1)
            opens_piece[inside[1:]] = _piece_openings(model, mesh, inside)
    piece = np.cumsum(opens_piece) - 1
    orders = np.maximum.reduceat(orders, np.flatnonzero(opens_piece))
    edges = np.append(mesh.breaks[:-1][opens_piece], model.end)
    own = piece[mesh.interval]
    local = ((mesh.times - edges[own]) / np.diff(edges)[own])[:, None]
    degree, index = orders[own, None] - 1, np.arange(orders.max())
    values = _BINOMIAL[degree, index] * local**index * (1 - local) ** np.maximum(degree - index, 0)
    values = np.where(nodal[mesh.interval, None], index == mesh.rank[:, None], values)
    rows, columns = np.nonzero(values)
    return Entries(rows, (np.cumsum(orders) - orders)[own[rows]] + columns, values[rows, columns])


def _piece_openings(model: Model, mesh: Mesh, inside: Indices) -> list[bool]:
    """For each interval of a singular span but the first: whether it starts a new polynomial.

    A cluster of short intervals is shared out between its neighbours, parted at the shortest
    one: that is where another control switches, and so where this one may jump.
    """
    widths = mesh.widths[inside] / model.duration
    openings = [False] * len(inside)
    long = np.flatnonzero(widths >= _SHORTEST_SINGULAR).tolist()
    for before, after in pairwise(long):
        openings[before + 1 + int(widths[before + 1 : after + 1].argmin())] = True
    return openings[1:]
