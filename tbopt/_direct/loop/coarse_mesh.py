"""The mesh on which the search runs."""

import numpy as np

from tbopt._common.arrays import Array, rows_with
from tbopt._direct.loop.starts import Guess
from tbopt._direct.programme.mesh import Mesh, instant, top_degree
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import filled, first_knots, gauss, merged, shifted


def coarse_mesh(model: Model, guesses: list[Guess], fineness: int) -> Mesh:
    """A few intervals, with points on known events and more where the guesses move fast."""
    stepwise = bool(control_hamiltonian(model).linear.any())
    knots = first_knots(model, guesses[0].path)
    for delay in model.delays:
        if delay > model.duration / 12:
            multiples = delay * np.arange(1, 4)
            knots = merged(model, knots, model.start + multiples, shifted([model.end], -multiples))
    breaks = filled(model, knots, (32 if stepwise else 8) * fineness)
    degree = 3 if stepwise else 5 if len(breaks) <= 10 * fineness else 4
    degree += stepwise and bool(model.paths)  # a constant cannot follow a constraint
    degree = min(degree, top_degree(model.nx) - 2)
    breaks = merged(model, breaks, _openings(model))
    for _ in range(12):
        mesh = Mesh(breaks, np.where(np.diff(breaks) > 2 * instant(model), degree, 2))
        rough = np.max([_misfit(model, mesh, guess) for guess in guesses], axis=0) > 0.02 / fineness
        if not rough.any() or len(breaks) > 200 * fineness:
            break
        breaks = merged(model, breaks, mesh.middles[rough])
    return mesh


def _openings(model: Model) -> Array:
    """A node just after each period starts, where a cap on a stepped control's flow is tightest."""
    involved = involvement(model)
    capped = rows_with(involved.controls[~involved.controls_only & ~involved.mixed].T)
    edges = [model.period_edges(j)[:-1] for j in np.flatnonzero(capped).tolist()]
    return np.asarray(np.concatenate([[], *edges]) + instant(model))


def _misfit(model: Model, mesh: Mesh, guess: Guess) -> Array:
    """How badly each interval's polynomial would represent a guess."""
    states = guess.path.states
    rule = gauss(mesh.breaks, 4)
    errors = mesh.state_curve(model.initial, states(mesh.times))(rule.times) - states(rule.times)
    misfit: Array = rule.by_segment(np.abs(errors) / guess.sizes.states).max(axis=(1, 2))
    return misfit
