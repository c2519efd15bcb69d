"""Solve from every start on a coarse mesh, and keep the distinct local minima."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance
from tbopt._direct.arcs.reading import has_junctions
from tbopt._direct.loop.advice import failure
from tbopt._direct.loop.attempts import Attempt, keeps_populations, land
from tbopt._direct.loop.calming import calmed
from tbopt._direct.loop.coarse_mesh import coarse_mesh
from tbopt._direct.loop.feasibility import (
    check_start,
    infeasibility,
    search_feasible,
    seems_feasible,
)
from tbopt._direct.loop.hopping import with_lowest_valleys
from tbopt._direct.loop.refinement import Refinement
from tbopt._direct.loop.seeds import Seed, resumed
from tbopt._direct.loop.starts import Guess, guess_along, simulated_guesses
from tbopt._direct.programme.ipopt import USUAL_STRAYING, Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import NodalValues, first_iterate
from tbopt._direct.programme.transcription import Transcription, transcribe
from tbopt._hamiltonian.candidate import SAME_COST
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._hamiltonian.sizes import Sizes
from tbopt._integration.forward import Simulated
from tbopt._integration.rough import ROUGH_ERROR
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy

_MOST_MINIMA = 5
_TOLERANCE = 1e-8  # the first mesh may be the last, and the barrier holds a control off by this
_TOLERANCE_WITH_JUNCTIONS = 1e-10  # which are read from the multipliers
_SEARCH_SHARE = 0.075  # of a solve's work; past it, further starts would starve the refinement
_RUGGED = 3.0  # times that, after negative curvature: there may then be several minima
_BARREN_SHARE = 0.4  # if nothing is found by then, the rest serves another formulation better
_ALIKE = 100.0  # starts whose sizes are within this factor share one programme
_UNFINISHED = 1e-4  # of the stake: what a violation that IPOPT has left can be worth
_WILD = 1e16  # times the size of the lowest cost
_NOISE = 1e-8  # of the cost of a minimum's guess


@dataclass(frozen=True)
class _Round:
    fineness: int  # of the mesh
    iterations: int
    straying: float  # from the dynamics, relative to the start


# The second runs only if the first fails. In the first, one long step could otherwise reach
# negative populations, from where the way back takes most of the iterations.
_ROUNDS = (_Round(1, 100, 10), _Round(4, 200, USUAL_STRAYING))


@dataclass(frozen=True, eq=False)
class _Minimum:
    origin: Guess
    nodal: NodalValues
    sizes: Sizes
    astray: bool
    converged: bool
    convex: bool


def local_minima(model: Model, policies: Sequence[Policy]) -> tuple[list[Refinement], list[Guess]]:
    """One refinement, not yet run, for each distinct minimum, the lowest first; and the starts."""
    began, guesses = time.perf_counter(), simulated_guesses(model, policies)
    check_start(model, guesses[0])
    if len(policies) == 1 and isinstance(seed := policies[0], Seed):
        near = resumed(model, seed, guesses[0])
        if near and near.nodal:
            own = Refinement(model, guesses[0], near.nodal, near.sizes, near.iterations, began)
            return [own], guesses
    guesses = _without_wild(model, guesses)
    starts, limited = guesses, bool(model.paths or model.totals)
    ceiling = allowance().spent + _BARREN_SHARE * allowance().work
    if limited:  # a start that breaks a constraint is the likelier to fail
        starts = sorted(guesses, key=lambda guess: not seems_feasible(model, guess))
    for effort in _ROUNDS:
        mesh = coarse_mesh(model, starts, effort.fineness)
        search = _Search(model, mesh, effort, len(starts) > 1, ceiling)
        minima = search.descend_all(starts)
        in_doubt = not search.barren or not seems_feasible(model, starts[0])
        if not minima and effort is _ROUNDS[0] and limited and in_doubt:
            nearest = search_feasible(model, search.mesh, guesses)
            if error := infeasibility(model, search.mesh, guesses, nearest):
                raise error
            if nearest:
                starts = [guess_along(model, nearest.path), *guesses]
                minima = search.descend_all(starts[:1])
        if minima := [minimum for minimum in minima if not minimum.astray] or minima:
            found = [
                Refinement(model, m.origin, m.nodal, m.sizes, search.iterations, began)
                for m in _distinct(minima)[:_MOST_MINIMA]
            ]
            found = with_lowest_valleys(list(map(calmed, found)))
            return _from_lost_start(model, guesses, found[0]) + found, guesses
        allowance().check_time()
        if search.barren:
            break
    raise search.explanation(guesses[0])


def _without_wild(model: Model, guesses: list[Guess]) -> list[Guess]:
    """Beside a start whose cost explodes, a far cheaper one would be lost in the rounding."""
    costs = [g.path.totals[0] if isinstance(g.path, Simulated) else np.nan for g in guesses]
    usable = [k for k, guess in enumerate(guesses) if np.isfinite(costs[k])]
    best = guesses[min(usable, key=lambda k: costs[k], default=0)]
    tame = [g for g, cost in zip(guesses, costs, strict=True) if not cost > _WILD * best.sizes.cost]
    return tame if len(tame) < len(guesses) and seems_feasible(model, best) else guesses


class _Search:
    def __init__(
        self, model: Model, mesh: Mesh, effort: _Round, many: bool, ceiling: float
    ) -> None:
        self.model, self.mesh, self.effort, self.many = model, mesh, effort, many
        self.ceiling = ceiling  # on the work, while nothing is found
        self.tolerance = _TOLERANCE_WITH_JUNCTIONS if has_junctions(model) else _TOLERANCE
        self.solvers: list[tuple[Transcription, Ipopt]] = []
        self.statuses: list[str] = []
        self.iterations, self.each = 0, 0.0  # and the work of one start

    @property
    def barren(self) -> bool:
        return allowance().spent > min(self.ceiling, allowance().work)

    def _affordable(self, known: list[_Minimum]) -> bool:
        """Whether the work allows one more start."""
        if not known:
            return not (self.statuses and self.barren)
        share = _SEARCH_SHARE * (1 if all(m.convex for m in known) else _RUGGED)
        return allowance().every_start or allowance().spent + self.each <= share * allowance().work

    def _solver(self, sizes: Sizes) -> tuple[Transcription, Ipopt]:
        for nlp, solver in self.solvers:
            ratios = np.append(nlp.sizes.states / sizes.states, nlp.sizes.stake / sizes.stake)
            if np.maximum(ratios, 1 / ratios).max() < _ALIKE:
                return nlp, solver
        nlp = transcribe(self.model, self.mesh, sizes)
        solver = Ipopt(
            nlp.programme,
            self.tolerance,
            self.effort.iterations,
            # Without them a decision has no curvature, and its first step leaves its valley.
            first_multipliers=bool(self.model.constants.any()),
            straying=self.effort.straying,
            many_starts=self.many,
        )
        self.solvers.append((nlp, solver))
        return self.solvers[-1]

    def _attempts(self, guess: Guess, known: list[_Minimum]) -> Iterator[Attempt]:
        """Once a minimum shows that no population need be negative, the guard only saves time."""
        nlp, solver = self._solver(guess.sizes)
        start = first_iterate(nlp, guess.path)
        if solver.trails:
            solver.trails.optional = any(m.converged and not m.astray for m in known)
        guardable = guess.populations.any()
        sound = any(
            keeps_populations(self.model, m.nodal, m.sizes, guess.populations) for m in known
        )
        yield Attempt(nlp, solver, start, guarded=bool(sound and guardable))
        if guardable and not sound and not (solver.trails and solver.trails.joined):
            yield Attempt(nlp, solver, start, guarded=True)

    def descend_all(self, guesses: Sequence[Guess]) -> list[_Minimum]:
        minima: list[_Minimum] = []
        for done, guess in enumerate(guesses, 1):
            if not self._affordable(minima):
                break
            before = allowance().spent
            landing = land(self._attempts(guess, minima), guess.populations)
            if trails := self._solver(guess.sizes)[1].trails:
                trails.finish(keep=landing.sound)
            self.iterations += landing.iterations
            self.each += (allowance().spent - before - self.each) / done
            if minima and allowance().every_start:
                allowance().spent = before
            self.statuses.append(landing.status)
            if landing.nodal and (landing.converged or not _may_run_away(self.model)):
                found = guess, landing.nodal, landing.sizes, landing.astray, landing.converged
                minima.append(_Minimum(*found, landing.convex))
        return minima

    def explanation(self, guess: Guess) -> SolverError:
        status = "Diverging_Iterates" if "Diverging_Iterates" in self.statuses else self.statuses[0]
        return guess.failure or failure(self.model, status)


def _from_lost_start(model: Model, guesses: list[Guess], best: Refinement) -> list[Refinement]:
    """A start that is cheaper as it stands than the best minimum gets a search of its own."""
    residuals = best.reading.residuals
    lowest = residuals.cost - residuals.error * residuals.sizes.cost
    for guess in guesses if len(guesses) > 1 else ():
        cost = guess.path.totals[0] if isinstance(guess.path, Simulated) else np.inf
        if cost + ROUGH_ERROR * guess.sizes.cost < lowest and seems_feasible(model, guess):
            with suppress(SolverError):
                return local_minima(model, [guess.path.policy])[0][:1]
    return []


def _may_run_away(model: Model) -> bool:
    """Whether a control has no curvature, bound or constraint to stop it.

    An unfinished descent is then on its way to infinity, and finer meshes fill MUMPS's factors in.
    """
    open_ended = np.isinf(model.upper - model.lower) & control_hamiltonian(model).linear
    return bool(open_ended.any() and not (model.paths or model.totals))


def _distinct(minima: list[_Minimum]) -> list[_Minimum]:
    """A descent that stopped short counts only if it is clearly below those that finished."""
    kept: list[_Minimum] = []
    ceiling = min((m.nodal.cost for m in minima if m.converged), default=np.inf)
    minima = [
        m for m in minima if m.converged or m.nodal.cost + _UNFINISHED * m.sizes.stake < ceiling
    ]
    for minimum in sorted(minima, key=lambda m: m.nodal.cost):
        scale = max(m.sizes.stake for m in (minimum, *kept[-1:]))
        noise = SAME_COST * min(abs(minimum.nodal.cost), scale) + _NOISE * scale
        if not kept or minimum.nodal.cost - kept[-1].nodal.cost > noise:
            kept.append(minimum)
    return kept
