"""Solve on a new mesh from the last solution, in the manner that the earlier solves call for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from itertools import chain, takewhile

import numpy as np

from tbopt._common.watch import allowance
from tbopt._direct.arcs.reading import MeshSolution, has_junctions
from tbopt._direct.loop.attempts import Attempt, MeshAttempts, land
from tbopt._direct.loop.barriers import WARMEST, first_barrier, last_barrier
from tbopt._direct.loop.gains import GUARDED_ERROR
from tbopt._direct.loop.holding import Hold, held, held_around, inequalities
from tbopt._direct.loop.starts import Guess
from tbopt._direct.loop.tether import tethered
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nlp import Iterate
from tbopt._direct.programme.nodal import first_iterate, warm_iterate
from tbopt._direct.programme.sliding import fronts, sliding_for, thinned
from tbopt._direct.programme.transcription import Transcription, transcribe
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model

_WARM_ITERATIONS, _COLD_ITERATIONS = 100, 200  # several times the usual
_SLIDING_ITERATIONS = 60  # the junctions have made their way by then
_HELD_ROOM = 10.0  # times the usual first barrier: the few free unknowns start on the wrong bound
_BESIDE = 2e-4  # of the horizon: reaches the intervals on both sides of a jump's mesh point
_FRONT_ERROR = 1e-4  # a more accurate solution has its fronts in place
_WARM_SHARE, _USUAL_ITERATIONS = 0.7, 30  # of the last mesh's iterations: the least the next takes
_FAR_ITERATIONS = 50  # from a poor mesh. With fewer, IPOPT ends far from the dynamics
_FINISHING_WORK = 150.0  # for each node: to read a solution, and to check or else simulate it
_WITHIN_REACH = 3e-6  # an error that two more meshes usually take to the tolerance


class Slides(Enum):
    """What the points of a mesh may move with."""

    NOTHING = auto()
    FRONTS = auto()  # of the states, while these may be misplaced
    JUNCTIONS = auto()  # and fronts


@dataclass(frozen=True, eq=False)
class Manner:
    """What a refinement has learnt about its problem."""

    origin: Guess
    first_width: float  # of the first mesh's intervals
    iterations: int  # on the last mesh
    convex: bool = False  # whether that solve seemed so
    wandering: bool = False  # whether any has run long and gained nothing
    thorough: bool = False  # whether the Hamiltonian is minimised over all controls


def times_jumps(reading: MeshSolution, mesh: Mesh) -> bool:
    """Whether this mesh leaves only the times of jumps to find, by Newton's method."""
    return bool(mesh.impulses and reading.switching.bang_bang)


