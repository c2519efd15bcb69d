"""A path constraint on the larger of two values, as one constraint on each.

    c·max(a, b) + r ≤ 0   is   c·a + r ≤ 0  and  c·b + r ≤ 0,        for a constant c > 0.

The multiplier as written is the sum of the two. Slacks would do too, but they make a limit on the
states look like one on controls, and its contacts are then found far more slowly.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import casadi as ca
import numpy as np

from tbopt._hamiltonian.candidate import Candidate, Spans
from tbopt._model.batch import Pointwise, Symbolic
from tbopt._model.compiled import Model
from tbopt._model.kinks import Kink, find_kinks, kinks_of, replayed
from tbopt._rewrites.rewrite import Rewrite, changed

Side = tuple[int, int]  # a kink's place in its row, and which of its two values is taken
Piece = tuple[int, tuple[Side, ...]]  # a path constraint, and the sides taken one after another


def with_split_limits(model: Model) -> Rewrite:
    if not model.derived(find_kinks):
        return Rewrite(model)
    found = [_ways(model, k) for k in range(len(model.paths))]
    # The user's constraints keep their places.
    pieces = [(k, ways[0]) for k, ways in enumerate(found)]
    pieces += [(k, way) for k, ways in enumerate(found) for way in ways[1:]]
    if not any(way for _, way in pieces):
        return Rewrite(model)
    again, owners = partial(_core, pieces), [k for k, _ in pieces]
    return Rewrite(again(model), restored=partial(_restored, owners), again=again)


def _row(model: Model, path: int) -> Symbolic:
    return model.stacked[model.path_rows.start + path]


def _taken(model: Model, row: Symbolic, side: Side) -> Symbolic:
    def chosen(index: int, kink: Kink) -> Symbolic:
        return kink.sign * (kink.first, kink.second)[side[1]] if index == side[0] else kink.node

    return replayed(model, Pointwise([model.point], row), chosen)


def _outer_kink(model: Model, row: Symbolic, count: int) -> int | None:
    """One of the row's `count` kinks whose rise always raises it alike."""
    nudges = ca.SX.sym("nudge", count)
    nudged = replayed(
        model, Pointwise([model.point], row), lambda k, kink: kink.node + kink.sign * nudges[k]
    )
    slopes = ca.vertsplit(ca.gradient(nudged, nudges))
    return next((k for k, s in enumerate(slopes) if s.is_constant() and float(s) > 0), None)


def _ways(model: Model, path: int) -> list[tuple[Side, ...]]:
    """The sides that make each piece of a constraint. One that stays whole takes none."""
    whole = _row(model, path)
    count = len(kinks_of(model, Pointwise([model.point], whole)))
    if model.paths[path].equality or not count:
        return [()]
    ways, waiting = list[tuple[Side, ...]](), [(whole, tuple[Side, ...]())]
    while waiting:
        row, way = waiting.pop()
        if ca.depends_on(row, model.point[: model.nz]):
            outer = _outer_kink(model, row, count)
            sides = [] if outer is None else [(outer, 1), (outer, 0)]
            waiting += [(_taken(model, row, side), (*way, side)) for side in sides]
            ways += [] if sides else [way]
        elif not (row.is_constant() and float(row) <= 0):
            return [()]  # no control could mend it, which the constraint as written will show
        if len(ways) > 2 * count:  # each term of a sum doubles them
            return [()]
    return ways or [()]


def _core(pieces: Sequence[Piece], model: Model) -> Model:
    rows = [reduce(partial(_taken, model), way, _row(model, k)) for k, way in pieces]
    return changed(
        model,
        paths=tuple(model.paths[k] for k, _ in pieces),
        stacked=ca.vertcat(model.stacked[: model.path_rows.start], *rows),
    )


def _restored(owners: Sequence[int], answer: Candidate) -> Candidate:
    prices, sums = answer.extremal.prices, np.eye(max(owners) + 1)[owners]
    prices = replace(
        prices,
        density=replace(prices.density, coefficients=prices.density.coefficients @ sums),
        atom_masses=prices.atom_masses.reshape(-1, len(owners)) @ sums,
    )
    contacts = tuple(
        _united([span for k in np.flatnonzero(own) for span in answer.contacts[k]])
        for own in sums.T
    )
    return replace(answer, extremal=replace(answer.extremal, prices=prices), contacts=contacts)


def _united(spans: list[tuple[float, float]]) -> Spans:
    united: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if united and start <= united[-1][1]:
            united[-1] = united[-1][0], max(end, united[-1][1])
        else:
            united.append((start, end))
    return tuple(united)
