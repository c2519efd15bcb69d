"""Locate what happens between two neighbouring places z = (y, p) of a branch.

    fold            det J changes sign, and p turns back
    branch point    det J changes sign, and p goes on: another branch crosses, as at R0 = 1
    Hopf            the rightmost roots, a complex pair, cross the imaginary axis

Each is a root of a function along the branch, which Brent's method finds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from tbopt._common.arrays import Array
from tbopt._steady.equilibria.curve import Curve
from tbopt._steady.equilibria.following import Node
from tbopt._steady.equilibria.stability import Stability, stability

FOLD, BRANCH_POINT, HOPF, CHANGE = "fold", "branch point", "Hopf", "change of stability"
_LOCATED = 1e-10  # of the step
_TOGETHER = 1e-3  # of the step: two events this near are one, as rounding blurs a double root
_CROWDED = 0.01  # in the weights of the curve: a tenth of a full step
_REAL = 1e-6  # of the roots at the two places: a smaller frequency is a double root's rounding


@dataclass(frozen=True)
class Station:
    """A place on a branch, with what is known there."""

    place: Array
    stability: Stability
    event: str = ""
    decisive: bool = False  # whether the event changes the stability


def stations(curve: Curve, nodes: list[Node]) -> list[Station]:
    """The nodes in order, with the bifurcations between them."""
    found = [Station(node.place, _stability(curve, node.place)) for node in nodes]
    kept = [i for i in range(len(nodes)) if not _is_crowded(curve, found, i)]
    nodes, found = [nodes[i] for i in kept], [found[i] for i in kept]
    signs = [_determinant(curve, node.place)[0] for node in nodes]
    result = found[:1]
    for i in range(1, len(nodes)):
        events = _between(
            curve, nodes[i - 1 : i + 1], found[i - 1 : i + 1], signs[i - 1] * signs[i] < 0
        )
        result += [*events, found[i]]
    return result


def _is_crowded(curve: Curve, found: list[Station], i: int) -> bool:
    """Steps shrink where a branch ends on another, and the last few are too near it to judge."""
    place = found[i].place
    gap = min(np.linalg.norm((found[end].place - place) / curve.weights(place)) for end in (0, -1))
    return bool(0 < i < len(found) - 1 and found[i].stability.stable is None and gap < _CROWDED)


def _between(curve: Curve, nodes: list[Node], ends: list[Station], singular: bool) -> list[Station]:
    first, last = (node.place for node in nodes)
    weights, roots = curve.weights(first), [end.stability.root for end in ends]
    chord = (last - first) / weights
    still, events = int(np.abs(chord).argmax()), {}

    @cache
    def at(share: float) -> Array:
        guess = last if share == 1 else first + share * (last - first)
        found = curve.corrected(guess, still)
        return guess if found is None else found  # as it may be at a kink, or where branches cross

    if singular:
        size = _determinant(curve, first)[1]

        def determinant(share: float) -> float:
            sign, logarithm = _determinant(curve, at(share))
            return float(sign * np.exp(logarithm - size))

        turns = nodes[0].direction[-1] * nodes[1].direction[-1] < 0
        events[_root(determinant)] = FOLD if turns else BRANCH_POINT
    decisive = [share for share in events if _is_crossing(curve, at, share)]
    if roots[0].real * roots[1].real < 0 and not decisive:
        share = _root(lambda share: _stability(curve, at(share)).root.real)
        swings = abs(_stability(curve, at(share)).root.imag) > _REAL * np.abs(roots).max()
        events[share], decisive = HOPF if swings else CHANGE, [share]
    return [
        Station(
            at(share), Stability(None, _stability(curve, at(share)).root), event, share in decisive
        )
        for share, event in sorted(events.items())
    ]


def _is_crossing(curve: Curve, at: Callable[[float], Array], share: float) -> bool:
    """Whether the stability differs just before and just after. On a kink, look further off."""
    for gap in (_TOGETHER, 1.0):
        before, after = (at(float(np.clip(share + side * gap, 0, 1))) for side in (-1, 1))
        product = _stability(curve, before).root.real * _stability(curve, after).root.real
        if np.isfinite(product):
            break
    return product <= 0


def _root(function: Callable[[float], float]) -> float:
    from scipy.optimize import brentq

    # Where the function is undefined, as the rightmost root is on a kink, the event is there.
    return float(brentq(lambda x: np.nan_to_num(function(x)), 0, 1, xtol=_LOCATED, disp=False))


def _stability(curve: Curve, place: Array) -> Stability:
    return stability(curve.balance_at(place[-1]), place[:-1])


def _determinant(curve: Curve, place: Array) -> tuple[float, float]:
    """Its sign, and the logarithm of its size."""
    balance = curve.balance_at(place[-1])
    sign, logarithm = np.linalg.slogdet(balance.square(balance(place[None, :-1]))[0])
    return float(sign), float(logarithm)
