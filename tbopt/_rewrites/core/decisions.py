"""Decisions as constants p of the core, wherever they enter smoothly.

    an initial value x₀(p):    x = y + x₀(p) - x₀(p⁰), for a state y that starts at x₀(p⁰)
    bounds l(p), h(p):         u = l(p) + (v - l⁰)·(h(p) - l(p))/(h⁰ - l⁰), for v within [l⁰, h⁰]
    a time:                    see `clock`

p⁰ are their present values. A decision in a lag, a history or a rate is pinned at p⁰, and
so is one in a time if there are delays, which a change of clock would make vary, or very many
rows. So is one whose slope is infinite on a bound.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from tbopt._common.errors import InputError
from tbopt._language.spec import START
from tbopt._language.syntax import Node
from tbopt._model.batch import Symbolic, column
from tbopt._model.compiled import Limit
from tbopt._model.symbols import Symbols
from tbopt._rewrites.core.clock import Anchors, fixed_times, moving_times
from tbopt._rewrites.core.draft import Draft

_MOST_ANCHORS = 1000  # among more, as in daily data, a walk from cell to cell gets nowhere
_ANY_VALUE = 0.37  # for the states and controls: one at which few formulas are singular


@dataclass(frozen=True, eq=False)
class Readings:
    """What the user's variables are in the core's: x = y + shift, u = offset + scale·v."""

    shifts: Symbolic
    offsets: Symbolic
    scales: Symbolic


def pinned(draft: Draft, symbols: Symbols) -> set[str]:
    """The decisions that cannot be constants of the core."""
    spec, choices = draft.written.spec, draft.choices
    trees, lagged = [spec.formulas[START]], {lag.source for lag in draft.written.lags}
    for i, state in enumerate(spec.states):
        if i in lagged and state.formula and state.history != state.formula:
            trees += [state.history, state.formula]
    for j, control in enumerate(spec.controls):
        if control.rate or len(spec.states) + j in lagged or not draft.written.free[j]:
            trees += [control.history, *control.formulas.values()]
        if control.step and (names := choices.within(symbols(control.formulas["step"]))):
            raise InputError(
                f"[decisions] {min(names)}: the length of a step cannot be chosen, since the "
                "optimum has no slope in it. Scan over it."
            )
    numbers = column([symbols(tree) for tree in trees])
    for tree in _data_formulas(draft):  # a condition in one of these may pin decisions too
        symbols(tree)
    crowded = len(fixed_times(draft)) > _MOST_ANCHORS
    times = moving_times(draft) if draft.lags or crowded else 0.0
    return choices.pinned | choices.within(numbers) | choices.within(times) | _steep(draft)


def _data_formulas(draft: Draft) -> list[Node]:
    """Of the initial values and the bounds."""
    spec = draft.written.spec
    bounds = [control.formulas[side] for control in spec.controls for side in ("lower", "upper")]
    return [*(state.formula for state in spec.states if state.formula), *bounds]


def _steep(draft: Draft) -> set[str]:
    """Those with an infinite slope on a bound, as under a root. IPOPT could not finish there."""
    choices, found = draft.choices, set[str]()
    rows = column([*draft.dynamics, *draft.running, *draft.terminal, *draft.path_values])
    others = column([s for s in ca.symvar(rows) if not choices.within(s)])
    rows = ca.substitute(rows, others, ca.SX(np.full(others.numel(), _ANY_VALUE)))
    for decision in (d for d in draft.written.spec.decisions if d.name in choices.values):
        symbol = choices.symbols[decision.name]
        both = ca.horzcat(rows, ca.jacobian(rows, symbol))
        for bound in (b for b in (decision.lower, decision.upper) if np.isfinite(b)):
            there = choices.at_values(ca.substitute(both, symbol, ca.SX(bound)))
            values, slopes = np.isfinite(np.array(ca.evalf(there))).T
            if (values & ~slopes).any():
                found.add(decision.name)
    return found


def move_data(draft: Draft, symbols: Symbols) -> Readings:
    """Let the initial values and the bounds follow the decisions."""
    old, new, shifts, offsets, scales = [], [], [], [], []
    for state, symbol in draft.states:
        initial = ca.SX(symbols(state.formula) if state.formula else 0.0)
        shifts.append(ca.SX(0) if initial.is_constant() else initial - state.initial)
        same = [symbol, *(lag.symbol for lag in draft.lags if lag.source is symbol)]
        old += same
        new += [entry + shifts[-1] for entry in same]
    for control, symbol in draft.controls[: draft.written.nu]:
        lower, upper = (ca.SX(symbols(control.formulas[side])) for side in ("lower", "upper"))
        offset, scale = ca.SX(0), ca.SX(1)
        if not (lower.is_constant() and upper.is_constant()):
            if np.isfinite(control.upper - control.lower):
                scale = (upper - lower) / (control.upper - control.lower)
            moved, at = (
                (lower, control.lower) if control.lower > -np.inf else (upper, control.upper)
            )
            offset = moved - scale * at
        offsets.append(offset)
        scales.append(scale)
        old.append(symbol)
        new.append(offset + scale * symbol)
    draft.substitute(old, new)
    return Readings(column(shifts[: draft.written.nx]), column(offsets), column(scales))


def add_decisions(draft: Draft, anchors: Anchors, margin: float) -> Anchors:
    """Within their cell. A wall that is linear in one decision alone is a bound of it.

    Any other becomes a constant with a bound, which the clock then reads. IPOPT breaks constraints
    on its way but never a bound, and where time ran backwards a cost would be a gain.
    """
    choices, duration, lengths = draft.choices, draft.written.duration, anchors.lengths
    bounds = {d.name: [d.lower, d.upper] for d in draft.written.spec.decisions}
    for wall in anchors.walls:
        name, *others = sorted(choices.within(wall))
        slope, now = ca.jacobian(wall, choices.symbols[name]), choices.value(wall)
        if others or not slope.is_constant():
            gap = draft.add_constant("(a gap)", (margin, np.inf), now)
            draft.totals.append(Limit("(the order of events)", True, 1.0, duration))
            draft.running.append(ca.SX(0))
            draft.terminal.append(gap - wall)
            lengths = [gap if length is wall else length for length in lengths]
            continue
        root, own = choices.values[name] - (now - margin) / float(slope), bounds[name]
        own[int(float(slope) < 0)] = min(max(root, own[0]), own[1])
    for name, symbol in choices.symbols.items():
        draft.add_constant(name, (bounds[name][0], bounds[name][1]), choices.values[name], symbol)
    return replace(anchors, lengths=lengths)
