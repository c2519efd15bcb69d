"""The parts of a model's expressions in which a short event could hide.

A timed term is a largest subexpression of t and the series alone, less the factors and offsets
that are linear in them. It can be examined before anything is integrated.

A moving term depends on the trajectory too, and can be narrow where its arguments are not: a
kink, an exponential, a wave, a quotient. Sums and products of smooth curves cannot. Nor can a
quotient, root or logarithm of something linear, as in S·I/N, whose tails are too wide to miss.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from tbopt._common.caching import cached_property
from tbopt._language.evaluate import PEAK, PEAK_TIME
from tbopt._model.batch import Function, Instruction, Pointwise, Symbolic, column, instructions
from tbopt._model.compiled import Model
from tbopt._model.enclosure import OPERATIONS, Enclosure, exactly
from tbopt._model.kinks import find_kinks
from tbopt._model.sides import pieces

_LINEAR = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE}
_POLYNOMIAL = {*_LINEAR, ca.OP_MUL, ca.OP_SQ}
_WIDE_TAILED = {ca.OP_INV, ca.OP_LOG, ca.OP_SQRT, ca.OP_CONSTPOW}
_CONSTANT, _AFFINE, _CURVED = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Terms:
    point: Symbolic
    expressions: Sequence[Symbolic]
    places: Sequence[str]  # the key in the problem file of each

    def __bool__(self) -> bool:
        return bool(self.places)

    def __add__(self, other: "Terms") -> "Terms":
        expressions = [*self.expressions, *other.expressions]
        return Terms(self.point, expressions, [*self.places, *other.places])

    @cached_property
    def values(self) -> Pointwise:
        return Pointwise([self.point], ca.vertcat(*self.expressions))

    @cached_property
    def _program(self) -> list[Instruction]:
        return list(instructions(self.values.function))

    @cached_property
    def columns(self) -> list[int]:
        """The entries of the point that the terms use."""
        return sorted(step.reads[0] for step in self._program if step.operation == ca.OP_INPUT)

    def enclose(self, entries: Mapping[int, Enclosure]) -> list[Enclosure]:
        """The bounds on each term, given those on the `columns`."""
        registers: dict[int, Enclosure] = {}
        results: dict[int, Enclosure] = {}
        for k, (operation, reads, writes) in enumerate(self._program):
            if operation == ca.OP_INPUT:
                registers[writes] = entries[reads[0]]
            elif operation == ca.OP_CONST:
                registers[writes] = exactly(self.values.function.instruction_constant(k))
            elif operation == ca.OP_OUTPUT:
                results[writes] = registers[reads[0]]
            else:
                registers[writes] = OPERATIONS[operation](*(registers[r] for r in reads))
        return [results[row] for row in range(len(results))]


class _Node(NamedTuple):
    operation: int
    operands: list[int]
    shape: int  # constant, affine or curved in the point
    moves: bool  # whether it depends on a state or a control
    term: bool = False  # whether it can be sharper than its operands
    sharp: bool = False  # whether it is or holds a term
    logarithm: bool = False  # ± that of a state, whose exponential is as smooth as a state


def _graph(function: Function, model: Model) -> tuple[dict[int, _Node], dict[int, int]]:
    """The nodes by instruction, operands first; and the node of each output."""
    nodes: dict[int, _Node] = {}
    outputs: dict[int, int] = {}
    held: dict[int, int] = {}
    logarithms = {i for i, state in model.state_columns.items() if model.logarithms[state]}
    for k, (operation, reads, writes) in enumerate(instructions(function)):
        if operation == ca.OP_OUTPUT:
            outputs[writes] = held[reads[0]]
            continue
        if operation == ca.OP_INPUT:
            nodes[k] = _Node(
                operation, [], _AFFINE, reads[0] < model.nz, logarithm=reads[0] in logarithms
            )
        elif operation == ca.OP_CONST:
            nodes[k] = _Node(operation, [], _CONSTANT, False)
        elif operation in (ca.OP_NEG, ca.OP_EXP) and nodes[held[reads[0]]].logarithm:
            nodes[k] = _Node(operation, [], _AFFINE, True, logarithm=operation == ca.OP_NEG)
        else:
            operands = [held[register] for register in reads]
            first, last = nodes[operands[0]], nodes[operands[-1]]
            shape = _shape(operation, first.shape, last.shape)
            moves = first.moves or last.moves
            term = shape == _CURVED and _is_term(operation, first, last, moves)
            sharp = term or first.sharp or last.sharp
            nodes[k] = _Node(operation, operands, shape, moves, term, sharp)
        held[writes] = k
    return nodes, outputs


def _shape(operation: int, first: int, last: int) -> int:
    if operation in _LINEAR:
        return max(first, last)
    if operation == ca.OP_MUL or (operation == ca.OP_DIV and last == _CONSTANT):
        return min(first + last, _CURVED)
    return _CURVED


def _is_term(operation: int, first: _Node, last: _Node, moves: bool) -> bool:
    if operation == ca.OP_DIV:
        return last.shape > (_AFFINE if moves else _CONSTANT)
    if not moves:
        joins = operation in (ca.OP_MUL, ca.OP_ADD, ca.OP_SUB)
        return not joins or first.shape == last.shape == _CURVED
    if operation == ca.OP_MUL:  # one factor may switch the other off, or lift its tail
        return first.sharp and last.sharp and first.moves and last.moves
    return operation not in _POLYNOMIAL and not (
        operation in _WIDE_TAILED and first.shape == _AFFINE
    )


def find_terms(model: Model, rows: Symbolic, places: Sequence[str]) -> tuple[Terms, Terms]:
    """The timed and the moving terms of a column of expressions in the model's point."""
    function = ca.Function("rows", [model.point], [ca.densify(rows)])
    nodes, outputs = _graph(function, model)
    exposed = {node: places[row] for row, node in reversed(outputs.items())}
    covered: dict[int, str] = {}  # the nodes inside a moving term
    found: dict[bool, dict[int, str]] = {False: {}, True: {}}
    for k, node in reversed(nodes.items()):
        if k not in exposed and k not in covered:
            continue
        place = exposed[k] if k in exposed else covered[k]
        if node.term and (k in exposed or not node.moves):
            found[node.moves][k] = place
        if node.moves or not node.term:
            below = exposed if k in exposed and not node.term else covered
            below.update(dict.fromkeys(node.operands, place))
    symbols = function.instructions_sx() if any(found.values()) else ()
    timed, moving = (
        Terms(model.point, [symbols[k] for k in chosen], list(chosen.values()))
        for chosen in found.values()
    )
    return timed, moving


