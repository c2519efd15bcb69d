"""What it costs, to first order, to move controls from where they rest.

A move takes one control off its bound, at the margin ±∂K/∂u. Where a limit g on the controls alone
is filled, one control can only take up what another gives up. Such a trade has the margin

    (∂K/∂u) / (∂g/∂u) - (∂K/∂v) / (∂g/∂v),

in which the limit's multiplier cancels. So it is smooth in time, though that multiplier is not.
An inequality's slack can take too, and the multiplier is then the first term. Where limits share
controls, more may have to move together, along a circuit (see `overlaps`).

A margin is the sum of two legs, (times, legs), which are NaN where they are blocked. In order they
are: a 0; each control's step off its bound; and for each limit what its controls take, what its
slack takes, and what its controls give; last, the whole margin of each circuit. A move is the pair
of its legs' columns.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._hamiltonian.gaps import bound_sides
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian, path_prices
from tbopt._hamiltonian.overlaps import overlaps, own_limits
from tbopt._hamiltonian.repricing import filled, path_slopes, repriced
from tbopt._model.compiled import Model

_ROUNDING = 1e-12  # of the terms of a sum


def legs_at(model: Model, context: Array) -> Array:
    """The `context` is that of `minimiser`."""
    controls, point = context[:, model.control_columns], context[:, : model.point.numel()]
    context, sides = repriced(model, context), bound_sides(model, controls)
    slopes = np.nan_to_num(control_hamiltonian(model).derivatives(controls, context)[1])
    alone, trades = sides != 0, list[Array]()
    if len(own_limits(model)):
        pushes = path_slopes(model, point) * filled(model, point)[:, :, None]
        for k, own in _limits(model).items():
            push, price = pushes[:, k, own], path_prices(model, context)[:, k]
            alone[:, own] &= push == 0
            rates, ways = slopes[:, own] / np.where(push != 0, push, np.nan), sides[:, own] * push
            trades += [
                np.where(ways >= 0, rates, np.nan),
                price + (np.nan if model.paths[k].equality else 0.0),
                np.where(ways <= 0, -rates, np.nan),
            ]
        alone[:, overlaps(model).controls] = False
        trades += _circuit_margins(model, slopes, path_prices(model, context), pushes, sides)
    return np.column_stack([np.zeros(len(sides)), np.where(alone, slopes * sides, np.nan), *trades])


def _circuit_margins(
    model: Model, slopes: Array, prices: Array, pushes: Array, sides: Array
) -> Iterator[Array]:
    """Of each circuit, where the bounds and limits leave it open in just one sense."""
    limits = overlaps(model).limits
    equalities = np.array([model.paths[k].equality for k in limits], dtype=bool)
    bare = slopes - np.einsum("tk,tku->tu", prices[:, limits], pushes[:, limits])
    for circuit in overlaps(model).circuits:
        own, direction = circuit.controls, circuit.direction(pushes)
        terms = pushes[:, limits[:, None], own] * direction[:, None]
        fills = terms.sum(axis=2)
        fills *= np.abs(fills) > _ROUNDING * np.abs(terms).sum(axis=2)
        strains = np.column_stack([-sides[:, own] * direction, fills, -fills[:, equalities]])
        sense = (strains <= 0).all(axis=1) * 1.0 - (strains >= 0).all(axis=1)
        yield np.where(sense != 0, sense * (bare[:, own] * direction).sum(axis=1), np.nan)


def open_moves(model: Model, legs: Array) -> tuple[Indices, Indices]:
    """The stretch and the legs of each move that is open throughout it.

    `legs` are (stretches, legs, points). A trade whose reverse is open too runs along an interior
    arc, where there is no margin.
    """
    moves, reverse = model.derived(_moves)
    is_open = np.asarray(np.isfinite(legs.sum(axis=2))[:, moves].all(axis=2))
    stretches, which = np.nonzero(is_open & ~(is_open[:, reverse] & (reverse >= 0)))
    return stretches, moves[which]


def _moves(model: Model) -> tuple[Indices, Indices]:
    """Those of the unstepped controls, (moves, 2), and the index of each one's reverse or -1."""
    mobile = model.free & ~model.stepped & ~model.slacks
    reverses: dict[tuple[int, int], tuple[int, int] | None]
    reverses, takes = {(0, 1 + j): None for j in np.flatnonzero(mobile).tolist()}, 1 + model.nu
    for own in _limits(model).values():
        gives = takes + len(own) + 1
        reverses |= {(gives - 1, gives + j): None for j in np.flatnonzero(mobile[own]).tolist()}
        for i, j in permutations(range(len(own)), 2):
            if mobile[own[i]] or mobile[own[j]]:
                reverses[takes + i, gives + j] = takes + j, gives + i
        takes = gives + len(own)
    for column, circuit in enumerate(overlaps(model).circuits, takes):
        if mobile[circuit.controls].any():
            reverses[0, column] = None
    index = {move: n for n, move in enumerate(reverses)}
    return np.array(list(index)), np.array([index[r] if r else -1 for r in reverses.values()])


def _limits(model: Model) -> dict[int, Indices]:
    """The controls that move each limit that shares none of them with another."""
    lone = np.setdiff1d(own_limits(model), overlaps(model).limits).tolist()
    return {k: np.flatnonzero(involvement(model).movers[k]) for k in lone}
