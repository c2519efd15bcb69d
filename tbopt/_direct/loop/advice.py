"""Why the direct method stopped, in the user's terms, with only the advice that fits the model."""

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance, out_of_time
from tbopt._model.compiled import Model


def _unbounded(model: Model) -> str:
    open_ended = np.isinf(model.upper - model.lower) & ~model.slacks
    return " and ".join(model.spec.controls[j].name for j in np.flatnonzero(open_ended).tolist())


def failure(model: Model, ipopt_status: str) -> SolverError:
    """What a status of IPOPT means."""
    if allowance().exhausted:
        return capped(0, 0, np.inf)
    unbounded = _unbounded(model)
    if ipopt_status == "Diverging_Iterates":
        remedy = f"Bound {unbounded}, or check" if unbounded else "Check"
        return SolverError(
            "the objective seems unbounded: the solution grew without limit. "
            f"{remedy} the signs in the cost and the equations.",
            "unbounded",
        )
    if ipopt_status == "Invalid_Number_Detected":
        return SolverError(
            "an equation or its derivative is not finite along the way. "
            "Look for a root, log or power of a value that reaches zero."
        )
    remedies = ["more --starts", "another --guess"]
    remedies += [f"bounds on {unbounded}"] if unbounded else []
    remedies += ["looser constraints"] if any(c.name for c in (*model.paths, *model.totals)) else []
    return SolverError(
        f"IPOPT did not converge ({ipopt_status.replace('_', ' ').lower()}). "
        f"Try {', '.join(remedies[:-1])} or {remedies[-1]}."
    )


def capped(meshes: int, nodes: int, error: float, rough_at: float | None = None) -> SolverError:
    """Which cap ended a refinement, given the number of its meshes and the next one's nodes."""
    if allowance().seconds_left <= 0:
        return out_of_time()
    if allowance().exhausted:
        cause = "the solve reached its cap on work, which --time-limit replaces"
    elif nodes > limits.MESH_NODES:
        cause = f"refinement reached its cap of {limits.MESH_NODES:,} nodes"
    elif meshes >= limits.REFINEMENT_PASSES:
        cause = f"refinement reached its cap of {limits.REFINEMENT_PASSES} meshes"
    else:
        cause = f"refinement stopped gaining after {meshes} meshes"
    if rough_at is None:
        return SolverError(f"{cause}.", "mesh_limit")
    return SolverError(
        f"{cause}. The best mesh had an estimated error of {error:.1e}, and was roughest near "
        f"t = {rough_at:.6g}.",
        "mesh_limit",
    )
