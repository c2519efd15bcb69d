"""Follow one local minimum from mesh to mesh until its residuals meet the tolerance."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array
from tbopt._direct.arcs.reading import Reading, read
from tbopt._direct.loop.attempts import Attempt, land
from tbopt._direct.loop.conflict import conflict
from tbopt._direct.loop.remesh import next_mesh
from tbopt._direct.loop.starts import Guess
from tbopt._direct.programme.ipopt import Ipopt, failure
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import Nodal, first_iterate, warm_iterate
from tbopt._direct.programme.sliding import sliding_for
from tbopt._direct.programme.transcription import OBJECTIVE_SIZE, transcribe
from tbopt._hamiltonian.answer import Answer, Progress
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model

_BIAS = 1e-4
_CREEP = 2e-4  # of the horizon
_SLIDING_PASSES = 25
_FINEST = 1e-12
_WARMEST = 1e-6  # barrier parameter
_WARMEST_WITH_JUNCTIONS = 1e-3
_JUNCTION_PASSES = 8  # spent on junction times alone, once the cost is accurate


def has_junctions(model: Model) -> bool:
    """Whether junctions have to be read from the multipliers, which takes a tight solve."""
    return bool(model.paths or control_hamiltonian(model).linear.any())


class Refinement:
    """A resumable refinement: `run` again with more `tightening` to go further."""

    def __init__(
        self, model: Model, origin: Guess, nodal: Nodal, sizes: Sizes, iterations: int, began: float
    ) -> None:
        self.model, self.origin, self.iterations, self.began = model, origin, iterations, began
        self.history: list[Progress] = []
        self.junctions: list[Array] = []  # on each mesh so far
        self.thorough = False
        self.reading = self._read(nodal, sizes)

    def _read(self, nodal: Nodal, sizes: Sizes) -> Reading:
        reading = read(self.model, nodal, sizes, self.thorough)
        self.history.append(Progress(time.perf_counter() - self.began, reading.residuals.cost))
        arcs = [arc for own in reading.arcs for arc in own[1:]]
        self.junctions.append(np.array([arc.start for arc in arcs]))
        return reading

    def search_globally(self) -> None:
        """From now on minimise the Hamiltonian over all controls, in case it is not convex."""
        self.thorough = True
        self.reading = read(self.model, self.reading.nodal, self.reading.residuals.sizes, True)

    def run(
        self,
        tolerance: float,
        tightening: float = 1.0,
        redundant: Callable[["Refinement"], bool] = lambda refinement: False,
    ) -> Answer:
        spare = _JUNCTION_PASSES
        while True:
            reading, passes = self.reading, len(self.history)
            if redundant(self):
                return self._answer("redundant", "")
            accurate = reading.residuals.within(tolerance, tightening)
            # The coarse solve stops early, which can leave a weak control visibly off.
            accurate = accurate and (passes > 1 or reading.nodal.bias < _BIAS)
            spare -= accurate
            if accurate and (reading.settled or spare < 0):
                note = "Some junction times did not settle; the control may chatter near them."
                return self._answer("optimal", "" if reading.settled else note)
            mesh = next_mesh(self.model, reading, tolerance, tightening, passes)
            hopeless = mesh.size > limits.MESH_NODES / 5 and reading.residuals.error > 1e-3
            if passes >= limits.REFINEMENT_PASSES or mesh.size > limits.MESH_NODES or hopeless:
                return self._answer(
                    "mesh_limit",
                    f"refinement reached its cap after {passes} meshes with an estimated error of "
                    f"{reading.residuals.error:.1e}. The solution may chatter or not be smooth.",
                )
            landing = land(self._attempts(mesh, tolerance), self.origin.populations)
            self.iterations += landing.iterations
            if landing.nodal is None:
                return self._failed(mesh, landing.status)
            self.reading = self._read(landing.nodal, landing.sizes)

    def _attempts(self, mesh: Mesh, tolerance: float) -> Iterator[Attempt]:
        """Warm from the last solution; then cold from it; then cold from the first guess."""
        guess, residuals = self.reading.extremal, self.reading.residuals
        # A weak barrier matters once intervals get short, as they do at junctions and late on.
        delicate = has_junctions(self.model) or len(self.history) > 2
        accuracy = _FINEST if delicate else float(np.clip(tolerance / 5, _FINEST, 2e-9))
        sizes = residuals.sizes
        if residuals.error > 1:  # the corrected cost is then no guide to the cost's size
            sizes = replace(sizes, cost=abs(self.reading.nodal.cost) or sizes.cost)
        warmest = _WARMEST_WITH_JUNCTIONS if has_junctions(self.model) else _WARMEST
        barrier = float(np.clip(residuals.error * OBJECTIVE_SIZE / mesh.size, accuracy, warmest))
        if sliding := sliding_for(self.model, mesh, self._anchors()):
            # Sliding places a singular junction by itself, and would misuse an impulse.
            spans = tuple(span for span in mesh.spans if span.kind != "impulse")
            nlp = transcribe(self.model, replace(mesh, spans=spans), sizes, sliding)
            solver = Ipopt(nlp.programme, accuracy, 150, max(barrier, _WARMEST))
            yield Attempt(nlp, solver, warm_iterate(nlp, guess, self.thorough))
        nlp = transcribe(self.model, mesh, sizes)
        yield Attempt(
            nlp,
            Ipopt(nlp.programme, accuracy, 100, barrier),
            warm_iterate(nlp, guess, self.thorough),
        )
        cold = Ipopt(nlp.programme, accuracy, 300)
        for guarded in (residuals.error > 1e-2, residuals.error <= 1e-2):
            yield Attempt(nlp, cold, first_iterate(nlp, guess), guarded)
        nlp = transcribe(self.model, mesh, self.origin.sizes)
        yield Attempt(
            nlp, Ipopt(nlp.programme, accuracy, 300), first_iterate(nlp, self.origin.path)
        )

    def _anchors(self) -> Array:
        """The junctions to slide with: once for every switch, and later while they keep moving."""
        passes, switching = len(self.history), self.reading.switching
        now, before = self.junctions[-1], self.junctions[max(passes - 2, 0)]
        creeping = (
            len(now) == len(before) and (np.abs(now - before) > _CREEP * self.model.duration).any()
        )
        switches = any(len(arcs) > 1 for arcs in switching.arcs.values())
        wanted = (passes == 2 or (creeping and passes > 2)) if switches else creeping and passes > 4
        return now if wanted and passes < _SLIDING_PASSES else np.empty(0)

    def _failed(self, mesh: Mesh, status: str) -> Answer:
        """Constraints that a coarse mesh could just meet may prove impossible on a finer one."""
        error = None
        if status == "Infeasible_Problem_Detected" and (self.model.paths or self.model.totals):
            error = conflict(transcribe(self.model, mesh, self.origin.sizes), self.origin)
        error = error or failure(status)
        return self._answer(error.status, str(error))

    def _answer(self, status: str, message: str) -> Answer:
        reading = self.reading
        return Answer(
            status,
            reading.extremal,
            reading.residuals.cost,
            reading.residuals.error,
            reading.arcs,
            self.iterations,
            reading.nodal.mesh.size,
            tuple(self.history),
            contacts=reading.contacts.spans,
            message=message,
        )
