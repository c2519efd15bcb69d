"""Name the constraints that cannot hold together."""

import numpy as np

from tbopt._common.errors import SolverError
from tbopt._direct.loop.attempts import guarded_lower
from tbopt._direct.loop.starts import Guess
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.nodal import first_iterate
from tbopt._direct.programme.transcription import Transcription
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import points


def check_start(model: Model, guess: Guess) -> None:
    """No node lies at the start, so a state constraint that is broken there is caught here."""
    if not model.paths:
        return
    values = model.values(points(model, guess.path, np.array([model.start])))[0, model.path_rows]
    rows = model.stacked_z[model.path_rows.start :, :]
    states_only = [rows[k, :].nnz() == rows[k, : model.nx].nnz() for k in range(len(model.paths))]
    equality = [limit.equality for limit in model.paths]
    broken = np.where(equality, np.abs(values), values) > 1e-9 * guess.sizes.paths
    for k in np.flatnonzero(broken & states_only):
        raise SolverError(
            f"the problem is infeasible: the initial state breaks the constraint "
            f"'{model.paths[k].name}'. Relax it, or change the initial values.",
            "infeasible",
        )


def conflict(nlp: Transcription, guess: Guess) -> SolverError | None:
    """Drop each constraint in turn, and leave it out if the rest still cannot be met.

    What remains is a smallest conflicting set. None means that the constraints are not to blame.
    """
    model, programme = nlp.model, nlp.programme
    names = [limit.name for limit in (*model.paths, *model.totals)]
    rows = [""] * (nlp.mesh.size * model.nx) + names[: len(model.paths)] * nlp.mesh.size
    owners = np.array(rows + names[len(model.paths) :])
    start = first_iterate(nlp, guess.path)
    solver, needed = Ipopt(programme, 1e-6, 300), list(names)
    for name in names:
        dropped = np.isin(owners, [name, *(other for other in names if other not in needed)])
        outcomes = (
            solver.solve(start, lower, dropped)
            for lower in (guarded_lower(nlp, guess.populations), None)
        )
        if not any(
            outcome.converged or outcome.status == "Diverging_Iterates" for outcome in outcomes
        ):
            needed.remove(name)
    if not needed:
        return None
    quoted = " and ".join(f"'{name}'" for name in needed)
    what = f"constraints {quoted} together" if len(needed) > 1 else f"constraint {quoted}"
    return SolverError(
        f"the problem is infeasible: no policy within the bounds was found that meets the {what}. "
        f"Relax {'one of them' if len(needed) > 1 else 'it'}, or widen the bounds.",
        "infeasible",
    )
