"""Follow one local minimum from mesh to mesh until its residuals meet the tolerance."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import SolverError
from tbopt._direct.ipopt import Ipopt, Iterate
from tbopt._direct.mesh import Mesh
from tbopt._direct.nodal import Nodal, first_iterate, read_nodal, warm_iterate
from tbopt._direct.reading import Reading, read
from tbopt._direct.remesh import next_mesh
from tbopt._direct.starts import Guess
from tbopt._direct.transcription import OBJECTIVE_SIZE, Transcription, transcribe
from tbopt._model.compiled import Model
from tbopt._pontryagin.answer import Answer, Progress
from tbopt._pontryagin.minimiser import control_hamiltonian
from tbopt._pontryagin.sizes import Sizes

_FINEST = 1e-12
_WARMEST = 1e-6  # barrier parameter
_SPURIOUS = 0.1  # relative error
_JUNCTION_PASSES = 10  # spent on junction times alone, once the cost is accurate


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
        self.thorough = False
        self.patience = 500  # iterations of a cold solve
        self.reading = self._read(nodal, sizes)

    def _read(self, nodal: Nodal, sizes: Sizes) -> Reading:
        reading = read(self.model, nodal, sizes, self.thorough)
        self.history.append(Progress(time.perf_counter() - self.began, reading.residuals.cost))
        return reading

    @property
    def spurious(self) -> bool:
        """On too coarse a mesh the optimiser finds "solutions" that the equations do not have."""
        residuals, claimed = self.reading.residuals, self.reading.nodal.cost
        return residuals.error > _SPURIOUS and abs(residuals.cost - claimed) > _SPURIOUS * abs(
            claimed
        )

    def search_globally(self) -> None:
        """From now on minimise the Hamiltonian over all controls, in case it is not convex."""
        self.thorough = True
        self.reading = read(self.model, self.reading.nodal, self.reading.residuals.sizes, True)

    def run(
        self,
        tolerance: float,
        tightening: float = 1.0,
        redundant: Callable[[Reading], bool] = lambda reading: False,
    ) -> Answer:
        spare = _JUNCTION_PASSES
        while True:
            reading, passes = self.reading, len(self.history)
            if redundant(reading):
                return self._answer("redundant", "")
            accurate = reading.residuals.within(tolerance, tightening)
            spare -= accurate
            if accurate and (reading.settled or spare < 0):
                note = "Some junction times did not settle; the control may chatter near them."
                return self._answer("optimal", "" if reading.settled else note)
            mesh = next_mesh(self.model, reading, tolerance, tightening, passes)
            if passes >= limits.REFINEMENT_PASSES or mesh.size > limits.MESH_NODES:
                return self._answer(
                    "mesh_limit",
                    f"refinement reached its cap after {passes} meshes with an estimated error of "
                    f"{reading.residuals.error:.1e}. The solution may chatter or not be smooth.",
                )
            try:
                self.reading = self._solve(mesh, tolerance)
            except SolverError as error:
                return self._answer(error.status, str(error))

    def _solve(self, mesh: Mesh, tolerance: float) -> Reading:
        for nlp, solver, start in self._attempts(mesh, tolerance):
            outcome = solver.solve(start)
            self.iterations += outcome.iterations
            if outcome.converged:
                return self._read(read_nodal(nlp, outcome), nlp.sizes)
        raise failure(outcome.status)

    def _attempts(
        self, mesh: Mesh, tolerance: float
    ) -> Iterator[tuple[Transcription, Ipopt, Iterate]]:
        """Warm from the last solution; then cold from it; then cold from the first guess."""
        guess, residuals = self.reading.extremal, self.reading.residuals
        # A weak barrier matters once intervals get short, as they do at junctions and late on.
        delicate = has_junctions(self.model) or len(self.history) > 2
        accuracy = _FINEST if delicate else np.clip(tolerance / 10, _FINEST, 1e-9)
        if not self.spurious:
            nlp = transcribe(self.model, mesh, residuals.sizes)
            barrier = np.clip(residuals.error * OBJECTIVE_SIZE / mesh.size, accuracy, _WARMEST)
            solver = Ipopt(nlp.programme, float(accuracy), 60, float(barrier))
            yield nlp, solver, warm_iterate(nlp, guess, self.thorough)
            yield (
                nlp,
                Ipopt(nlp.programme, float(accuracy), self.patience),
                first_iterate(nlp, guess),
            )
        nlp = transcribe(self.model, mesh, self.origin.sizes)
        yield (
            nlp,
            Ipopt(nlp.programme, float(accuracy), self.patience),
            first_iterate(nlp, self.origin.path),
        )

    def _answer(self, status: str, message: str) -> Answer:
        reading = self.reading
        return Answer(
            *(
                status,
                reading.extremal,
                reading.residuals.cost,
                reading.residuals.error,
                reading.arcs,
            ),
            *(self.iterations, reading.nodal.mesh.size, tuple(self.history)),
            contacts=reading.contacts.spans,
            message=message,
        )


def failure(ipopt_status: str) -> SolverError:
    """What a status of IPOPT means for the user."""
    if ipopt_status == "Diverging_Iterates":
        return SolverError(
            "the objective seems unbounded: the solution grew without limit. "
            "Bound the controls, or check the signs in the cost.",
            "unbounded",
        )
    if ipopt_status == "Infeasible_Problem_Detected":
        return SolverError("no trajectory satisfies the equations and constraints.", "infeasible")
    if ipopt_status == "Invalid_Number_Detected":
        return SolverError(
            "an equation or its derivative is not finite along the way. "
            "Look for a root, log or power of a value that reaches zero."
        )
    return SolverError(
        f"IPOPT did not converge ({ipopt_status.replace('_', ' ').lower()}). Try more --starts, "
        "bounds on every control, or a smooth form in place of abs, min and max."
    )