@dataclass(frozen=True, eq=False)
class NextSolve:
    """From `reading`, which is the last of so many `meshes`."""

    model: Model
    reading: MeshSolution
    meshes: int
    manner: Manner
    slides: Slides
    holds: Sequence[Hold] = ()  # of the jumps that were carried

    def on(self, mesh: Mesh, tolerance: float) -> MeshAttempts | None:
        """None if the allowance cannot pay for solving on this mesh and for checking the result."""
        expected = _WARM_SHARE * min(self.manner.iterations, _USUAL_ITERATIONS)
        if self.reading.residuals.error > GUARDED_ERROR:
            expected = _FAR_ITERATIONS
        if self.reading.residuals.error < _WITHIN_REACH or times_jumps(self.reading, mesh):
            allowance().overdraw()
        with allowance().keeping_back(_FINISHING_WORK * mesh.size):
            if allowance().exhausted:
                return None
            attempts = self._attempts(mesh, tolerance)
            paid = takewhile(lambda attempt: attempt.solver.affordable >= expected, attempts)
            first = next(paid, None)
            return land(chain([first], paid), self.manner.origin.populations) if first else None

    def _attempts(self, mesh: Mesh, tolerance: float) -> Iterator[Attempt]:
        """Sliding, if it may; then warm; then cold."""
        model, error, sizes = self.model, self.reading.residuals.error, self._sizes()
        creeping = self.slides is Slides.JUNCTIONS
        accuracy = last_barrier(model, mesh, error, tolerance, self.meshes, creeping)
        if nlp := self._sliding(mesh, sizes):
            barrier = max(first_barrier(model, error / mesh.size, accuracy), WARMEST)
            solver = self._ipopt(nlp.programme, accuracy, _SLIDING_ITERATIONS, barrier)
            yield Attempt(nlp, solver, self._start(nlp, self._sliding_jumps() if creeping else ()))
            if creeping:
                return  # this mesh follows every jump, which has already stopped paying
        nlp = transcribe(model, mesh, sizes)
        yield from self._warm(nlp, accuracy)
        if not self.holds:  # if these are to blame, the mesh is better tried where it was
            yield from self._cold(nlp, accuracy)

    @property
    def _ipopt(self) -> partial[Ipopt]:
        return partial(Ipopt, degenerate=has_junctions(self.model), damped=self.manner.wandering)

    def _start(self, nlp: Transcription, holds: Sequence[Hold]) -> Iterate:
        guess = self.reading.extremal
        return held_around(nlp, guess, warm_iterate(nlp, guess, self.manner.thorough), holds)

    def _sliding_jumps(self) -> list[Hold]:
        """Those from bound to bound. Holding the ends of interior arcs as well gains nothing."""
        model, reach = self.model, _BESIDE * self.model.duration
        jumps = ((j.time, j.jump) for j in self.reading.junctions if j.jump)
        return [Hold(jump.controls, time, reach) for time, jump in jumps if jump.is_whole(model)]

    def _sizes(self) -> Sizes:
        residuals = self.reading.residuals
        sizes = residuals.sizes
        if not np.isfinite(sizes.stake):  # the cost has overflowed between the nodes
            return self.manner.origin.sizes
        if residuals.error > 1:  # the corrected cost is then no guide to the cost's size
            cost = abs(self.reading.nodal.cost) or sizes.cost
            return replace(sizes, cost=cost, stake=cost * sizes.stake / sizes.cost)
        return sizes

    def _sliding(self, mesh: Mesh, sizes: Sizes) -> Transcription | None:
        model, reading, creeping = self.model, self.reading, self.slides is Slides.JUNCTIONS
        misplaced = self.slides is Slides.FRONTS and reading.residuals.error > _FRONT_ERROR
        if not (creeping or misplaced):
            return None
        steep = fronts(model, reading.nodal.mesh, reading.nodal.states)
        times = np.array([junction.time for junction in reading.junctions if creeping])
        if len(times) and not len(steep):
            jumps = np.array([j.time for j in reading.junctions if not j.corner])
            mesh = thinned(model, mesh, times, jumps, self.manner.first_width)
        if not (sliding := sliding_for(model, mesh, np.append(steep, times))):
            return None
        return transcribe(model, replace(mesh, pins=(), impulses=()), sizes, sliding)

    def _warm(self, nlp: Transcription, accuracy: float) -> Iterator[Attempt]:
        """With the controls held where only their jumps are to be timed; then with all free."""
        model, error, start = self.model, self.reading.residuals.error, self._start(nlp, self.holds)
        options = {"convex": self.manner.convex} if has_junctions(model) else {"corners": True}
        programme = tethered(nlp, start, error) if self.manner.wandering else nlp.programme
        warm = partial(self._ipopt, programme, accuracy, _WARM_ITERATIONS, **options)
        if times_jumps(self.reading, nlp.mesh):
            narrow = held(nlp, self.reading.extremal, start)
            share = _HELD_ROOM * error / max(inequalities(nlp, narrow), 1)
            yield Attempt(nlp, warm(first_barrier(model, share, accuracy)), narrow)
        yield Attempt(nlp, warm(first_barrier(model, error / nlp.mesh.size, accuracy)), start)

    def _cold(self, nlp: Transcription, accuracy: float) -> Iterator[Attempt]:
        """From the last solution, with and without a guard; then from the first guess."""
        guess, origin = self.reading.extremal, self.manner.origin
        # MUMPS pairs its pivots once, from the first matrix. Without multipliers that one misleads,
        # and the factors can become dense.
        cold = Ipopt(nlp.programme, accuracy, _COLD_ITERATIONS)
        poor = self.reading.residuals.error > GUARDED_ERROR
        yield Attempt(nlp, cold, first_iterate(nlp, guess), poor)
        if nlp.mesh.impulses:
            return  # they may be to blame
        yield Attempt(nlp, cold, first_iterate(nlp, guess), not poor)
        nlp = transcribe(self.model, nlp.mesh, origin.sizes)
        cold = Ipopt(nlp.programme, accuracy, _COLD_ITERATIONS)
        yield Attempt(nlp, cold, first_iterate(nlp, origin.path))
