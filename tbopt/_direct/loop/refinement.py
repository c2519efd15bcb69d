"""Follow one local minimum from mesh to mesh until its residuals meet the tolerance."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, takewhile

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance, listener
from tbopt._direct.arcs.junctions import Followed
from tbopt._direct.arcs.reading import MeshSolution, has_junctions, read
from tbopt._direct.loop import gains
from tbopt._direct.loop.advice import capped, failure
from tbopt._direct.loop.attempts import Attempt, MeshAttempts, land
from tbopt._direct.loop.barriers import WARMEST, first_barrier, last_barrier
from tbopt._direct.loop.compensation import compensated
from tbopt._direct.loop.drift import DriftCharge
from tbopt._direct.loop.holding import held, inequalities
from tbopt._direct.loop.remesh import next_mesh
from tbopt._direct.loop.schedule import AMPLE_WORK, Schedule, Step, Verdict
from tbopt._direct.loop.starts import Guess
from tbopt._direct.loop.straightening import named_as_written
from tbopt._direct.loop.tether import tethered
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import NodalValues, first_iterate, warm_iterate
from tbopt._direct.programme.sliding import can_slide, fronts, sliding_for, thinned
from tbopt._direct.programme.transcription import Transcription, transcribe
from tbopt._hamiltonian.candidate import Candidate, Progress
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model

UNSETTLED = "Some junction times did not settle; the control may chatter or hardly matter there."

_BIAS = 1e-4  # of a control's size: what the barrier may hold it off by in an answer
_WARM_ITERATIONS, _COLD_ITERATIONS = 100, 200  # several times the usual
_SLIDING_ITERATIONS = 60  # the junctions have made their way by then
_HELD_ROOM = 10.0  # times the usual first barrier: the few free unknowns start on the wrong bound
_SHAPE_MARGIN = 5.0  # half of what lies between the targets and the certificate's thresholds
_FRONT_ERROR = 1e-4  # a more accurate solution has its fronts in place
_WARM_SHARE, _USUAL_ITERATIONS = 0.7, 30  # of the last mesh's iterations: the least the next takes
_FINISHING_WORK = 150.0  # for each node: to read a solution, and to check or else simulate it
_WITHIN_REACH = 3e-6  # an error that two more meshes usually take to the tolerance
_POOR, _PART = 1e-3, 0.3  # with such an error, that part of an unaffordable refinement is worth it
_CHEAP_ITERATION = 2.5e4  # work
_READING_WORK = 80.0  # for each piece of a solution. A kink can cut an interval into many
_FOLLOWED = {
    Step.FOLLOW_ALL: Followed.ALL,
    Step.SLIDE: Followed.ALL,
    Step.FOLLOW: Followed.BANG_BANG,
    Step.SUBDIVIDE: Followed.NONE,
}


class Refinement:
    """A resumable refinement: `run` again with more `tightening` to go further."""

    def __init__(
        self,
        model: Model,
        origin: Guess,
        nodal: NodalValues,
        sizes: Sizes,
        iterations: int,
        began: float,
    ) -> None:
        self.model, self.origin, self.iterations, self.began = model, origin, iterations, began
        self.history: list[Progress] = []
        self.thorough, self.schedule = False, Schedule(may_slide=can_slide(model))
        self.step, self.movement, self.last_iterations = Step.FOLLOW_ALL, 0.0, iterations
        self.drift, self.convex, self.wandering = DriftCharge(), False, False
        self.first_width = float(np.median(nodal.mesh.widths))
        self.reading = self._read(nodal, sizes)
        self.cheap = self.reading  # the best on a mesh that can still be solved once work runs out

    def _read(
        self, nodal: NodalValues, sizes: Sizes, followed: Followed | None = None
    ) -> MeshSolution:
        reading = read(self.model, nodal, sizes, self.thorough, followed or _FOLLOWED[self.step])
        reading = self.drift.on(reading)
        allowance().spent += _READING_WORK * len(reading.extremal.costates.breaks)
        self.history.append(Progress(time.perf_counter() - self.began, reading.residuals.cost))
        listener().solving(self.model.sign * reading.residuals.cost, reading.residuals.error)
        return reading

    def search_globally(self) -> None:
        """From now on minimise the Hamiltonian over all controls, in case it is not convex."""
        self.thorough, old = True, self.reading
        new = read(self.model, old.nodal, old.residuals.sizes, True, old.followed)
        self.reading = self.drift.on(new)

    def charge_drift(self, more: DriftCharge) -> None:
        """From now on count the states' drift against the targets, on top of any earlier charge."""
        ceiling = min(self.drift.ceiling, more.ceiling)
        self.drift = DriftCharge(self.drift.price + more.price, ceiling)
        self.reading = more.on(self.reading)

    def run(
        self,
        tolerance: float,
        tightening: float = 1.0,
        redundant: Callable[["Refinement"], bool] = lambda refinement: False,
    ) -> Candidate:
        """The best reading on the way is the answer, whether or not it met the tolerance."""
        self.schedule.resume()
        best, cheapest, least, error = self.reading, self.reading, np.inf, None
        while error is None:
            if redundant(self):
                return self._answer(self.reading, "redundant", "")
            verdict = self._verdict(tolerance, tightening)
            if verdict.excess <= max(1, least):
                best, least = self.reading, verdict.excess
            cheapest = min(cheapest, self.reading, key=gains.cost_at_most)
            step = self.schedule.after(verdict)
            if step is Step.ACCEPT:
                best = best if least <= 1 else self.reading
                break
            error = self._advance(step, tolerance, tightening, best)
        self.reading = best
        if error and least > 1:
            self.reading = cheapest if gains.cost_at_most(cheapest) < best.residuals.cost else best
            return self._answer(self.reading, error.status, str(error))
        if best.residuals.exposure * best.residuals.drifts.sum() > tolerance:
            self.compensate(tolerance)
        return self._accepted()

    def compensate(self, tolerance: float) -> Candidate | None:
        """The answer without its states' drift; None if this mesh does not allow that."""
        old = self.reading
        if old.nodal.mesh.defects is not None or old.residuals.shape_errors.max() > _SHAPE_MARGIN:
            return None
        if self._times_jumps(old.nodal.mesh):  # they have left its points, and a new one is cheap
            return None
        self.step = Step.FOLLOW if self.step is Step.SLIDE else self.step
        try:
            landing = self._landing(compensated(self.model, old), tolerance)
        except SolverError:
            return None
        if not (landing and landing.nodal and landing.converged):
            return None
        self.iterations += landing.iterations
        new = self._read(landing.nodal, landing.sizes, old.followed)
        if new.residuals.error > max(tolerance, old.residuals.error):
            return None
        self.reading = new
        return self._accepted()

    def _accepted(self) -> Candidate:
        return self._answer(
            self.reading, "optimal", "" if self._placed(self.reading) else UNSETTLED
        )

    def _advance(
        self, step: Step, tolerance: float, tightening: float, best: MeshSolution
    ) -> SolverError | None:
        """Solve on the next mesh, or say why not."""
        old = self.reading
        if step is not self.step and step in (Step.FOLLOW, Step.SUBDIVIDE):
            # What was tried since the best mesh has done harm, unless the cost fell.
            old = best if best.residuals.cost <= old.residuals.cost else old
        self.step = Step.SUBDIVIDE if step is Step.GIVE_UP else step
        mesh = next_mesh(self.model, old, tolerance, tightening, _FOLLOWED[self.step])
        self.reading = old
        within = step is not Step.GIVE_UP and mesh.size <= limits.MESH_NODES
        landing = self._landing(mesh, tolerance) if within else None
        if within and not landing and old.residuals.error > _POOR:
            self.step = Step.SUBDIVIDE
            mesh = next_mesh(self.model, old, tolerance, tightening, Followed.NONE, _PART)
            landing = self._landing(mesh, tolerance)
        if not landing:
            if within:
                allowance().give_up()
            residuals = best.residuals
            roughest = float(best.nodal.mesh.middles[residuals.cost_errors.argmax()])
            return capped(self.schedule.meshes, mesh.size, residuals.error, roughest)
        self.last_iterations, self.convex = landing.iterations, landing.convex
        self.iterations += landing.iterations
        new = self._read(landing.nodal, landing.sizes) if landing.nodal else None
        if new and not landing.converged:
            self.wandering |= gains.wandered(new, old, tolerance)
        if new and self.step is not Step.SUBDIVIDE and gains.strayed(new, old):
            new = None
        if new and (landing.converged or gains.no_worse(new, old, tolerance)):
            self.reading = new
            self.movement = gains.movement(old, new, tolerance) / self.model.duration
            if landing.unit_work < _CHEAP_ITERATION:
                self.cheap = min(self.cheap, new, key=lambda reading: reading.residuals.error)
        elif self.step is Step.SLIDE:
            self.schedule.may_slide = False
        elif self.schedule.way is not Step.SUBDIVIDE:
            self.schedule.assume_less()
        else:
            return failure(self.model, landing.status)
        return None

    def _landing(self, mesh: Mesh, tolerance: float) -> MeshAttempts | None:
        """None if the allowance cannot pay for solving on this mesh and for checking the result."""
        expected = _WARM_SHARE * min(self.last_iterations, _USUAL_ITERATIONS)
        if self.reading.residuals.error < _WITHIN_REACH or self._times_jumps(mesh):
            allowance().overdraw()
        with allowance().keeping_back(_FINISHING_WORK * mesh.size):
            if allowance().exhausted:
                return None
            attempts = self._attempts(mesh, tolerance)
            paid = takewhile(lambda attempt: attempt.solver.affordable >= expected, attempts)
            first = next(paid, None)
            return land(chain([first], paid), self.origin.populations) if first else None

    def _placed(self, reading: MeshSolution) -> bool:
        return all(j.placed(self.model) for j in reading.junctions if j.reported)

    def _verdict(self, tolerance: float, tightening: float) -> Verdict:
        reading, residuals = self.reading, self.reading.residuals
        # The targets for the shapes leave a margin to the certificate's thresholds. On a large
        # mesh, asking the certificate is cheaper than one more solve to make sure.
        dear = self.model.is_large or allowance().spent > AMPLE_WORK / 2
        limited = self.drift.ceiling < np.inf
        margin = _SHAPE_MARGIN if dear and not limited else 1.0
        excess = residuals.excess(tolerance / margin, tightening / margin)
        if len(self.history) == 1:  # the search stops early, which can leave a weak control off
            excess = max(excess, reading.nodal.bias / _BIAS)
        lowest = min((step.objective for step in self.history[:-1]), default=residuals.cost)
        descent = (lowest - residuals.cost) / residuals.sizes.cost
        descent -= gains.ERROR_SHARE * residuals.error
        placed = self._placed(reading) and not gains.answered(reading)
        nodes = reading.nodal.mesh.size
        rippled = (
            len(self.history) > 1 and not self.convex and any(j.jump for j in reading.junctions)
        )
        rippled &= residuals.error > tolerance
        work, junctions = allowance().spent, len(reading.junctions)
        accurate = residuals.error <= tolerance and tightening == 1 and not limited
        return Verdict(
            excess,
            placed,
            descent,
            self.movement,
            work,
            nodes,
            rippled,
            junctions,
            accurate,
            residuals.error,
        )

    def _attempts(self, mesh: Mesh, tolerance: float) -> Iterator[Attempt]:
        """Warm from the last solution; then cold from it; then cold from the first guess."""
        guess, residuals = self.reading.extremal, self.reading.residuals
        junctions = has_junctions(self.model)
        ipopt = partial(Ipopt, degenerate=junctions, damped=self.wandering)
        slides, meshes = self.step is Step.SLIDE, len(self.history)
        accuracy = last_barrier(self.model, mesh, residuals.error, tolerance, meshes, slides)
        sizes = residuals.sizes
        if not np.isfinite(sizes.stake):  # the cost has overflowed between the nodes
            sizes = self.origin.sizes
        elif residuals.error > 1:  # the corrected cost is then no guide to the cost's size
            cost = abs(self.reading.nodal.cost) or sizes.cost
            sizes = replace(sizes, cost=cost, stake=cost * sizes.stake / sizes.cost)
        barrier = first_barrier(self.model, residuals.error / mesh.size, accuracy)
        if nlp := self._sliding(mesh, sizes):
            solver = ipopt(nlp.programme, accuracy, _SLIDING_ITERATIONS, max(barrier, WARMEST))
            yield Attempt(nlp, solver, warm_iterate(nlp, guess, self.thorough))
            if slides:
                return  # this mesh follows every jump, which has already stopped paying
        nlp = transcribe(self.model, mesh, sizes)
        manner = {"convex": self.convex} if junctions else {"corners": True}
        start = warm_iterate(nlp, guess, self.thorough)
        programme = tethered(nlp, start, residuals.error) if self.wandering else nlp.programme
        warm = partial(ipopt, programme, accuracy, _WARM_ITERATIONS, **manner)
        if self._times_jumps(mesh):
            narrow = held(nlp, guess, start)
            share = _HELD_ROOM * residuals.error / max(inequalities(nlp, narrow), 1)
            yield Attempt(nlp, warm(first_barrier(self.model, share, accuracy)), narrow)
        yield Attempt(nlp, warm(barrier), start)
        # MUMPS pairs its pivots once, from the first matrix. Without multipliers that one misleads,
        # and the factors can become dense.
        cold = Ipopt(nlp.programme, accuracy, _COLD_ITERATIONS)
        poor = residuals.error > gains.GUARDED_ERROR
        yield Attempt(nlp, cold, first_iterate(nlp, guess), poor)
        if mesh.impulses:
            return  # they may be to blame
        yield Attempt(nlp, cold, first_iterate(nlp, guess), not poor)
        nlp = transcribe(self.model, mesh, self.origin.sizes)
        cold = Ipopt(nlp.programme, accuracy, _COLD_ITERATIONS)
        yield Attempt(nlp, cold, first_iterate(nlp, self.origin.path))

    def _times_jumps(self, mesh: Mesh) -> bool:
        """Whether this mesh leaves only the times of jumps to find, by Newton's method."""
        return bool(mesh.impulses and self.reading.switching.bang_bang)

    def _sliding(self, mesh: Mesh, sizes: Sizes) -> Transcription | None:
        """The mesh slides with creeping junctions, and with a front that may be misplaced."""
        model, reading, creeping = self.model, self.reading, self.step is Step.SLIDE
        if not self.schedule.may_slide or not (creeping or reading.residuals.error > _FRONT_ERROR):
            return None
        steep = fronts(model, reading.nodal.mesh, reading.nodal.states)
        times = np.array([junction.time for junction in reading.junctions if creeping])
        if len(times) and not len(steep):
            jumps = np.array([j.time for j in reading.junctions if not j.corner])
            mesh = thinned(model, mesh, times, jumps, self.first_width)
        if not (sliding := sliding_for(model, mesh, np.append(steep, times))):
            return None
        return transcribe(model, replace(mesh, pins=(), impulses=()), sizes, sliding)

    def _answer(self, reading: MeshSolution, status: str, message: str) -> Candidate:
        return Candidate(
            status,
            reading.extremal,
            reading.residuals.cost,
            reading.residuals.error,
            named_as_written(self.model, reading.arcs),
            self.iterations,
            reading.nodal.mesh.size,
            tuple(self.history),
            contacts=reading.contacts,
            message=message,
        )
