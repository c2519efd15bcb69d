"""The sides of min, max and abs on which a model can be linearised.

Each is a choice between two smooth branches by the sign of a gap: max(a, b) is a where
a - b ≥ 0. Where a gap is 0, automatic differentiation would average the slopes of the branches,
which holds on neither side. A small change d of the history picks the side

    sign(∇gap · d),      with d ≥ 0 in the states that are 0 and of either sign in the others.

If that sign depends on d, both sides are possible. `sides` holds +1 or -1 for each kink, or 0 to
follow its gap; inner kinks come first. Gradients are (kinks, lagged states).
"""

from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.batch import Pointwise, Symbolic, column, instructions

_TIED = 1e-11  # of the parts of a gap: an equilibrium is found a little more exactly than this
_CANCELLED = 1e-14  # of the largest entry of a gradient
_BRANCHES: dict[int, Callable[..., tuple[Symbolic, Symbolic, Symbolic]]] = {
    ca.OP_FMAX: lambda a, b: (a - b, a, b),
    ca.OP_FMIN: lambda a, b: (b - a, a, b),
    ca.OP_FABS: lambda a: (a, a, -a),
}


class Kinks:
    """`values` are the given ones with a symbol of `sides` to steer each kink in the states."""

    def __init__(self, values: Symbolic, inputs: Symbolic, states: Symbolic) -> None:
        self._states = states
        self._sides: list[Symbolic] = []
        self._gaps: list[Symbolic] = []
        self.values = self._rebuilt(values, inputs)
        self.sides, self.count = column(self._sides), len(self._sides)
        if self.count:
            gaps = column(self._gaps)
            rows = ca.horzcat(gaps, ca.jacobian(gaps, states))
            self._measure = Pointwise([inputs, self.sides], rows.T)

    def possible_sides(self, inputs: Array, states: Array) -> Iterator[Array]:
        """Every choice of sides that small changes of these states may call for."""
        pending = [np.zeros(self.count)]
        while pending:
            sides = pending.pop()
            kink, options = self._first_tie(inputs, states, sides)
            if not options:
                yield sides
            pending += [np.where(np.arange(self.count) == kink, side, sides) for side in options]

    def _first_tie(self, inputs: Array, states: Array, sides: Array) -> tuple[int, list[int]]:
        if sides.all():
            return 0, []
        rows = self._measure(inputs[None], sides[None]).reshape(self.count, -1)
        gaps, gradients = rows[:, 0], rows[:, 1:]
        sizes = np.where(np.isfinite(gradients), np.abs(gradients), 0.0)
        for kink in np.flatnonzero((sides == 0) & (np.abs(gaps) <= _TIED * sizes @ np.abs(states))):
            moves = ~(np.abs(gradients[kink]) <= _CANCELLED * sizes[kink].max())
            signs = np.where(states == 0, gradients[kink], np.nan)[moves]  # NaN is either sign
            return int(kink), [side for side in (-1, 1) if not (side * signs < 0).all()] or [1]
        return 0, []

    def _rebuilt(self, values: Symbolic, inputs: Symbolic) -> Symbolic:
        function = ca.Function("terms", [inputs], [ca.densify(values)])
        steps = range(function.n_instructions())
        if not any(function.instruction_id(k) in _BRANCHES for k in steps):
            return values
        # A kink that is written twice has one side.
        function = ca.Function("terms", [inputs], [ca.cse(ca.densify(values))])
        work: dict[int, Any] = {}
        outputs = ca.SX.zeros(values.numel())
        for k, (operation, reads, writes) in enumerate(instructions(function)):
            if operation == ca.OP_OUTPUT:
                outputs[writes] = work[reads[0]]
            elif operation == ca.OP_INPUT:
                work[writes] = inputs[reads[0]]
            elif operation == ca.OP_CONST:
                work[writes] = ca.SX(function.instruction_constant(k))
            else:
                work[writes] = self._applied(operation, [work[i] for i in reads])
        return outputs

    def _applied(self, operation: int, operands: list[Symbolic]) -> Symbolic:
        if operation not in _BRANCHES or not ca.depends_on(column(operands), self._states):
            return (ca.SX.binary if len(operands) > 1 else ca.SX.unary)(operation, *operands)
        gap, above, below = _BRANCHES[operation](*operands)
        side = ca.SX.sym(f"side{len(self._sides)}")
        self._sides.append(side)
        self._gaps.append(gap)
        return ca.if_else(ca.if_else(side, side, gap) >= 0, above, below)