def model_terms(model: Model) -> tuple[Terms, Terms]:
    """The timed and the moving terms of the dynamics, the cost and the constraints."""
    if not model.paths or not model.derived(find_kinks):
        return find_terms(model, model.stacked, model.row_names)
    capped = [False] * model.path_rows.start + [not limit.equality for limit in model.paths]
    return _terms_of_sides(
        model, zip(ca.vertsplit(model.stacked), model.row_names, capped, strict=True)
    )


def _terms_of_sides(
    model: Model, rows: Iterable[tuple[Symbolic, str, bool]]
) -> tuple[Terms, Terms]:
    """Of rows with their places, and whether only their crests count.

    The larger of two sides has no crest that both lack, and they may be equal over a stretch.
    """
    found = [
        (side, place)
        for row, place, crests in rows
        for side in (pieces(model, row) if crests else [row])
    ]
    return find_terms(model, column([side for side, _ in found]), [place for _, place in found])


def history_terms(model: Model) -> dict[float, Terms]:
    """For each delay: the terms of the histories that are read through it."""
    time, found = model.point[model.nz], {}
    for delay in model.delays:
        lags = [lag for lag in model.lags if lag.delay == delay and not lag.history.is_constant]
        if lags:
            rows = ca.vertcat(*(lag.history.function(time - delay) for lag in lags))
            places = [f"the history of {model.spec.variables[lag.source].name}" for lag in lags]
            found[delay] = find_terms(model, rows, places)[0]
    return found


def outcome_terms(model: Model) -> Terms:
    """All the terms of what the outcomes and point terms integrate or take the peak of."""
    terms = model.outcomes.terms + (model.point_terms.terms if model.point_terms else ())
    places = {"integral": "an integral in [outcomes]", PEAK: "a peak()", PEAK_TIME: "a peak_time()"}
    rows = [(t.operand, places[t.kind], t.kind != "integral") for t in terms if t.kind in places]
    timed, moving = _terms_of_sides(model, rows)
    return timed + moving
