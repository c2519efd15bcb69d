"""The mesh on which the search runs."""

import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.loop.starts import Guess
from tbopt._direct.programme.mesh import Mesh, top_degree
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import filled, first_knots, gauss, merged, shifted


def coarse_mesh(model: Model, guesses: list[Guess], fineness: int) -> Mesh:
    """A few intervals, with points on known events and more where the guesses move fast."""
    stepwise = control_hamiltonian(model).linear.any()
    knots = first_knots(model, guesses[0].path)
    for delay in model.delays:
        if delay > model.duration / 12:
            multiples = delay * np.arange(1, 4)
            knots = merged(model, knots, model.start + multiples, shifted([model.end], -multiples))
    breaks = filled(model, knots, (32 if stepwise else 8) * fineness)
    degree = 3 if stepwise else 5 if len(breaks) <= 10 * fineness else 4
    degree = min(degree, top_degree(model.nx) - 2)
    for _ in range(12):
        mesh = Mesh(breaks, np.full(len(breaks) - 1, degree))
        rough = np.max([_misfit(model, mesh, guess) for guess in guesses], axis=0) > 0.02 / fineness
        if not rough.any() or len(breaks) > 200 * fineness:
            break
        breaks = merged(model, breaks, mesh.middles[rough])
    return mesh


def _misfit(model: Model, mesh: Mesh, guess: Guess) -> Array:
    """How badly each interval's polynomial would represent a guess."""
    states = guess.path.states
    rule = gauss(mesh.breaks, 4)
    errors = mesh.state_curve(model.initial, states(mesh.times))(rule.times) - states(rule.times)
    misfit: Array = rule.by_segment(np.abs(errors) / guess.sizes.states).max(axis=(1, 2))
    return misfit
