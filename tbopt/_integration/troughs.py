"""Populations that sink below an integration's absolute tolerance."""

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Trajectory, points

_NOISE = 1e-3  # of a state's largest value, in the roughest of runs
_SUNK = 1e-3  # of a floor: where seven digits are left


def sunk_in(model: Model, policy: Policy, curve: Piecewise, floor: Array) -> Mask:
    """The entries of y that are populations, and decay to where their floor takes their digits."""
    sunk = np.abs(curve(curve.breaks).min(axis=0)) < _SUNK * floor
    sunk[: model.nx] &= model.initial > 0
    sunk[model.nx :] = False
    if sunk.any():
        along = points(model, Trajectory(curve.columns(slice(model.nx)), policy), curve.breaks)
        sunk &= ~drains(model, along, sunk)
    return np.asarray(sunk)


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
