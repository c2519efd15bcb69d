"""Follow one local minimum from mesh to mesh until its residuals meet the tolerance."""

import time

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import SolverError
from tbopt._direct.ipopt import Ipopt
from tbopt._direct.mesh import Mesh
from tbopt._direct.nodal import Nodal, first_iterate, read_nodal, warm_iterate
from tbopt._direct.reading import Reading, read
from tbopt._direct.remesh import next_mesh
from tbopt._direct.transcription import OBJECTIVE_SIZE, transcribe
from tbopt._model.compiled import Model
from tbopt._pontryagin.answer import Answer, Progress
from tbopt._pontryagin.minimiser import control_hamiltonian
from tbopt._pontryagin.sizes import Sizes

_JUNCTION_PASSES = 10  # spent on junction times alone, once the cost is accurate


def has_junctions(model: Model) -> bool:
    """Whether junctions have to be read from the multipliers, which takes a tight solve."""
    return bool(model.paths or control_hamiltonian(model).linear.any())


class Refinement:
    """A resumable refinement: `run` again with more `tightening` to go further."""

    def __init__(
        self, model: Model, nodal: Nodal, sizes: Sizes, iterations: int, began: float
    ) -> None:
        self.model, self.iterations, self.began = model, iterations, began
        self.history: list[Progress] = []
        self.tight = False  # the coarse solve stops early, so it cannot be the last
        self.reading = self._read(nodal, sizes)

    def _read(self, nodal: Nodal, sizes: Sizes) -> Reading:
        reading = read(self.model, nodal, sizes)
        self.history.append(Progress(time.perf_counter() - self.began, reading.residuals.cost))
        return reading

    def run(self, tolerance: float, tightening: float = 1.0) -> Answer:
        spare = _JUNCTION_PASSES
        while True:
            reading, passes = self.reading, len(self.history)
            accurate = self.tight and reading.residuals.within(tolerance, tightening)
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
        guess, residuals = self.reading.extremal, self.reading.residuals
        nlp = transcribe(self.model, mesh, residuals.sizes)
        accuracy = 1e-11 if has_junctions(self.model) else float(np.clip(tolerance, 1e-11, 1e-8))
        barrier = float(np.clip(residuals.error * OBJECTIVE_SIZE / mesh.size, accuracy, 1e-4))
        outcome = Ipopt(nlp.programme, accuracy, 100, barrier).solve(warm_iterate(nlp, guess))
        self.iterations += outcome.iterations
        if not outcome.converged:
            outcome = Ipopt(nlp.programme, accuracy, 500).solve(first_iterate(nlp, guess))
            self.iterations += outcome.iterations
        if not outcome.converged:
            raise failure(outcome.status)
        self.tight = True
        return self._read(read_nodal(nlp, outcome), nlp.sizes)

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
