"""The sparse form of equations in which everything depends on everything, but through a few sums.

A total population or a force of infection makes ∂F/∂z dense. Such a *hub* gets a symbol a of its
own, and the equations become

    F(z) = F̃(z, a),        a = Ã(z, a),        each hub depending only on earlier ones.

In q = [ z | a ] the derivatives of F̃ and Ã have about as many entries as the model has terms. Those
of F follow from them by the chain rule, with T = da/dz = Ã_z + Ã_a T.
"""

from collections import Counter
from dataclasses import dataclass

import casadi as ca

from tbopt._common.caching import cached_property
from tbopt._model.batch import Instruction, Symbolic, column, instructions

_WIDE = 12  # entries of q; a compartment's own flows involve fewer
_SUMS = (ca.OP_ADD, ca.OP_SUB)


@dataclass(frozen=True, eq=False)
class Hubs:
    """`lowered` turns an expression in z and a into one in z alone. All others are in z and a."""

    unknowns: Symbolic  # z
    symbols: Symbolic  # a
    values: Symbolic  # a(z)
    rows: Symbolic  # F̃
    definitions: Symbolic  # Ã

    @property
    def count(self) -> int:
        return int(self.symbols.numel())

    def lowered(self, expression: Symbolic) -> Symbolic:
        return ca.substitute(expression, self.symbols, self.values)

    @cached_property
    def jacobian(self) -> Symbolic:
        """∂[ F̃ | Ã ]/∂q. One has dense columns and the other dense rows, so each is found apart."""
        both = ca.vertcat(self.unknowns, self.symbols)
        return self.lowered(
            ca.vertcat(ca.jacobian(self.rows, both), ca.jacobian(self.definitions, both))
        )

    @cached_property
    def _blocks(self) -> list[list[Symbolic]]:
        """[[F̃_z, F̃_a], [Ã_z, Ã_a]]."""
        down, across = (
            [0, own.numel(), own.numel() + self.count] for own in (self.rows, self.unknowns)
        )
        return [ca.horzsplit(part, across) for part in ca.vertsplit(self.jacobian, down)]

    @cached_property
    def slopes(self) -> Symbolic:
        """T."""
        return _chained(self._blocks[1][1], self._blocks[1][0])

    def whole_jacobian(self) -> Symbolic:
        """∂F/∂z."""
        return self._blocks[0][0] + ca.mtimes(self._blocks[0][1], self.slopes)

    def hessian(self, weights: Symbolic) -> Symbolic:
        """H̃ = ∂²(W · F̃ + η · Ã)/∂q². If η = d(W · F)/da, then (W · F)'' = [I; T]ᵀ H̃ [I; T]."""
        total = ca.dot(weights, ca.vertcat(self.rows, self.definitions))
        return self.lowered(ca.hessian(total, ca.vertcat(self.unknowns, self.symbols))[0])

    def priced_hessian(self, weights: Symbolic) -> Symbolic:
        """H̃ with that η, from W alone."""
        prices = ca.SX.sym("eta", self.count)
        found = _chained(self._blocks[1][1].T, ca.mtimes(self._blocks[0][1].T, weights))
        return ca.substitute(self.hessian(ca.vertcat(weights, prices)), prices, ca.densify(found))

    def whole_bends(self, weights: Symbolic) -> Symbolic:
        """The diagonal of ∂²(W · F)/∂z²."""
        matrix, size = self.priced_hessian(weights), self.unknowns.numel()
        through = 2 * matrix[size:, :size] + ca.mtimes(matrix[size:, size:], self.slopes)
        return ca.diag(matrix[:size, :size]) + ca.sum1(through * self.slopes).T


def _chained(links: Symbolic, direct: Symbolic) -> Symbolic:
    """X = direct + links · X, for strictly triangular links."""
    total = direct
    while (direct := ca.mtimes(links, direct)).nnz():
        total = total + direct
    return total


def find_hubs(point: Symbolic, unknown: int, rows: Symbolic) -> Hubs:
    """The hubs of a column of expressions in a point, of which z is the first `unknown` entries."""
    function = ca.Function("rows", [point], [ca.densify(rows)])
    graph, outputs = _graph(list(instructions(function)))
    chosen = _wide_nodes(graph, outputs, unknown)
    originals, symbols = function.instructions_sx(), ca.SX.sym("hub", len(chosen))
    rebuilt: dict[int, Symbolic] = {}  # the nodes that are or hold a hub
    definitions = []

    def expression(node: int) -> Symbolic:
        if node in rebuilt:
            return rebuilt[node]
        return point[graph[node].reads[0]] if _is_input(graph[node]) else originals[node]

    for k, node in graph.items():
        if not _is_input(node) and any(operand in rebuilt for operand in node.reads):
            build = ca.SX.binary if len(node.reads) == 2 else ca.SX.unary
            rebuilt[k] = build(node.operation, *map(expression, node.reads))
        if k in chosen:
            definitions.append(expression(k))
            rebuilt[k] = symbols[len(definitions) - 1]
    values = column([originals[k] for k in sorted(chosen)])
    lifted = column([expression(k) for k in outputs])
    return Hubs(point[:unknown], symbols, values, lifted, column(definitions))


def _is_input(node: Instruction) -> bool:
    return bool(node.operation == ca.OP_INPUT)


def _graph(program: list[Instruction]) -> tuple[dict[int, Instruction], list[int]]:
    """The nodes by instruction, reading nodes and not registers; and the node of each output."""
    graph, outputs, held = {}, {}, dict[int, int]()
    for k, step in enumerate(program):
        if step.operation == ca.OP_OUTPUT:
            outputs[step.writes] = held[step.reads[0]]
        else:
            reads = step.reads if _is_input(step) else [held[read] for read in step.reads]
            graph[k], held[step.writes] = Instruction(step.operation, reads, k), k
    return graph, [outputs[row] for row in range(len(outputs))]


def _wide_nodes(graph: dict[int, Instruction], outputs: list[int], unknown: int) -> set[int]:
    """Those that depend on many entries of q, unless they are only part of one longer sum."""
    operations = [node for node in graph.values() if not _is_input(node)]
    uses = Counter([*outputs, *(read for node in operations for read in node.reads)])
    summed = {read for node in operations if node.operation in _SUMS for read in node.reads}
    support: dict[int, set[int]] = {}  # not followed further once it is wide
    chosen = set()
    for k, node in graph.items():
        if _is_input(node):
            support[k] = {k} if node.reads[0] < unknown else set()
            continue
        parts = [support[read] for read in node.reads]
        widest = max(parts, key=len, default=set[int]())
        support[k] = widest if len(widest) > _WIDE else widest.union(*parts)
        if len(support[k]) > _WIDE and (uses[k] > 1 or k not in summed):
            chosen.add(k)
            support[k] = {k}
    return chosen
