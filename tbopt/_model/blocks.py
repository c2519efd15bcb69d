"""Sparse matrices of symbols, evaluated as SciPy's."""

from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.batch import Pointwise, Symbolic

Sparse = Any  # a SciPy sparse array

# For SuperLU. An implicit step's own diagonal is a sound pivot, and others would add fill.
DIAGONAL_PIVOTS = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Blocks:
    """A sparse matrix of symbols, evaluated at several points as one block-diagonal matrix."""

    def __init__(self, inputs: list[Symbolic], matrix: Symbolic) -> None:
        by_rows = matrix.T
        self._entries = Pointwise(
            inputs, ca.sparsity_cast(by_rows, ca.Sparsity.dense(matrix.nnz()))
        )
        self._starts = np.array(by_rows.colind(), dtype=np.int32)
        self._columns = np.array(by_rows.row(), dtype=np.int32)
        self._shape: tuple[int, int] = matrix.shape

    def __call__(self, *inputs: Array) -> Sparse:
        from scipy.sparse import csr_array

        (height, width), count = self._shape, len(inputs[0])
        blocks = np.arange(count, dtype=np.int32)[:, None]
        columns = (self._columns + width * blocks).ravel()
        starts = np.append(np.int32(0), self._starts[1:] + len(self._columns) * blocks)
        entries = self._entries(*inputs).ravel()
        return csr_array((entries, columns, starts), shape=(count * height, count * width))
