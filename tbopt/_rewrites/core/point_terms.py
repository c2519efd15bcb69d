"""Values at dates, and peaks, as final values.

    x(s)     is y(T) for   y' = f·[t < s],  y(t₀) = x(t₀).

The user's costate is then λ_x + λ_y·[t < s], which jumps at s by ∂φ/∂x(s).

    peak(g)  is a constant z with  g ≤ z  at all times, so long as a lower z is always better.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import casadi as ca

from tbopt._common.errors import InputError
from tbopt._language.evaluate import PEAK
from tbopt._model.batch import Symbolic, column
from tbopt._model.reductions import Term
from tbopt._rewrites.core.draft import Draft

_FREE = (-float("inf"), float("inf"))


@dataclass(frozen=True)
class Memory:
    """Core state `place` follows the user's `state` until `date`, a time of the core."""

    place: int
    state: int
    date: float


@dataclass(frozen=True)
class Ceiling:
    """The core's `control` z and its `path` constraint g - z ≤ 0."""

    control: int
    path: int


def add_point_terms(draft: Draft) -> tuple[list[Memory], list[Ceiling]]:
    memories: list[Memory] = []
    ceilings: list[Ceiling] = []
    reductions, stand_ins = draft.written.point_terms, {}
    if reductions is None:
        return memories, ceilings
    keys = _identities(reductions.terms)
    for key, term in dict(zip(keys, reductions.terms, strict=True)).items():
        if term.kind == PEAK:
            _check_pushed_down(draft, reductions.results, term.symbol)
            ceilings.append(Ceiling(len(draft.controls), len(draft.paths)))
            stand_ins[key] = draft.add_constant("peak()", _FREE, 0.0)
            draft.add_path("(a peak)", term.operand - stand_ins[key], 0.0)
            continue
        date = term.times[0]
        found = [i for i, (_, x) in enumerate(draft.states) if ca.is_equal(x, term.operand)]
        if not found:
            stand_ins[key] = _mean_of_period(draft, term.operand, draft.choices.pinned_value(date))
            continue
        state = draft.states[found[0]][0]
        memories.append(Memory(len(draft.states), found[0], draft.choices.value(date)))
        rate = draft.dynamics[found[0]] * (1 - draft.switches.after(date))
        stand_ins[key] = draft.add_state(state.name, state.initial, rate)
        memory = replace(state, history=draft.states[-1][0].history, follows=found[0])
        draft.states[-1] = memory, stand_ins[key]
    rest = ca.substitute(
        reductions.results, reductions.symbols, column([stand_ins[key] for key in keys])
    )
    for k, part in enumerate(ca.vertsplit(rest)):  # the totals that were added have none
        draft.terminal[k] += part
    return memories, ceilings


def _identities(terms: Sequence[Term]) -> list[tuple[object, ...]]:
    """The same for terms that are one expression, however often it was typed."""
    parts = ca.vertsplit(ca.cse(column([x for t in terms for x in (t.operand, *t.times)])))
    nodes = (part.element_hash() for part in parts)
    return [(term.kind, *islice(nodes, 1 + len(term.times))) for term in terms]


def _mean_of_period(draft: Draft, control: Symbolic, date: float) -> Symbolic:
    """A stepped control at a date. An edge belongs to the period that it begins."""
    j = next(j for j, (_, u) in enumerate(draft.controls) if ca.is_equal(u, control))
    period = draft.written.period_edges(j)[1:-1].searchsorted(date + draft.written.resolution)
    draft.mean_dynamics.add(len(draft.dynamics))
    return draft.add_state(draft.controls[j][0].name, 0.0, draft.period_means(j)[period])


def _check_pushed_down(draft: Draft, results: Symbolic, peak: Symbolic) -> None:
    """Where the sign is not plain here, the check of the problem as written finds it out."""
    slopes = ca.vertsplit(ca.jacobian(results, peak))
    for limit, slope in zip((None, *draft.totals), slopes, strict=False):
        if slope.is_constant() and (
            float(slope) < 0 or (limit and limit.equality and float(slope))
        ):
            raise InputError(
                f"{f'[constraints] {limit.name}' if limit else '[objective] terminal'}: a peak can "
                "be pushed down, but not up or to a given value. Use the value at a date that is "
                "a decision."
            )
