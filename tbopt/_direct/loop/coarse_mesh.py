"""The mesh on which the search runs."""

import numpy as np

from tbopt._common.arrays import Array, rows_with
from tbopt._direct.loop.drops import after_drops
from tbopt._direct.loop.starts import Guess
from tbopt._direct.programme.basis import HELD_DEGREE
from tbopt._direct.programme.mesh import Mesh, instant
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import filled, first_knots, gauss, merged, shifted

_SMOOTH_INTERVALS, _DEGREE = 8, 5  # enough for a paper's smooth optimum to show
_DEGREE_OF_MANY = 3  # with many states, an interval costs the cube of its degree
_FEW = 10  # with more breaks than this, one degree less is as good
_STEPWISE_INTERVALS = 32  # a control that is constant on each needs more to show its arcs
_LONG_DELAY, _ECHOES = 1 / 12, 3  # the kinks of a shorter delay are too weak to matter at first
_MISFIT = 0.02  # of a state's size: the search only has to find the right valley
_HALVINGS, _MOST_INTERVALS = 12, 200


def coarse_mesh(model: Model, guesses: list[Guess], fineness: int) -> Mesh:
    """A few intervals, with points on known events and more where the guesses move fast."""
    stepwise = bool(control_hamiltonian(model).linear.any())
    knots = first_knots(model, guesses[0].path)
    for delay in model.delays:
        if delay > _LONG_DELAY * model.duration:
            multiples = delay * np.arange(1, _ECHOES + 1)
            knots = merged(model, knots, model.start + multiples, shifted([model.end], -multiples))
    breaks = filled(
        model, knots, (_STEPWISE_INTERVALS if stepwise else _SMOOTH_INTERVALS) * fineness
    )
    degree = HELD_DEGREE if stepwise else _DEGREE - (len(breaks) > _FEW * fineness)
    degree = min(degree, _DEGREE_OF_MANY) if model.is_large else degree
    # A constant cannot follow a limit that moves with the states or the time.
    degree += stepwise and not involvement(model).steady.all()
    drops = after_drops(model, guesses[0].path, guesses[0].sizes)
    breaks = merged(model, breaks, _openings(model), drops)
    for _ in range(_HALVINGS):
        mesh = Mesh(breaks, np.where(np.diff(breaks) > 2 * instant(model), degree, 2))
        rough = (
            np.max([_misfit(model, mesh, guess) for guess in guesses], axis=0) > _MISFIT / fineness
        )
        if not rough.any() or len(breaks) > _MOST_INTERVALS * fineness:
            break
        breaks = merged(model, breaks, mesh.middles[rough])
    return mesh


def _openings(model: Model) -> Array:
    """A node just after each period starts, where a cap on a stepped control's flow is tightest.

    Not if a free control keeps it from one lag earlier: the mesh there has no such node, and the
    multiplier would spike.
    """
    involved = involvement(model)
    caps = np.array([not limit.equality for limit in model.paths], dtype=bool)
    caps &= ~involved.steady & ~involved.stepwise & ~involved.anticipated
    capped = rows_with(involved.controls[caps].T)
    edges = [model.period_edges(j)[:-1] for j in np.flatnonzero(capped).tolist()]
    return np.asarray(np.concatenate([[], *edges]) + instant(model))


def _misfit(model: Model, mesh: Mesh, guess: Guess) -> Array:
    """How badly each interval's polynomial would represent a guess."""
    states = guess.path.states
    rule = gauss(mesh.breaks, 4)
    errors = mesh.state_curve(model.initial, states(mesh.times))(rule.times) - states(rule.times)
    misfit: Array = rule.by_segment(np.abs(errors) / guess.sizes.states).max(axis=(1, 2))
    return misfit
