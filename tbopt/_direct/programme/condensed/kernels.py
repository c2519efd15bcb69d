"""The pointwise functions of the condensed programme, on arrays, with sparse derivatives.

A node's input is q = [ point | hubs ] and its output [ F | Ã ]; see `_model.hubs`. The hubs matter
only to the derivatives. Their values follow from the point, and are held at 0 in both vectors.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Indices
from tbopt._direct.programme.kernels import stretched
from tbopt._model.batch import Pointwise, Symbolic
from tbopt._model.blocks import DIAGONAL_PIVOTS, Blocks
from tbopt._model.compiled import Model
from tbopt._model.hubs import Hubs, find_hubs


@dataclass(frozen=True, eq=False)
class SparseKernel:
    unknown: int  # how many leading entries of q depend on the programme's unknowns
    known: int  # how many follow them, before the hubs
    rows: int  # of F
    states: int  # how many of those rows, and of the entries of q, are a node's own states
    ranks: Indices  # when to eliminate each of [ states | hubs ], for little fill
    values: Pointwise  # (q)
    jacobian: Blocks  # (q)
    hessian: Blocks  # (q, the weights of the values)

    @property
    def hubs(self) -> int:
        return len(self.ranks) - self.states


def fixed_kernel(model: Model) -> SparseKernel:
    return _kernel(model.point, model.stacked, model.hubs, model.nx)


def sliding_kernel(model: Model) -> SparseKernel:
    point, stacked = stretched(model)
    return _kernel(point, stacked, find_hubs(point, point.numel(), stacked), model.nx)


def final_kernel(model: Model) -> SparseKernel:
    """φ, as that of one more node, which reads the final states and has none of its own."""
    return _kernel(model.point, model.terminal, find_hubs(model.point, model.nx, model.terminal), 0)


def _kernel(point: Symbolic, rows: Symbolic, hubs: Hubs, states: int) -> SparseKernel:
    unknown, q = hubs.unknowns.numel(), ca.vertcat(point, hubs.symbols)
    # From [ z | a ] to q, which has the known entries of the point between them.
    spread = ca.DM.eye(q.numel())[[*range(unknown), *range(point.numel(), q.numel())], :]
    weights = ca.SX.sym("W", rows.numel() + hubs.count)
    return SparseKernel(
        unknown,
        point.numel() - unknown,
        rows.numel(),
        states,
        _ranks(hubs, states),
        Pointwise([q], ca.vertcat(rows, ca.SX(hubs.count, 1))),
        Blocks([q], ca.mtimes(hubs.jacobian, spread)),
        Blocks([q, weights], ca.mtimes([spread.T, hubs.hessian(weights), spread])),
    )


def _ranks(hubs: Hubs, states: int) -> Indices:
    """SuperLU's order for one node. An interval's nodes then go together, as dense blocks."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    height, width = hubs.jacobian.shape
    rows, columns = (np.r_[:states, end - hubs.count : end] for end in (height, width))
    entries = np.ones(hubs.jacobian.nnz()), hubs.jacobian.row(), hubs.jacobian.colind()
    pattern = csc_array(entries, shape=(height, width))[rows][:, columns]
    dominant = (pattern + (1 + len(rows)) * eye_array(len(rows))).tocsc()
    return np.array(splu(dominant, "COLAMD", **DIAGONAL_PIVOTS).perm_c, dtype=int)
