"""The arcs of an indirect method's controls."""

import numpy as np

from tbopt._common.arrays import Array, magnitudes
from tbopt._hamiltonian.corners import bound_arcs, held_arcs
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Arc, Extremal

_ON_BOUND = 1e-10  # of a control's size: a minimiser that starts this near a bound is left there


def sampled_arcs(
    model: Model, extremal: Extremal, times: Array, minimisers: Array
) -> list[list[Arc]]:
    """The arcs, from where the Hamiltonian's `minimisers` at `times` lie on a bound."""
    play = _ON_BOUND * magnitudes(minimisers)
    sides = np.where(minimisers <= model.lower + play, -1, minimisers >= model.upper - play)
    varying = np.flatnonzero(model.free & ~model.stepped).tolist()
    found = bound_arcs(model, extremal, times, sides, varying)
    return [found[j] if j in found else held_arcs(model, extremal, j) for j in range(model.nu)]
