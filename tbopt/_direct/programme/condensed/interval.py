"""The collocation equations of one interval, solved for its own states.

    0 = L v + c + B F(q),        q = A v + b,        outputs = C F(q),

as in `transcription`, but for the interval's rows alone. Here v = [ own | given ]: its states and
hubs, then what it reads of the controls and of earlier states. With the Jacobian [ P | R ] of the
equations, everything needed is a solve with P or Pᵀ. Its sparse factors are the dearest part, so
they are kept from one iterate to the next for as long as they serve.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._common.caching import cached_property
from tbopt._direct.programme.condensed.kernels import SparseKernel
from tbopt._model.blocks import DIAGONAL_PIVOTS, Sparse

_STALE = 0.1  # of the unknowns' sizes: factors from further away are computed again
_CONTRACTION = 0.3  # old factors that shrink an error by less cost more than new ones
_EXACT = 1e-14  # the relative error left in a solve
_NOISE = 1e-10  # a step this small that no longer shrinks is rounding
_STEPS, _ASTRAY = 40, 1e3  # Newton's method is given up after more steps, or at a longer one
_FEW_COLUMNS = 4  # with more right-hand sides, new factors are cheaper than iterating


class Unsolved(ArithmeticError):
    """The equations have no solution nearby, so the step that led here was too long."""


@dataclass(frozen=True, eq=False)
class Equations:
    kernel: SparseKernel
    hubs: Indices  # among the own unknowns
    inputs: Sparse  # A
    input_offset: Array  # b, as (nodes, len(q))
    slopes: Sparse  # L
    slope_offset: Array  # c
    mixing: Sparse  # B
    outputs: Sparse  # C

    def points(self, own: Array, given: Array) -> Array:
        moved = self.inputs @ np.concatenate([own, given])
        return np.asarray(self.input_offset + moved.reshape(self.input_offset.shape))

    def residual(self, own: Array, given: Array) -> Array:
        values = self.kernel.values(self.points(own, given)).ravel()
        linear = self.slopes @ np.concatenate([own, given]) + self.slope_offset
        return np.asarray(linear + self.mixing @ values)

    @cached_property
    def transposed(self) -> tuple[Sparse, Sparse, Sparse, Sparse]:
        """Aᵀ, Lᵀ, Bᵀ and Cᵀ. SciPy takes longer to make one than to multiply by it."""
        return self.inputs.T, self.slopes.T, self.mixing.T, self.outputs.T


class Linearised:
    """An interval's derivatives at one point. Products with them need no matrix but F'."""

    def __init__(self, equations: Equations, own: Array, given: Array) -> None:
        self._equations, self._size = equations, len(own)
        self.at, self.points = np.concatenate([own, given]), equations.points(own, given)
        self._blocks = equations.kernel.jacobian(self.points)
        self._transposed = self._blocks.T

    def own_block(self) -> Sparse:
        """P."""
        e = self._equations
        return (e.slopes + e.mixing @ self._blocks @ e.inputs).tocsc()[:, : self._size]

    def pushed(self, changes: Array) -> Array:
        """[ P | R ] · changes."""
        e = self._equations
        return np.asarray(e.slopes @ changes + e.mixing @ (self._blocks @ (e.inputs @ changes)))

    def prices(self, multipliers: Array, weights: Array) -> Array:
        """Of F, in the sum of the equations and the outputs with these factors."""
        *_, mixing, outputs = self._equations.transposed
        return np.asarray(mixing @ multipliers + outputs @ weights)

    def pulled(self, multipliers: Array, weights: Array) -> Array:
        """The gradient of that sum."""
        inputs, slopes, *_ = self._equations.transposed
        through = self._transposed @ self.prices(multipliers, weights)
        return np.asarray(slopes @ multipliers + inputs @ through)


class Interval:
    linear: Linearised  # at the latest iterate

    def __init__(self, equations: Equations) -> None:
        self.equations, self.size = equations, len(equations.slope_offset)
        self._factored: Linearised | None = None
        self._latest: Array = np.empty(0)  # the last exact multipliers, from which to seek the next

    def _factorise(self, linear: Linearised) -> None:
        from scipy.sparse.linalg import splu

        if linear is self._factored:
            return
        try:
            self._factors = splu(linear.own_block(), "NATURAL", **DIAGONAL_PIVOTS)
        except RuntimeError:  # singular
            raise Unsolved from None
        self._factored = linear

    def solved(self, own: Array, given: Array) -> Array:
        """The own unknowns, by Newton's method from a guess at them."""
        last, fresh = np.inf, self._factored is None
        for _ in range(_STEPS):
            if fresh:
                self._factorise(Linearised(self.equations, own, given))
            step = self._factors.solve(self.equations.residual(own, given))
            step[self.equations.hubs] = 0
            size = float(np.abs(step / np.maximum(np.abs(own), 1)).max(initial=0))
            if _settled(size, last):
                return np.asarray(own - step)
            if fresh and not size < _ASTRAY:
                break
            taken, fresh = fresh or size < last, not size < _CONTRACTION * last
            if taken:
                own, last = own - step, size
        self._factored = None
        raise Unsolved

    def linearise(self, own: Array, given: Array) -> None:
        self.linear = Linearised(self.equations, own, given)
        if not self._factored or has_moved(self.linear.at, self._factored.at, _STALE):
            self._factorise(self.linear)

    def response(self, given: Array) -> Array:
        """The changes in [ own | given ] for columns of the latter, as exact as the factors."""
        changes = np.zeros((len(self.linear.at), given.shape[1]))
        changes[self.size :] = given
        changes[: self.size] = -self._factors.solve(self.linear.pushed(changes))
        return changes

    def multipliers(self, weights: Array, later: Array, exact: bool) -> Array:
        """Those that cancel the gradient in the own unknowns of the outputs, and of `later` terms.

        They are right to rounding if `exact`, or else as exact as the factors.
        """
        found, last, few = np.zeros_like(later), np.inf, later.shape[1] <= _FEW_COLUMNS
        if exact and not few:
            self._factorise(self.linear)
        elif exact and self._factored is not self.linear and self._latest.shape == later.shape:
            found = np.nan_to_num(self._latest, posinf=0, neginf=0)
        self._latest = found if exact and few else self._latest
        while True:
            step = self._factors.solve(later + self.linear.pulled(found, weights)[: self.size], "T")
            found -= step
            if not exact or self._factored is self.linear:
                return found
            scale = np.abs(found).max(axis=0, initial=np.finfo(float).tiny)
            size = float((np.abs(step) / scale).max(initial=0))
            if _settled(size, last):
                return found
            if not size < _CONTRACTION * last:
                self._factorise(self.linear)
            last = size


def has_moved(now: Array, then: Array, share: float) -> bool:
    return bool((np.abs(now - then) > share * np.maximum(np.abs(then), 1)).any())


def _settled(size: float, last: float) -> bool:
    """Whether the step after one of this `size` would be rounding, or this one already is."""
    shrink = size / last if last < np.inf else 1.0
    return size * shrink < _EXACT or (last < _NOISE and shrink > _CONTRACTION and size < _NOISE)
