"""The size that errors in the cost are relative to.

It is |J|, unless J cannot be told from zero: then it is the effect on J of a nudge to z. With
J = Σₖ Jₖ, a term is absent if ∫ |Jₖ| is as nothing beside its own nudge. Such a term is a penalty
that is met, and may have any weight. So it counts only if every term is absent.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._integration.troughs import drains
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.compiled import Model

_NUDGE = 1e-3
_UNSEEN = 1e-6  # of a cost's size: the certificate lets a smaller loss pass


@dataclass(frozen=True, eq=False)
class _Terms:
    running: Pointwise
    terminal: Pointwise

    def along(self, model: Model, sample: Array) -> tuple[Array, Array]:
        """Each point's share of the integrals, and the final values: (points | 1, terms)."""
        return self.running(sample) * model.duration / len(sample), self.terminal(sample[-1:])


def _summands(model: Model, total: Symbolic) -> Iterator[Symbolic]:
    """A factor that is free of z, such as a discount, is multiplied out."""
    z, pending = model.point[: model.nz], [(ca.SX(1), total)]
    while pending:
        factor, node = pending.pop()
        parts = [node.dep(k) for k in range(node.n_dep())] if not node.is_leaf() else []
        if node.is_op(ca.OP_ADD) or node.is_op(ca.OP_SUB):
            sign = 1 if node.is_op(ca.OP_ADD) else -1
            pending += [(factor, parts[0]), (sign * factor, parts[1])]
        elif node.is_op(ca.OP_NEG) or node.is_op(ca.OP_TWICE):
            pending.append((factor * (-1 if node.is_op(ca.OP_NEG) else 2), parts[0]))
        elif node.is_op(ca.OP_DIV) and not ca.depends_on(parts[1], z):
            pending.append((factor / parts[1], parts[0]))
        elif node.is_op(ca.OP_MUL) and not all(varies := [ca.depends_on(p, z) for p in parts]):
            pending.append((factor * parts[varies[0]], parts[not varies[0]]))
        else:
            yield factor * node


def _terms(model: Model) -> _Terms:
    totals = model.stacked[model.nx], model.terminal[0]
    return _Terms(*(Pointwise([model.point], column(list(_summands(model, t)))) for t in totals))


def _nudged(model: Model, sample: Array, scales: Array) -> Array:
    moved = sample.copy()
    moved[:, : model.nz] -= _NUDGE * scales
    return moved


def _gross(values: Array) -> Array:
    return np.asarray(np.nan_to_num(np.abs(values), posinf=0).sum(axis=0))


def effect_on_cost(model: Model, sample: Array, scales: Array) -> float:
    """Of a nudge to z, with no cancelling between times."""
    both = np.concatenate([sample, _nudged(model, sample, scales)])
    running = model.values(both)[:, model.nx].reshape(2, -1) * model.duration / len(sample)
    terminal = model.terminal_values(both[[len(sample) - 1, -1]])[:, 0]
    with np.errstate(invalid="ignore"):
        return float(_gross(np.append(np.diff(running, axis=0), np.diff(terminal))))


def _of_present_terms(model: Model, sample: Array, scales: Array) -> float:
    """The same for the terms that are present, or 0 if none is."""
    terms, effect, held = model.derived(_terms), 0.0, 0.0
    moved = terms.along(model, _nudged(model, sample, scales))
    with np.errstate(invalid="ignore"):
        for before, after in zip(terms.along(model, sample), moved, strict=True):
            present = _gross(before) > _UNSEEN * _gross(after - before)
            effect += float(_gross((after - before)[:, present].sum(axis=1)))
            held += float(_gross(before)[present].sum())
    return effect or _NUDGE * held  # constants have no nudge, but may cancel too


def _lasting(model: Model, sample: Array) -> Mask:
    """The populations in z that cannot reach 0. However far they fall, that is no solver's zero."""
    positive = (model.initial > 0) & ~model.logarithms
    lasting = positive & ~drains(model, sample, positive)
    return np.append(lasting, np.zeros(model.nu, dtype=bool))[model.sources]


def cost_size(model: Model, sample: Array, size: Array, cost: float) -> float:
    """Along the points of `sample`, for a z of this `size`.

    Controls that run away must not inflate the nudge. So what outgrows the scale that the problem
    gives it is nudged by its value at each time, and may not hide the nudge of any entry of z.
    """
    bounded = np.isfinite(model.upper - model.lower)
    given = np.append(np.maximum(np.abs(model.initial), 1.0), np.where(bounded, np.inf, 1.0))
    given = np.minimum(size, given[model.sources])
    grown, uneven = (
        np.clip(np.abs(sample[:, : model.nz]), given, size),
        np.linspace(0.5, 1, model.nz),
    )
    effect = partial(effect_on_cost, model, sample)
    whole = effect(uneven * grown)
    if abs(cost) <= _UNSEEN * whole:
        own = np.where(_lasting(model, sample), np.abs(sample[:, : model.nz]), grown)
        whole = min(whole, _of_present_terms(model, sample, uneven * own) or whole)
    if abs(cost) > _UNSEEN * whole:
        return abs(cost)
    costs = model.stacked[model.nx] + model.terminal[0]
    read = np.array(ca.which_depends(costs, model.point[: model.nz], 1, False))
    alone = (effect(entry * grown) for entry in np.eye(model.nz)[read])
    most = max(min(filter(None, alone), default=np.inf) / _UNSEEN, effect(uneven * given))
    return max(min(whole, most), abs(cost)) or 1.0
