"""Radau IIA collocation on [-1, 1].

The d nodes are the roots of P_d - P_{d-1} (Legendre polynomials); the last is +1. The
quadrature is exact to degree 2d - 2. Tables are indexed by d and padded with zeros to
MAX_DEGREE, so that intervals of different degrees are handled in one array operation.
"""

import numpy as np
from numpy.polynomial import legendre

from tbopt._common.arrays import Array

MAX_DEGREE = 10
_SIZE = MAX_DEGREE + 1

NODES = np.zeros((_SIZE, MAX_DEGREE))
WEIGHTS = np.zeros((_SIZE, MAX_DEGREE))
# Values at the nodes to monomial coefficients (degree d - 1).
NODAL_INVERSE = np.zeros((_SIZE, MAX_DEGREE, MAX_DEGREE))
# Values at -1 and the nodes to monomial coefficients (degree d).
STATE_INVERSE = np.zeros((_SIZE, _SIZE, _SIZE))
# Values at -1 and the nodes to wᵢ · slope at node i.
WEIGHTED_SLOPES = np.zeros((_SIZE, MAX_DEGREE, _SIZE))
# Coefficients of (P_d + P_{d-1})/2, which rises from 0 at -1 to 1 at +1. It is the running
# integral of the last node's Lagrange polynomial over that node's weight.
RISE = np.zeros((_SIZE, _SIZE))


def _series(degree: int, sign: float) -> Array:
    return np.append(np.zeros(degree - 1), [sign, 1.0])


def _slopes(support: Array) -> Array:
    """The differentiation matrix, in barycentric form."""
    gaps = support[:, None] - support + np.eye(len(support))
    products = gaps.prod(axis=1)
    matrix: Array = products[:, None] / products / gaps
    return np.asarray(matrix - np.diag(matrix.sum(axis=1)))


for _d in range(1, _SIZE):
    _nodes = np.append(np.sort(legendre.legroots(_series(_d, -1)).real)[:-1], 1.0)
    _support = np.append(-1.0, _nodes)
    NODES[_d, :_d] = _nodes
    WEIGHTS[_d, :_d] = np.linalg.solve(legendre.legvander(_nodes, _d - 1).T, 2 * np.eye(_d)[0])
    NODAL_INVERSE[_d, :_d, :_d] = np.linalg.inv(np.vander(_nodes, increasing=True))
    STATE_INVERSE[_d, : _d + 1, : _d + 1] = np.linalg.inv(np.vander(_support, increasing=True))
    WEIGHTED_SLOPES[_d, :_d, : _d + 1] = WEIGHTS[_d, :_d, None] * _slopes(_support)[1:]
    RISE[_d, : _d + 1] = legendre.leg2poly(_series(_d, 1)) / 2
