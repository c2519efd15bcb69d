"""A start from the optimum of a nearby problem, whose mesh and multipliers spare the search."""

from dataclasses import dataclass

import numpy as np

from tbopt._direct.arcs.reading import has_junctions
from tbopt._direct.loop.attempts import Attempt, MeshAttempts, land
from tbopt._direct.loop.starts import Guess
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh, top_degree
from tbopt._direct.programme.nodal import warm_iterate
from tbopt._direct.programme.transcription import transcribe
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import first_knots
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal

_BARRIER = 2e-9  # the first and the last, as on a refined mesh
_ITERATIONS = 25  # by then a cold start would have arrived
_LEAST_DEGREE = 2


@dataclass(frozen=True, eq=False)
class Seed(Policy):
    """The policy of a direct solution. A rewrite that changes it leaves a plain policy."""

    extremal: Extremal


def resumed(model: Model, seed: Seed, guess: Guess) -> MeshAttempts | None:
    """The solution on the seed's mesh, if that suits this model and IPOPT converges on it."""
    if not _suits(model, seed.extremal, guess):
        return None
    states = seed.extremal.states
    degrees = (states.coefficients.any(axis=2) * np.arange(states.degree + 1)).max(axis=1)
    mesh = Mesh(states.breaks, degrees.clip(_LEAST_DEGREE, top_degree(model)))
    nlp = transcribe(model, mesh, guess.sizes)
    solver = Ipopt(nlp.programme, _BARRIER, _ITERATIONS, _BARRIER, corners=True)
    start = warm_iterate(nlp, seed.extremal, False)
    landing = land([Attempt(nlp, solver, start)], guess.populations)
    return landing if landing.sound else None


def _suits(model: Model, extremal: Extremal, guess: Guess) -> bool:
    """A mesh that was cut to fit junctions is no help once they move."""
    if has_junctions(model) or model.logarithms.any() or guess.failure:
        return False
    prices, breaks = extremal.prices, extremal.states.breaks
    counts = [
        extremal.states.coefficients.shape[2],
        *prices.atom_masses.shape[1:],
        len(prices.totals),
    ]
    if counts != [model.nx, 0, len(model.totals)]:
        return False
    gaps = np.abs(first_knots(model, guess.path)[:, None] - breaks).min(axis=1)
    ends = np.abs(breaks[[0, -1]] - [model.start, model.end])
    return bool(max(gaps.max(), ends.max()) <= model.resolution)
