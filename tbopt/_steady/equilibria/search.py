"""Look for every equilibrium, face by face.

A face is a set of positive states that the flow keeps, such as the healthy ones or those with one
strain. The search covers the whole space and the face that each single state spreads to. Each
equilibrium found adds the faces that a further state would invade. Points are (points, unknowns).
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._steady.equilibria.balance import Balance
from tbopt._steady.equilibria.newton import BALANCED, approached, solved
from tbopt._steady.equilibria.stability import is_singular

MOST_FACES = 64  # k towns that never meet have 2^k
_DECADES = (-6.0, 1.0)  # of a start, about the initial population
_OWN_DECADES = 2.0  # every other start lies this near each state's own initial value
_STARTS = 96  # on each face
_FEWEST_STARTS = 12
_ENTRIES = 100_000  # of one face's Jacobians: a large model gets fewer starts
_PROBES = 8  # points at which the flows into and out of a face are read
_NEAR = 1e-3  # of the population: a triple root is found only to the cube root of rounding
_ALONG = np.array([[0.1], [0.37], [0.8]])  # shares of a line, too uneven to hit isolated points
_CONTINUUM = 3  # this many distinct singular points are no coincidence


@dataclass(frozen=True)
class Found:
    points: Array
    isolated: Mask  # a continuum is given by one of its points
    starts: int
    faces: int
    exhausted: bool  # whether every face that came up was searched


def search(balance: Balance) -> Found:
    generator, n = np.random.default_rng(0), balance.states
    each = int(np.clip(_ENTRIES // n**2, _FEWEST_STARTS, _STARTS))
    anchors = _anchors(balance)
    seeds = [np.ones(n, dtype=bool), *(anchors[:, :n] != 0), *np.eye(n, dtype=bool)]
    points, starts = _distinct(balance, solved(balance, anchors)), len(anchors)
    searched: set[bytes] = set()
    exhausted = True
    while seeds:
        face = _spread(balance, seeds.pop(0), generator)
        if face.tobytes() in searched:
            continue
        if len(searched) == MOST_FACES:
            exhausted = False
            break
        searched.add(face.tobytes())
        scattered = _scattered(balance, face, each, generator)
        ends = solved(balance, np.vstack([scattered, approached(balance, scattered)]))
        known = {row.tobytes() for row in points[:, :n] != 0}
        points, starts = _distinct(balance, np.vstack([points, ends])), starts + each
        for support in np.unique(points[:, :n] != 0, axis=0):
            if support.tobytes() not in known:
                seeds += [support, *(support | np.eye(n, dtype=bool)[~support])]
    return Found(*_without_continuum(balance, points, anchors[0]), starts, len(searched), exhausted)


def same(balance: Balance, point: Array, others: Array) -> Mask:
    """Two equilibria are one if they are near and the point halfway is an equilibrium too."""
    reach = _NEAR * np.maximum(np.abs(point), balance.population)
    near = np.asarray((np.abs(others - point) <= reach).all(axis=1))
    if near.any():
        with np.errstate(all="ignore"):
            near[near] = balance((others[near] + point) / 2).imbalance < 4 * BALANCED
    return near


def _anchors(balance: Balance) -> Array:
    """The file's disease-free state if it has one, the initial state, and the empty one."""
    section, states = balance.model.spec.reproduction, [balance.initial[balance.kept]]
    if section:
        states.insert(0, np.array([section.disease_free.get(name, 0.0) for name in balance.names]))
    return np.pad([*states, 0 * states[0]], ((0, 0), (0, int(balance.shares))))


def _scattered(balance: Balance, face: Mask, count: int, generator: np.random.Generator) -> Array:
    shape, own = (count, balance.states), np.abs(balance.initial[balance.kept])
    states = balance.population * 10 ** generator.uniform(*_DECADES, shape)
    near = own * 10 ** generator.uniform(-_OWN_DECADES, _OWN_DECADES, shape)
    states[::2] = np.where(own > 0, near, states)[::2]
    states *= face * np.where(balance.signed[: balance.states], generator.choice([-1, 1], shape), 1)
    if balance.shares and face.any():
        states /= states.sum(axis=1, keepdims=True)
    return np.pad(states, ((0, 0), (0, int(balance.shares))))


def _spread(balance: Balance, seed: Mask, generator: np.random.Generator) -> Mask:
    """The states that `seed` fills, less those that then only empty."""
    face, n = seed | balance.signed[: balance.states], balance.states
    for filling in (True, False):
        for _ in range(n):
            with np.errstate(all="ignore"):
                flows = balance(_scattered(balance, face, _PROBES, generator))
            gains, loses = ((side[:, :n] > 0).any(axis=0) for side in (flows.gain, flows.loss))
            # A share can last without a gain, if the population shrinks as fast.
            lasting = gains | ~loses | balance.shares | balance.signed[:n]
            face, before = (face | gains if filling else face & lasting), face
            if (face == before).all():
                break
    return face


def _distinct(balance: Balance, points: Array) -> Array:
    """One of each, and of equal ones that with the most zeros."""
    points, kept = points[np.isfinite(points).all(axis=1)], []
    points = points[np.argsort(np.count_nonzero(points, axis=1), kind="stable")]
    while len(points):
        kept.append(points[0])
        points = points[1:][~same(balance, points[0], points[1:])]
    return np.reshape(kept, (-1, points.shape[1]))


def _nearest(points: Array, target: Array) -> Array:
    return np.asarray(points[np.abs(points - target).sum(axis=1).argmin()])


def _joined(balance: Balance, first: Array, second: Array) -> bool:
    """Whether the line between two equilibria consists of equilibria."""
    with np.errstate(all="ignore"):
        return bool((balance(first + _ALONG * (second - first)).imbalance < 4 * BALANCED).all())


def _without_continuum(balance: Balance, points: Array, anchor: Array) -> tuple[Array, Mask]:
    """Of a continuum, keep the point that is nearest to the file's own state."""
    singular = np.array([is_singular(balance, point) for point in points], dtype=bool)
    if singular.sum() < _CONTINUUM:
        return points, np.ones(len(points), dtype=bool)
    loose, chosen = points[singular], []
    # Where a kink ends a continuum, the slopes of its other side may be regular.
    singular[~singular] = [_joined(balance, p, _nearest(loose, p)) for p in points[~singular]]
    while len(loose):
        widest = loose[np.count_nonzero(loose, axis=1).argmax()] != 0
        within = ~loose[:, ~widest].any(axis=1)
        chosen.append(_nearest(loose[within], anchor))
        inner = _nearest(loose[within & loose[:, widest].all(axis=1)], anchor)
        if not _joined(balance, chosen[-1], inner):  # that one lies on a continuum of its own
            chosen.append(inner)
        loose = loose[~within]
    points = np.vstack([points[~singular], chosen])
    return points, np.arange(len(points)) < np.count_nonzero(~singular)
