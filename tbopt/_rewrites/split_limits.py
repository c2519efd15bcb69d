"""A path constraint on the larger of two values, as one constraint on each.

    c·max(a, b) + r ≤ 0   is   c·a + r ≤ 0  and  c·b + r ≤ 0,        for a c ≥ 0 of time alone.

The multiplier as written is the sum of the two. Slacks would do too, but they make a limit on the
states look like one on controls, and its contacts are then found far more slowly.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from tbopt._common.arrays import united
from tbopt._hamiltonian.candidate import Candidate
from tbopt._model.batch import Symbolic
from tbopt._model.compiled import Model
from tbopt._model.kinks import find_kinks
from tbopt._model.sides import Way, piece, ways_of
from tbopt._rewrites.rewrite import Rewrite, changed

Piece = tuple[int, Way]  # a path constraint, and the sides that are taken in it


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


def _ways(model: Model, path: int) -> list[Way]:
    """Without the pieces that are constant and met."""
    whole = _row(model, path)
    ways = [] if model.paths[path].equality else ways_of(model, whole)
    rows = (piece(model, whole, way) for way in ways)
    met = (row.is_constant() and float(row) <= 0 for row in rows)
    return [way for way, idle in zip(ways, met, strict=True) if not idle] or [()]


def _core(pieces: Sequence[Piece], model: Model) -> Model:
    rows = [piece(model, _row(model, k), way) for k, way in pieces]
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
        tuple(united(span for k in np.flatnonzero(own) for span in answer.contacts[k]))
        for own in sums.T
    )
    return replace(answer, extremal=replace(answer.extremal, prices=prices), contacts=contacts)
