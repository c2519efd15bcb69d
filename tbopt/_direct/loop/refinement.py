"""Follow one local minimum from mesh to mesh until its residuals meet the tolerance."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance, listener
from tbopt._direct.arcs.junctions import Followed
from tbopt._direct.arcs.reading import MeshSolution, read
from tbopt._direct.loop import gains
from tbopt._direct.loop.advice import capped, failure
from tbopt._direct.loop.attempts import MeshAttempts
from tbopt._direct.loop.carrying import Carry, carry_for
from tbopt._direct.loop.compensation import compensated
from tbopt._direct.loop.drift import DriftCharge
from tbopt._direct.loop.next_solve import Manner, NextSolve, Slides, times_jumps
from tbopt._direct.loop.remesh import next_mesh
from tbopt._direct.loop.schedule import AMPLE_WORK, Schedule, Step, Verdict
from tbopt._direct.loop.starts import Guess
from tbopt._direct.loop.straightening import named_as_written
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import NodalValues
from tbopt._direct.programme.sliding import can_slide
from tbopt._hamiltonian.candidate import Candidate, Progress
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model

UNSETTLED = "Some junction times did not settle; the control may chatter or hardly matter there."

_BIAS = 1e-4  # of a control's size: what the barrier may hold it off by in an answer
_SHAPE_MARGIN = 5.0  # half of what lies between the targets and the certificate's thresholds
_POOR, _PART = 1e-3, 0.3  # with such an error, that part of an unaffordable refinement is worth it
_LOST_CARRIES = 2  # the first often overshoots from a coarse mesh; after another, none is tried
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
        self.carry: Carry | None = None
        self.carries_to_lose = _LOST_CARRIES
        self.schedule = Schedule(may_slide=can_slide(model))
        self.step, self.movement, self.drift = Step.FOLLOW_ALL, 0.0, DriftCharge()
        self.manner = Manner(origin, float(np.median(nodal.mesh.widths)), iterations)
        self.reading = self._read(nodal, sizes)
        self.cheap = self.reading  # the best on a mesh that can still be solved once work runs out

    def _read(
        self, nodal: NodalValues, sizes: Sizes, followed: Followed | None = None
    ) -> MeshSolution:
        followed = followed or _FOLLOWED[self.step]
        reading = self.drift.on(read(self.model, nodal, sizes, self.manner.thorough, followed))
        allowance().spent += _READING_WORK * len(reading.extremal.costates.breaks)
        self.history.append(Progress(time.perf_counter() - self.began, reading.residuals.cost))
        listener().solving(self.model.sign * reading.residuals.cost, reading.residuals.error)
        return reading

    def search_globally(self) -> None:
        """From now on minimise the Hamiltonian over all controls, in case it is not convex."""
        self.manner, old = replace(self.manner, thorough=True), self.reading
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
        if times_jumps(old, old.nodal.mesh):  # they have left its points, and a new one is cheap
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
        carry = None if mesh.impulses or step is Step.SLIDE else self._carry
        landing = self._landing(mesh, tolerance, carry) if within else None
        if within and not landing and old.residuals.error > _POOR:
            self.step, carry = Step.SUBDIVIDE, None
            mesh = next_mesh(self.model, old, tolerance, tightening, Followed.NONE, _PART)
            landing = self._landing(mesh, tolerance)
        if not landing:
            if within:
                allowance().give_up()
            residuals = best.residuals
            roughest = float(best.nodal.mesh.middles[residuals.cost_errors.argmax()])
            return capped(self.schedule.meshes, mesh.size, residuals.error, roughest)
        return self._take(landing, tolerance, carry)

    def _take(
        self, landing: MeshAttempts, tolerance: float, carry: Carry | None
    ) -> SolverError | None:
        """Go on from a new solution, or else from the last one in a more careful way."""
        old = self.reading
        self.manner = replace(self.manner, iterations=landing.iterations, convex=landing.convex)
        self.iterations += landing.iterations
        new = self._read(landing.nodal, landing.sizes) if landing.nodal else None
        if carry and not (new and landing.converged and carry.borne_out_by(new)):
            self.carries_to_lose, self.carry = self.carries_to_lose - 1, None
            return None
        if new and not landing.converged and gains.wandered(new, old, tolerance):
            self.manner = replace(self.manner, wandering=True)
        if new and self.step is not Step.SUBDIVIDE and gains.strayed(new, old):
            new = None
        if new and (landing.converged or gains.no_worse(new, old, tolerance)):
            self.carry = carry_for(self.model, old, new, carry) if self.carries_to_lose else None
            self.reading = new = self.carry.reading if self.carry else new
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

    @property
    def _carry(self) -> Carry | None:
        """Only for the reading that it was found from."""
        return self.carry if self.carry and self.carry.reading is self.reading else None

    def _landing(
        self, mesh: Mesh, tolerance: float, carry: Carry | None = None
    ) -> MeshAttempts | None:
        slides = Slides.JUNCTIONS if self.step is Step.SLIDE else Slides.FRONTS
        slides = slides if self.schedule.may_slide else Slides.NOTHING
        solve = NextSolve(self.model, self.reading, len(self.history), self.manner, slides)
        if carry:
            solve = replace(solve, reading=carry.start, holds=carry.holds)
            mesh = carry.mesh(self.model, mesh)
        return solve.on(mesh, tolerance)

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
        curved = len(self.history) > 1 and not self.manner.convex
        jumps = any(junction.jump for junction in reading.junctions)
        return Verdict(
            excess,
            placed=self._placed(reading) and not gains.answered(reading),
            descent=descent,
            movement=self.movement,
            work=allowance().spent,
            nodes=reading.nodal.mesh.size,
            rippled=curved and jumps and residuals.error > tolerance,
            junctions=len(reading.junctions),
            accurate=residuals.error <= tolerance and tightening == 1 and not limited,
            error=residuals.error,
            carried=bool(self._carry and self._carry.telling),
        )

    def _answer(self, reading: MeshSolution, status: str, message: str) -> Candidate:
        # The estimate takes the interior controls to be nearly right, as only a solution has them.
        unsolved = len(self.history) == 1 and not reading.nodal.converged
        unknown = unsolved and status not in ("optimal", "redundant")
        return Candidate(
            status,
            reading.extremal,
            reading.residuals.cost,
            np.inf if unknown else reading.residuals.error,
            named_as_written(self.model, reading.arcs),
            self.iterations,
            reading.nodal.mesh.size,
            tuple(self.history),
            contacts=reading.contacts,
            message=message,
        )
