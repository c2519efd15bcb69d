"""Switch single periods of a stepped control to a bound, where its cost has economies of scale.

The Hamiltonian prices such a switch as if the states did not answer it. Over a whole period they
do, so each switch is simulated.
"""

from itertools import product

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.feasibility import seems_feasible
from tbopt._direct.loop.starts import guess_along
from tbopt._hamiltonian import minimiser
from tbopt._integration.forward import simulate
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy, working_range

_TOLERANCE = 1e-7  # of a simulation
_GAIN = 1e-5  # of the cost: far more than two simulations differ by
_MOST_SWITCHES = 100  # tried in one pass; each takes a simulation
_WORK = 2.0  # of a simulation, for each node and state
_SHARES = (0.1, 0.5)  # of a control's range, at which the curvature is probed


def switched_periods(model: Model, reading: MeshSolution) -> Array | None:
    """The controls at the nodes after each switch that gains; None if none does."""
    mesh, first = reading.nodal.mesh, reading.nodal.controls
    switches = []
    for j in np.flatnonzero(_bends_down(model, reading)).tolist():
        period = model.period_edges(j)[1:-1].searchsorted(mesh.inner_times)
        bounds = [b for b in (model.lower[j], model.upper[j]) if np.isfinite(b)]
        switches += [(period == k, j, b) for k, b in product(np.unique(period), bounds)]
    switches = [(nodes, j, b) for nodes, j, b in switches if (first[nodes, j] != b).any()]
    if not switches or len(switches) > _MOST_SWITCHES:
        return None
    best, margin = first, _GAIN * reading.residuals.sizes.stake
    least = _cost(model, reading, first, None)
    for nodes, j, bound in switches:
        trial = best.copy()
        trial[nodes, j] = bound
        if (cost := _cost(model, reading, trial, least - margin)) < least - margin:
            best, least = trial, cost
    return None if best is first else best


def _bends_down(model: Model, reading: MeshSolution) -> Mask:
    """The stepped controls in which K may be concave. Slacks would not follow a switch."""
    hamiltonian = minimiser.control_hamiltonian(model)
    found = hamiltonian.hilly & model.stepped & ~model.constants
    if not found.any() or model.slacks.any():
        return np.zeros_like(found)
    context = minimiser.context_at(model, reading.extremal, reading.nodal.mesh.inner_times)
    lower, upper = working_range(model)
    probes = (np.tile(lower + share * (upper - lower), (len(context), 1)) for share in _SHARES)
    concave = np.vstack([hamiltonian.concave(probe, context) for probe in probes]).any(axis=0)
    return np.asarray(found & (concave | hamiltonian.kinked))


def _cost(model: Model, reading: MeshSolution, controls: Array, bar: float | None) -> float:
    """Infinite if it cannot be had; or if it is below the `bar`, but breaks a constraint."""
    mesh = reading.nodal.mesh
    if allowance().exhausted:
        return np.inf
    allowance().spent += _WORK * mesh.size * model.nx
    try:
        run = simulate(
            model, Policy(mesh.nodal_curve(controls), model.lower, model.upper), _TOLERANCE
        )
    except SolverError:
        return np.inf
    cost = float(run.totals[0])
    broken = bar is not None and cost < bar and not seems_feasible(model, guess_along(model, run))
    return np.inf if broken else cost
