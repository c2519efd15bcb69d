"""Call a pointwise CasADi function on NumPy arrays without copying them.

Arrays have one row per point: C order then matches the columns of CasADi's `map`.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array

Symbolic = Any  # a CasADi SX or MX matrix
Function = Any  # a CasADi Function

_CHUNK = 256  # points at a time. Building a map for a new count takes as long as running it


def column(entries: Collection[Any]) -> Symbolic:
    """Floats and symbols stacked into a symbolic column, which may be empty."""
    return ca.vertcat(ca.SX(0, 1), *entries)


class Instruction(NamedTuple):
    """Reads and writes are registers, except that an input reads and an output writes an entry."""

    operation: int
    reads: list[int]
    writes: int


def instructions(function: Function) -> Iterator[Instruction]:
    for k in range(function.n_instructions()):
        operation, reads = function.instruction_id(k), function.instruction_input(k)
        reads = reads[-1:] if operation == ca.OP_INPUT else reads
        yield Instruction(operation, reads, function.instruction_output(k)[-1])


def run_dense(function: Function, *inputs: Array) -> list[Array]:
    """The outputs of a function whose arguments are all dense, each as (columns, rows)."""
    buffer, run = function.buffer()
    arrays = [np.ascontiguousarray(values, dtype=float) for values in inputs]
    outputs = [np.empty(function.size_out(i)[::-1]) for i in range(function.n_out())]
    _attach(buffer, arrays, outputs)
    run()
    return outputs


def _attach(buffer: Any, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
    for attach, arrays in ((buffer.set_arg, inputs), (buffer.set_res, outputs)):
        for index, values in enumerate(arrays):
            if values.size:
                attach(index, values.data)


class Pointwise:
    """One vector-valued function of symbols, evaluated at many points or at one."""

    def __init__(self, inputs: Sequence[Symbolic], output: Symbolic) -> None:
        column = output if output.is_column() else ca.vec(output)
        column = column if column.is_dense() else ca.densify(column)
        self.function = ca.Function("pointwise", list(inputs), [column])
        self.width = int(output.numel())
        self._constant = np.array(ca.DM(column).nonzeros()) if column.is_constant() else None
        self._mapped = lru_cache(maxsize=8)(self.function.map)

    @property
    def is_constant(self) -> bool:
        return self._constant is not None

    def __call__(self, *inputs: Array) -> Array:
        """(points, width) from inputs of shape (points, size)."""
        count = len(inputs[0])
        if not count or not self.width:
            return np.empty((count, self.width))
        if self._constant is not None:
            return np.tile(self._constant, (count, 1))
        if count <= _CHUNK:
            return run_dense(self._mapped(count), *inputs)[0]
        values, (buffer, run) = np.empty((count, self.width)), self._mapped(_CHUNK).buffer()
        arrays = [np.ascontiguousarray(own, dtype=float) for own in inputs]
        for first in [*range(0, count - _CHUNK, _CHUNK), count - _CHUNK]:
            rows = slice(first, first + _CHUNK)
            _attach(buffer, [own[rows] for own in arrays], [values[rows]])
            run()
        return values

    def bound_to(self, *inputs: Array) -> Callable[[], Array]:
        """A call that reads the given vectors as they then stand, for an integrator's loop."""
        buffer, run = self.function.buffer()
        values = np.empty(self.width)
        _attach(buffer, inputs, [values])

        def evaluate(_alive: object = (buffer, inputs)) -> Array:
            run()
            return values.copy()

        return evaluate


def kink_nodes(function: Function, slopes: bool = False) -> Symbolic:
    """A column of the uses of abs, min and max in a function, and of the steps in `slopes`."""
    kinds = (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX) + (ca.OP_SIGN, ca.OP_LE, ca.OP_LT) * slopes
    if not any(function.instruction_id(k) in kinds for k in range(function.n_instructions())):
        return column([])
    return column([node for node in ca.vertsplit(function.instructions_sx()) if node.op() in kinds])
