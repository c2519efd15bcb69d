"""Eased constraints (an augmented Lagrangian), for decisions that they alone hold back.

The optimum V(p) is then finite and smooth where the constraints could not be met. Their prices are
corrected until they are.
"""

from collections.abc import Sequence

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.residuals import STATE_TARGET
from tbopt._hamiltonian.sizes import measure
from tbopt._integration.rough import rough_run, sampled
from tbopt._rewrites.core.lowering import Easing
from tbopt._rewrites.core.passage import into_core
from tbopt._solve.decisions.cells import walked
from tbopt._solve.decisions.posing import pose_near
from tbopt._solve.optimum import Optimum, Posed, Solver
from tbopt._trajectories.policy import Policy

_STIFFNESS = 300.0  # times the cost: a round then cuts a miss by about this factor


def eased(solver: Solver, posed: Posed, policies: Sequence[Policy]) -> Optimum:
    """From policies of the problem as written."""
    easing = _first_easing(posed, into_core(posed.lowered, policies[0]))
    movable = posed.lowered.cell.names if posed.lowered.cell else ()
    values = {d.name: d.value for d in posed.problem._spec.decisions}
    posed = pose_near(posed.problem, values, movable, easing)
    return walked(solver, posed, [into_core(posed.lowered, policy) for policy in policies])


def eased_if_need_be(solver: Solver, posed: Posed, policies: Sequence[Policy]) -> Optimum:
    try:
        return walked(solver, posed, [into_core(posed.lowered, policy) for policy in policies])
    except SolverError as error:
        written = posed.lowered.written
        if error.status not in ("infeasible", "failed") or not (written.totals or written.paths):
            raise
    return eased(solver, posed, policies)


def _first_easing(posed: Posed, start: Policy) -> Easing | None:
    core, written = posed.lowered.core, posed.lowered.written
    if not written.totals and not written.paths:
        return None
    along, cost = (
        sampled(core, start).copy(),
        getattr(rough_run(core, start)[0], "totals", [0.0])[0],
    )
    with np.errstate(all="ignore"):
        sizes = measure(core, along, along[-1:], float(cost))
        along[:, : core.nx] = core.initial
        first = measure(core, along, along[-1:], float(cost))
    own, calm = (
        np.append(s.totals[: len(written.totals)], s.paths[: len(written.paths)])
        for s in (sizes, first)
    )
    # An epidemic that runs away under the start would make any miss of a stated limit look small.
    stated = np.array([limit.size > 0 for limit in (*written.totals, *written.paths)])
    own = np.where(stated, np.minimum(own, calm), own)
    # One that no state is in can be met whatever the decisions, and may hold at a single value.
    own[len(written.totals) :] *= ~involvement(written).controls_only
    return Easing(tuple(own.tolist()), (0.0,) * len(own), _STIFFNESS * sizes.cost)


def misses_of(found: Optimum, easing: Easing) -> Array:
    lowered = found.posed.lowered
    first = lowered.written.nu + len(lowered.ceilings)
    controls = found.checked.written.extremal.policy(np.array([lowered.core.start]))[0]
    return np.asarray(controls[first : first + len(easing.sizes)])


def corrected(easing: Easing, misses: Array, stiffer: bool) -> Easing:
    prices = np.array(easing.prices) + easing.stiffness * misses
    stiffness = easing.stiffness * (_STIFFNESS if stiffer else 1.0)
    return Easing(easing.sizes, tuple(prices.tolist()), stiffness)


def blur(easing: Easing | None) -> float:
    """What the states' errors add to an eased cost. The estimate of its error does not see it."""
    return easing.stiffness * STATE_TARGET**2 if easing else 0.0
