"""Populations that sink below an integration's absolute tolerance.

Below it they are noise, of either sign. That is harmless while they stay there, but an epidemic can
return from e⁻⁵⁰, and then does so at the wrong time or not at all. A stiff solver even damps such
noise, so the result does not show it. The sum of the sunk states grows by at most

    exp ∫ maxⱼ Σᵢ ∂fᵢ/∂xⱼ dt,        with i and j among them.
"""

from collections.abc import Callable

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import SolverError
from tbopt._integration.integrator import Integrator
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Trajectory, points

_NOISE = 1e-3  # of a state's largest value, in the roughest of runs
_SUNK = 1e-3  # of a floor: where seven digits are left
DEEPER, DEPTHS = 1e-60, 5  # of a floor: the next. So many reach to the end of the floats
_PRECISE = 1e-6  # a looser tolerance is for guesses
_HARMLESS = 1e3  # times the first tolerance: what noise may grow to
_TIMES = 400  # at which the growth is read, besides as many of the integrator's steps

Integrated = tuple[Piecewise, tuple[str, ...]]  # y, and the doubts about it


def through_troughs(
    model: Model, policy: Policy, integrator: Integrator, run: Callable[[], Integrated]
) -> Integrated:
    """`run`, with the `integrator`'s floors lowered for as long as that can matter."""
    best, failures, found = None, list[SolverError](), tuple[str, ...]()
    for depth in range(DEPTHS):
        try:
            curve, doubts = run()
        except SolverError as error:  # a population that noise has made negative can run away
            failures.append(error)
            if not integrator.record.pieces:
                break
            curve, doubts = integrator.record.curve(), None
        path = Trajectory(curve.columns(slice(model.nx)), policy)
        sunk, growth = _sunk(model, path, integrator.atol[: model.nx] / integrator.rtol)
        found = (_doubt(model, sunk),) if returns(growth, depth) else ()
        best = best if doubts is None else (curve, doubts + found)
        # An outcome may read a sunk state, so the first floor is lowered in any case.
        if not (found or (best and sunk.any() and not depth and integrator.rtol < _PRECISE)):
            break
        integrator.atol[np.flatnonzero(sunk)] *= DEEPER
    if best is None:
        raise SolverError(found[0], "diverged") if found else failures[-1]
    return best


def returns(growth: float, depth: int) -> bool:
    """Whether noise that grows by this logarithm matters, under floors lowered so many times."""
    return bool(growth + depth * np.log(DEEPER) > np.log(_HARMLESS))


def most_growth(rates: Array, times: Array) -> float:
    """Over any stretch of these times. `rates` are Σᵢ ∂fᵢ/∂xⱼ between them, (times - 1, j)."""
    gained = np.cumsum(np.append(0.0, np.nan_to_num(rates).max(axis=1) * np.diff(times)))
    return float((gained - np.minimum.accumulate(gained)).max())


def _doubt(model: Model, sunk: Mask) -> str:
    name = model.spec.states[int(sunk.argmax())].name
    return f"{name} may return from too near 0 to be followed. Give it a small inflow."


def _sunk(model: Model, path: Trajectory, floor: Array) -> tuple[Mask, float]:
    """The populations whose floor takes their digits, and the log of their later growth."""
    values = path.states(breaks := path.states.breaks)
    filled = (np.maximum.accumulate(values) > floor) | (model.initial > 0)
    below = (values < _SUNK * floor) & filled
    sunk: Mask = np.asarray(below.any(axis=0) & (model.initial >= 0))
    if not sunk.any():
        return sunk, 0.0

    def until_negative() -> Array:
        """What follows a fall through 0 says nothing of its cause."""
        negative = (values < -floor)[:, sunk].any(axis=1)
        return breaks[: negative.argmax() + 1 if negative.any() else None]

    sunk &= ~drains(model, points(model, path, until_negative()), sunk)
    if not sunk.any():
        return sunk, 0.0
    times = until_negative()
    times = times[min(int(np.argmax(below[:, sunk].any(axis=1))), len(times) - 1) :]
    times = np.union1d(times[:: 1 + len(times) // _TIMES], np.linspace(times[0], times[-1], _TIMES))
    return sunk, _growth(model, path, times, sunk)


def _growth(model: Model, path: Trajectory, times: Array, among: Mask) -> float:
    """A lagged state counts as a present one."""
    weight = np.zeros((len(times) - 1, model.stacked.numel()))
    weight[:, : model.nx] = among
    slopes = model.gradient(points(model, path, (times[1:] + times[:-1]) / 2), weight)
    rates = slopes[:, : model.nz] @ (model.sources[:, None] == np.flatnonzero(among))
    return most_growth(rates, times)


def drains(model: Model, along: Array, states: Mask) -> Mask:
    """Which of these states could fall through zero: at some point it has an outflow if empty."""
    empty, columns = along.copy(), list(model.state_columns)
    values = np.abs(empty[:, columns])  # a population below zero by noise alone is not an outflow
    empty[:, columns] = np.where(values < _NOISE * values.max(axis=0), values, empty[:, columns])
    found = np.zeros_like(states)
    for state in np.flatnonzero(states).tolist():
        held, empty[:, state] = empty[:, state].copy(), 0
        found[state] = (Pointwise([model.point], model.stacked[state])(empty) < 0).any()
        empty[:, state] = held
    return found
