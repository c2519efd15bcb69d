"""Whether small departures from an equilibrium die out, by the rightmost characteristic root.

Each conserved total has a root at 0, and so has the size of a population that is given in shares.
Those are left out: a departure keeps the totals.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._steady.equilibria.balance import Balance
from tbopt._steady.linear import DelaySystem

_SINGULAR = 1e7  # a condition number: a double root is found only to the root of rounding
_NEUTRAL = 1e-7  # of a root's modulus, for the same reason
_CLEARLY = 1e-5  # of the fastest rate: no root that is 0 but for such errors is this large
_SIDES = 64  # of the kinks that meet at one point; beyond this it is not judged


@dataclass(frozen=True)
class Stability:
    stable: bool | None  # None if it was not judged
    root: complex
    doubt: str = ""  # why not


def stability(balance: Balance, point: Array) -> Stability:
    try:
        system, fastest = _linearised(balance, point)
        root = system.rightmost_root(len(balance.conserved) + balance.shares)
    except SolverError as error:
        return Stability(None, complex(np.nan), str(error))
    if is_singular(balance, point) and root.real < _CLEARLY * fastest:
        return Stability(None, root, "a root is 0, so the linearisation does not decide.")
    if np.isfinite(root) and abs(root.real) <= _NEUTRAL * abs(root):
        return Stability(None, root, "a root is imaginary, so the linearisation does not decide.")
    return Stability(root.real < 0, root)


def is_singular(balance: Balance, point: Array) -> bool:
    """By the spectral radius of |J⁻¹| |the parts of J|, which no choice of units changes."""
    flows = balance(point[None])
    matrix = balance.square(flows)[0]
    gross = np.abs(matrix)
    gross[:, : len(point)] = np.abs(flows.gain_slopes[0]) + np.abs(flows.loss_slopes[0])
    try:
        with np.errstate(all="ignore"):
            magnified = np.abs(np.linalg.inv(matrix)) @ gross
        return bool(np.abs(np.linalg.eigvals(magnified)).max() > _SINGULAR)
    except np.linalg.LinAlgError:
        return True


def index(balance: Balance, point: Array) -> int:
    """The sign of det(-J) if no empty state can invade, and else 0.

    If the states stay bounded, the indices of all the equilibria add up to 1 (Hofbauer 1990).
    """
    matrix = balance.square(balance(point[None]))[0]
    empty = np.flatnonzero((point == 0) & ~balance.signed)
    if np.linalg.eigvals(matrix[np.ix_(empty, empty)]).real.max(initial=-1.0) > 0:
        return 0
    return int(np.linalg.slogdet(-matrix)[0])


def _linearised(balance: Balance, point: Array) -> tuple[DelaySystem, float]:
    """The delay system, and its fastest rate."""
    model, state = balance.model, balance.whole(point[None])[0]
    growth = point[-1] if balance.shares else 0.0
    sides = list(islice(model.slopes_on_sides(state, balance.controls, growth), _SIDES + 1))
    if not np.isfinite(sides).all():
        raise SolverError("a slope is infinite or undefined there.")
    first, *others = (model.matrices(slopes) for slopes in sides)
    if len(sides) > _SIDES or not all(np.allclose(m, first, _NEUTRAL, 0) for m in others):
        raise SolverError("a min, max or abs switches there, and its sides differ.")
    first[0] -= growth * np.eye(model.size)
    fastest = np.abs(sides[0][model.slopes.row == model.slopes.column]).max(initial=0.0)
    return DelaySystem(model.lags, first).among(balance.kept), float(fastest)
