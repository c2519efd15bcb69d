"""Limits on a clamped value, without the clamp.

    max(K, y) ≤ c  is  y ≤ c  if K ≤ c,          min(K, y) ≤ c  is  y ≤ c  if K > c.

"Fully scaled up by year 8" has c = K. As written it is flat wherever it holds, so it has no
multiplier, and IPOPT sees no slope to follow.
"""

import casadi as ca

from tbopt._model.batch import Symbolic
from tbopt._rewrites.core.draft import Draft


def drop_clamps(draft: Draft) -> None:
    """From the inequalities that have no integral."""
    for k, limit in enumerate(draft.totals, 1):
        if not limit.equality and ca.SX(draft.running[k]).is_zero():
            draft.terminal[k] = _unclamped(ca.SX(draft.terminal[k]), 1.0, 0.0)


def _unclamped(value: Symbolic, factor: float, offset: float) -> Symbolic:
    """Something that is ≤ 0 just where factor · value + offset is, and equal to it near 0."""
    if value.is_op(ca.OP_NEG):
        return _unclamped(value.dep(0), -factor, offset)
    whole = factor * value + offset
    operands = [value.dep(i) for i in range(2)] if value.n_dep() == 2 else []
    if sum(operand.is_constant() for operand in operands) != 1:
        return whole
    first = operands[0].is_constant()
    number, other = float(operands[not first]), operands[first]
    if value.is_op(ca.OP_ADD) or (value.is_op(ca.OP_SUB) and not first):
        sign = 1 if value.is_op(ca.OP_ADD) else -1
        return _unclamped(other, factor, offset + sign * factor * number)
    if value.is_op(ca.OP_SUB):
        return _unclamped(other, -factor, offset + factor * number)
    if value.is_op(ca.OP_MUL):
        return _unclamped(other, factor * number, offset)
    if value.is_op(ca.OP_DIV) and not first:
        return _unclamped(other, factor / number, offset)
    if value.is_op(ca.OP_FMAX) or value.is_op(ca.OP_FMIN):
        both_must_hold = value.is_op(ca.OP_FMAX) == (factor > 0)
        if both_must_hold == (factor * number + offset <= 0):
            return _unclamped(other, factor, offset)
    return whole
