"""The outputs of the programme as functions of its free unknowns w alone, with their derivatives.

    outputs = [ cost | paths | totals ],        v = [ states | w ]

No interval reads a later one. So the states follow from w interval by interval, and the outputs'
gradients from the multipliers of the collocation equations, interval by interval backward. With
S = dq/dw from one more pass forward, the Hessian of a weighted sum of the outputs is Σ Sᵀ H̃ S.

Intervals meet only in the *shared* unknowns: the states that a later one reads, then w. Nothing
larger than (shared unknowns, outputs or w) is held.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._direct.programme.condensed.interval import Interval, has_moved
from tbopt._direct.programme.condensed.low_rank import factored
from tbopt._model.blocks import Sparse

_REACH = 0.1  # of the unknowns' and the multipliers' sizes: how far a Hessian is carried
_ALIGNED = 0.01  # a smaller cosine would make the update of rank one unstable
_SHORTEST = 1e-9  # over a shorter step, the change in the gradient is mostly rounding


@dataclass(frozen=True, eq=False)
class Link:
    """An interval, and where its unknowns and outputs lie in the whole."""

    interval: Interval
    states: slice  # of v
    places: Indices  # of those states among its own unknowns
    given: Indices  # of v
    outputs: Indices

    def own(self, v: Array) -> Array:
        own = np.zeros(self.interval.size)
        own[self.places] = v[self.states]
        return own


@dataclass(frozen=True, eq=False)
class _Curvature:
    """The part of the Hessian that acts through the states, and where it was computed."""

    matrix: Array
    at: Array
    weights: Array

    def serves(self, at: Array, weights: Array) -> bool:
        drift = np.abs(weights - self.weights).max()
        return bool(drift <= _REACH * np.abs(weights).max()) and not has_moved(at, self.at, _REACH)

    def learn(self, step: Array, rise: Array) -> None:
        """The symmetric update of rank one, by which `step` gives this `rise` in the gradient."""
        missed = rise - self.matrix @ step
        aligned = abs(missed @ step) > _ALIGNED * np.linalg.norm(missed) * np.linalg.norm(step)
        if aligned and _SHORTEST < np.abs(step).max() < _REACH:
            self.matrix[:] += np.outer(missed, missed) / (missed @ step)


class Chain:
    """Its methods raise `Unsolved` where the states cannot be found."""

    def __init__(self, links: Sequence[Link], width: int, outputs: int) -> None:
        self.links, self.outputs = links, outputs
        self.eliminated = links[-1].states.stop
        self.free = width - self.eliminated
        read = np.concatenate([np.arange(self.eliminated, width), *(link.given for link in links)])
        self._shared = np.unique(read)
        self._rows = [self._shared.searchsorted(link.given) for link in links]
        self.restart(np.zeros(width))

    def restart(self, guess: Array) -> None:
        """Look for the states near those of this v."""
        self._guess = guess
        self._solved: Array | None = None
        self._linearised: Array | None = None
        self._slopes: Array | None = None
        self._earlier: tuple[Array, Array] | None = None  # w and the slopes, one iterate ago
        self._curvature: _Curvature | None = None

    def variables(self, w: Array) -> Array:
        """v."""
        if self._solved is None or not np.array_equal(w, self._solved[self.eliminated :]):
            v = np.concatenate([self._guess[: self.eliminated], w])
            for link in self.links:
                v[link.states] = link.interval.solved(link.own(v), v[link.given])[link.places]
            self._solved = v
        return self._solved

    def values(self, w: Array) -> Array:
        v, total = self.variables(w), np.zeros(self.outputs)
        for link in self.links:
            equations = link.interval.equations
            values = equations.kernel.values(equations.points(link.own(v), v[link.given]))
            total[link.outputs] += equations.outputs @ values.ravel()
        return total

    def _linearise(self, w: Array) -> Array:
        v = self.variables(w)
        if v is not self._linearised:
            for link in self.links:
                link.interval.linearise(link.own(v), v[link.given])
            self._guess, self._linearised, self._slopes = v, v, None
        return v

    def slopes(self, w: Array) -> Array:
        """(w, outputs)."""
        self._linearise(w)
        if self._slopes is None:
            self._slopes = self._backward(None, exact=True)[0]
        return self._slopes

    def multipliers(self, w: Array, weights: Array) -> Array:
        """Of the collocation equations, for these `weights` of the outputs."""
        self._linearise(w)
        found = zip(self.links, self._backward(weights, exact=True)[1], strict=True)
        return np.concatenate([own[link.places] for link, own in found])

    def hessian(self, w: Array, weights: Array) -> Array:
        """What the controls add by themselves is exact. The rest is carried while it serves."""
        v, multipliers = self._linearise(w), self._backward(weights, exact=False)[1]
        direct, blocks = np.zeros((self.free, self.free)), []
        for link, own in zip(self.links, multipliers, strict=True):
            equations, points = link.interval.equations, link.interval.linear.points
            prices = link.interval.linear.prices(own, weights[link.outputs])
            blocks.append(equations.kernel.hessian(points, prices.reshape(len(points), -1)))
            columns = link.given[link.given >= self.eliminated] - self.eliminated
            moves = equations.inputs[:, equations.inputs.shape[1] - len(columns) :].toarray()
            direct[np.ix_(columns, columns)] += moves.T @ (blocks[-1] @ moves)
        costates = [own[link.places] for link, own in zip(self.links, multipliers, strict=True)]
        prices = np.concatenate([weights, *costates])
        if not (self._curvature and self._curvature.serves(v, prices)):
            self._curvature = _Curvature(self._forward(blocks) - direct, v, prices)
        elif self._earlier:
            step, rise = w - self._earlier[0], (self.slopes(w) - self._earlier[1]) @ weights
            self._curvature.learn(step, rise - direct @ step)
        self._earlier = w, self.slopes(w)
        return direct + self._curvature.matrix

    def _passed(self, link: Link) -> tuple[slice, Indices]:
        """The shared unknowns that are an interval's own, and where they are among those."""
        rows = slice(*self._shared.searchsorted([link.states.start, link.states.stop]))
        return rows, link.places[self._shared[rows] - link.states.start]

    def _backward(self, weights: Array | None, exact: bool) -> tuple[Array, list[Array]]:
        """The gradients of all outputs; or of their weighted sum, with its multipliers."""
        sums = np.eye(self.outputs) if weights is None else weights[:, None]
        shared, multipliers = np.zeros((len(self._shared), sums.shape[1])), []
        for link, given in zip(self.links[::-1], self._rows[::-1], strict=True):
            interval, (rows, places) = link.interval, self._passed(link)
            # An earlier output does not feel this interval.
            live = np.flatnonzero(sums[link.outputs].any(axis=0) | shared[rows].any(axis=0))
            own, later = sums[np.ix_(link.outputs, live)], np.zeros((interval.size, len(live)))
            later[places] = shared[rows, live]
            found = interval.multipliers(own, later, exact) if len(live) else later
            shared[np.ix_(given, live)] += interval.linear.pulled(found, own)[interval.size :]
            multipliers.append(found.sum(axis=1))
        return shared[len(shared) - self.free :], multipliers[::-1]

    def _forward(self, blocks: Sequence[Sparse]) -> Array:
        """Σ Sᵀ H̃ S."""
        shared, total = np.zeros((len(self._shared), self.free)), np.zeros((self.free, self.free))
        shared[len(shared) - self.free :] = np.eye(self.free)
        for link, given, block in zip(self.links, self._rows, blocks, strict=True):
            live = np.flatnonzero(shared[given].any(axis=0))  # a later control has no effect here
            basis, mix = factored(shared[np.ix_(given, live)])
            changes, (rows, places) = link.interval.response(basis), self._passed(link)
            moves = link.interval.equations.inputs @ changes
            shared[rows, live] = changes[places] @ mix
            total[np.ix_(live, live)] += mix.T @ (moves.T @ (block @ moves)) @ mix
        return total
