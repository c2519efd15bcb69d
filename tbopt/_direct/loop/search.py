"""Solve from every start on a coarse mesh, and keep the distinct local minima."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tbopt._common.errors import SolverError
from tbopt._direct.loop.attempts import Attempt, land
from tbopt._direct.loop.coarse_mesh import coarse_mesh
from tbopt._direct.loop.conflict import check_start, conflict
from tbopt._direct.loop.refinement import Refinement, has_junctions
from tbopt._direct.loop.starts import Guess, simulated_guess
from tbopt._direct.programme.ipopt import USUAL_STRAYING, Ipopt, failure
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import Nodal, first_iterate
from tbopt._direct.programme.transcription import Transcription, transcribe
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy

_MOST_MINIMA = 5


@dataclass(frozen=True)
class _Round:
    fineness: int  # of the mesh
    iterations: int
    straying: float  # from the dynamics, relative to the start


# The second runs only if the first fails. In the first, one long step could otherwise reach
# negative populations, from where the way back takes most of the iterations.
_ROUNDS = (_Round(1, 100, 10), _Round(4, 400, USUAL_STRAYING))


@dataclass(frozen=True, eq=False)
class _Minimum:
    origin: Guess
    nodal: Nodal
    sizes: Sizes
    astray: bool


def local_minima(model: Model, policies: Sequence[Policy]) -> list[Refinement]:
    """One refinement, not yet run, for each distinct minimum; the lowest first."""
    began = time.perf_counter()
    guesses = [simulated_guess(model, policy) for policy in policies]
    guesses = [guess for guess in guesses if not guess.failure] or guesses
    check_start(model, guesses[0])
    for effort in _ROUNDS:
        search = _Search(model, coarse_mesh(model, guesses, effort.fineness), effort)
        minima = [minimum for guess in guesses if (minimum := search.descend(guess))]
        if minima := [minimum for minimum in minima if not minimum.astray] or minima:
            return [
                Refinement(model, m.origin, m.nodal, m.sizes, search.iterations, began)
                for m in _distinct(minima)[:_MOST_MINIMA]
            ]
    raise search.explanation(guesses[0])


class _Search:
    def __init__(self, model: Model, mesh: Mesh, effort: _Round) -> None:
        self.model, self.mesh, self.effort = model, mesh, effort
        self.tolerance = 1e-10 if has_junctions(model) else 1e-7
        self.solvers: list[tuple[Transcription, Ipopt]] = []
        self.statuses: list[str] = []
        self.iterations = 0

    def _solver(self, sizes: Sizes) -> tuple[Transcription, Ipopt]:
        """Starts of similar size share one programme."""
        for nlp, solver in self.solvers:
            ratios = np.append(nlp.sizes.states / sizes.states, nlp.sizes.cost / sizes.cost)
            if np.abs(np.log10(ratios)).max() < 2:
                return nlp, solver
        nlp = transcribe(self.model, self.mesh, sizes)
        solver = Ipopt(
            nlp.programme, self.tolerance, self.effort.iterations, straying=self.effort.straying
        )
        self.solvers.append((nlp, solver))
        return self.solvers[-1]

    def _attempts(self, guess: Guess) -> Iterator[Attempt]:
        nlp, solver = self._solver(guess.sizes)
        start = first_iterate(nlp, guess.path)
        yield Attempt(nlp, solver, start)
        if guess.populations.any():
            yield Attempt(nlp, solver, start, guarded=True)

    def descend(self, guess: Guess) -> _Minimum | None:
        landing = land(self._attempts(guess), guess.populations)
        self.iterations += landing.iterations
        self.statuses.append(landing.status)
        if landing.nodal is None:
            return None
        return _Minimum(guess, landing.nodal, landing.sizes, landing.astray)

    def explanation(self, guess: Guess) -> SolverError:
        if "Diverging_Iterates" in self.statuses and not guess.failure:
            return failure("Diverging_Iterates")
        if (self.model.paths or self.model.totals) and (
            found := conflict(self._solver(guess.sizes)[0], guess)
        ):
            return found
        return guess.failure or failure(self.statuses[0])


def _distinct(minima: list[_Minimum]) -> list[_Minimum]:
    kept: list[_Minimum] = []
    for minimum in sorted(minima, key=lambda m: m.nodal.cost):
        # The coarse solves are accurate relative to the cost of their guess.
        scale = max(m.sizes.cost for m in (minimum, *kept[-1:]))
        noise = 1e-6 * abs(minimum.nodal.cost) + 1e-8 * scale
        if not kept or minimum.nodal.cost - kept[-1].nodal.cost > noise:
            kept.append(minimum)
    return kept
