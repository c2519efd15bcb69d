"""The kinks of min, max and abs in a model's expressions, each read as ± a maximum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca

from tbopt._model.batch import Pointwise, Symbolic
from tbopt._model.compiled import Model

_SIGNS = {ca.OP_FMAX: 1.0, ca.OP_FMIN: -1.0, ca.OP_FABS: 1.0}


@dataclass(frozen=True, eq=False)
class Kink:
    """sign · max(first, second), where these are expressions of the point."""

    node: Symbolic
    sign: float
    first: Symbolic
    second: Symbolic


def _sides(operation: int, operands: Sequence[Symbolic]) -> tuple[Symbolic, Symbolic]:
    if operation == ca.OP_FABS:
        return operands[0], -operands[0]
    return _SIGNS[operation] * operands[0], _SIGNS[operation] * operands[1]


def replayed(model: Model, values: Pointwise, at_kink: Callable[[int, Kink], Symbolic]) -> Symbolic:
    """F or φ built anew, with what `at_kink` gives for each kink that moves with the solution."""
    function, rows = values.function, ca.SX.zeros(values.width)
    registers: dict[int, Symbolic] = {}
    moves: dict[int, bool] = {}
    count = 0
    for k in range(function.n_instructions()):
        operation, reads = function.instruction_id(k), function.instruction_input(k)
        writes = function.instruction_output(k)[-1]
        if operation == ca.OP_OUTPUT:
            rows[writes] = registers[reads[0]]
        elif operation == ca.OP_INPUT:
            registers[writes], moves[writes] = model.point[reads[-1]], reads[-1] < model.nz
        elif operation == ca.OP_CONST:
            registers[writes], moves[writes] = ca.SX(function.instruction_constant(k)), False
        else:
            operands = [registers[register] for register in reads]
            value = (ca.SX.binary if len(reads) > 1 else ca.SX.unary)(operation, *operands)
            moves[writes] = any(moves[register] for register in reads)
            if operation in _SIGNS and moves[writes]:
                value = at_kink(count, Kink(value, _SIGNS[operation], *_sides(operation, operands)))
                count += 1
            registers[writes] = value
    return rows


def find_kinks(model: Model) -> list[Kink]:
    return kinks_of(model, model.values)


def kinks_of(model: Model, values: Pointwise) -> list[Kink]:
    found: list[Kink] = []

    def noted(_: int, kink: Kink) -> Symbolic:
        found.append(kink)
        return kink.node

    function = values.function
    if any(function.instruction_id(k) in _SIGNS for k in range(function.n_instructions())):
        replayed(model, values, noted)
    return found
