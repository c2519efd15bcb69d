"""Times that depend on decisions, held still by a change of clock.

The anchors a₀ < a₁ < … are the times at which the equations change: both ends, switches, dates,
the rows of series and the edges of periods. At the decisions' present values they lie at sₖ. On
the core's clock s they stay there, and real time is linear between them:

    t(s) = s + δₖ + (s - sₖ)·(δₖ₊₁ - δₖ)/(sₖ₊₁ - sₖ),   δₖ = aₖ(p) - sₖ,      dx/ds = f·dt/ds.

This holds while the anchors keep their order. Those decisions form a cell, with `walls` ≥ 0.
"""

from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._language.spec import Series
from tbopt._model.batch import Symbolic, column
from tbopt._model.switches import Step
from tbopt._rewrites.core.draft import Draft

_DIGITS = 10  # to which two moments and their slopes agree if they are the same


@dataclass(frozen=True, eq=False)
class Anchors:
    positions: Array  # sₖ, from the start to the end
    moments: list[Symbolic]  # aₖ(p)
    lengths: list[Symbolic]  # aₖ₊₁ - aₖ
    walls: list[Symbolic]  # those that move, the gaps to the anchors outside, and the conditions
    order: tuple[object, ...]  # the same for all decisions of one cell


def moving_times(draft: Draft) -> Symbolic:
    return column([*(s.moment for s, _ in draft.series if isinstance(s, Step)), draft.end])


def fixed_times(draft: Draft) -> Array:
    model, times = draft.written, [[draft.written.start]]
    for series, lag in draft.series:
        if not isinstance(series, Step):
            times.append([time + lag for time in series.times])
        elif ca.SX(series.moment).is_constant():
            times.append([series.times[1]])
    for control, _ in draft.controls:
        if control.step:
            count = int(model.duration / control.step) + 2  # one past the end, which may move
            times.append((model.start + control.step * np.arange(count)).tolist())
    fixed = np.sort(np.concatenate(times))
    fixed = fixed[fixed >= model.start]
    return np.asarray(fixed[np.diff(fixed, prepend=-np.inf) > 4 * model.resolution])


def find_anchors(draft: Draft) -> Anchors:
    model, choices, end = draft.written, draft.choices, ca.SX(draft.end)
    steps = [ca.SX(s.moment) for s, _ in draft.series if isinstance(s, Step)]
    moving: dict[tuple[float, ...], Symbolic] = {}
    for moment in (moment for moment in (*steps, end) if not moment.is_constant()):
        slopes = ca.evalf(choices.at_values(ca.gradient(moment, choices.vector))).nonzeros()
        # Spelled differently, two may yet be the same time for all decisions.
        time = (choices.value(moment) - model.start) / model.duration
        moving[tuple(np.round([time, *slopes], _DIGITS).tolist())] = moment
    fixed = fixed_times(draft)
    if end.is_constant():
        fixed = fixed[fixed < model.end - 4 * model.resolution]
    others = [m for m in moving.values() if m is not end]
    entries = [(t, ca.SX(t)) for t in fixed.tolist()] + [(choices.value(m), m) for m in others]
    inside = sorted((e for e in entries if model.start <= e[0] < model.end), key=lambda e: e[0])
    inside.append((model.end, end))
    later = [m for t, m in entries if t >= model.end and not m.is_constant()]
    later += [ca.SX(t) for t in fixed[fixed >= model.end][:1].tolist()]
    lengths = [b - a for (_, a), (_, b) in pairwise(inside)]
    gaps = lengths + [m - end for m in later]
    gaps += [model.start - m for t, m in entries if t < model.start]
    walls = [gap for gap in gaps if not gap.is_constant() and _moves(draft, gap)]
    return Anchors(
        np.array([t for t, _ in inside]),
        [moment for _, moment in inside],
        lengths,
        walls + [model.duration * wall for wall in choices.walls.values()],
        tuple(sorted([*map(str, walls), *(text for text, _ in choices.walls)])),
    )


def _moves(draft: Draft, gap: Symbolic) -> bool:
    """A window of fixed length has two ends that move, and a gap that does not."""
    return not ca.gradient(gap, draft.choices.vector).is_zero()


def change_clock(draft: Draft, anchors: Anchors) -> None:
    own, clock = list(draft.series.items()), draft.time
    offset, stretch = ca.SX(0), ca.SX(1)
    shifts = [moment - s for moment, s in zip(anchors.moments, anchors.positions, strict=True)]
    for k, (a, b) in enumerate(pairwise(anchors.positions.tolist())):
        if anchors.moments[k].is_constant() and anchors.moments[k + 1].is_constant():
            continue
        inside = _after(draft, a) - (_after(draft, b) if b < draft.written.end else 0)
        slope = anchors.lengths[k] / (b - a) - 1
        offset += inside * (shifts[k] + (clock - a) * slope)
        stretch += inside * slope
    old, new = [clock], [clock + offset]
    for (series, lag), symbol in own:
        if not isinstance(series, Step) and any((slopes := _slopes(series)).values):
            old.append(symbol)
            new.append(symbol + offset * draft.series.setdefault((slopes, lag), ca.SX.sym("s")))
    draft.substitute(old, new)
    for rows, means in ((draft.dynamics, draft.mean_dynamics), (draft.running, draft.mean_running)):
        rows[:] = [row if k in means else row * stretch for k, row in enumerate(rows)]


def _after(draft: Draft, position: float) -> Symbolic:
    """1 from an anchor on: the step that is there already, or else a new one."""
    for (series, _), symbol in draft.series.items():
        if isinstance(series, Step) and series.times[1] == position > draft.written.start:
            return symbol
    return draft.switches.after(position)


def _slopes(series: Series) -> Series:
    times, values = np.array(series.times), np.array(series.values)
    wide = np.flatnonzero(np.diff(times) > 0)
    slopes = np.diff(values)[wide] / np.diff(times)[wide]
    rows = np.column_stack([times[wide], times[wide + 1]]).ravel()
    return Series(f"{series.name}'", tuple(rows.tolist()), tuple(np.repeat(slopes, 2).tolist()))
