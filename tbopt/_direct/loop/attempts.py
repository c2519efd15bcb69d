"""Try to solve a programme in one way after another, until a result can be believed.

On a coarse mesh the collocation equations have solutions that the differential equations lack:
a fast-growing population can change sign within an interval, and the optimiser profits from
it. Such a result is set aside, and a guarded attempt keeps the populations non-negative. The
guard only steers the search. While it binds the residuals are large, so it cannot be in an answer.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.watch import allowance
from tbopt._direct.arcs.reading import read
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.nlp import Iterate
from tbopt._direct.programme.nodal import NodalValues, read_nodal
from tbopt._direct.programme.transcription import Transcription
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Trajectory, points

_NEGATIVE = -1e-3  # of a state's size
_PAST_FLOOR = 0.7  # in a logarithm: the state is then negative by half of its floor
_GUARD = -1e-6
_UNBELIEVABLE = 0.02  # relative error in the cost


@dataclass(frozen=True, eq=False)
class Attempt:
    nlp: Transcription
    solver: Ipopt
    start: Iterate
    guarded: bool = False


@dataclass(frozen=True, eq=False)
class MeshAttempts:
    """Where attempts ended. `nodal` is None if none converged; `status` is IPOPT's first."""

    nodal: NodalValues | None
    sizes: Sizes
    status: str
    iterations: int
    astray: bool = False
    converged: bool = True
    convex: bool = False
    unit_work: float = 0.0  # of one iteration

    @property
    def sound(self) -> bool:
        return self.nodal is not None and self.converged and not self.astray


def guarded_lower(nlp: Transcription, populations: Mask) -> Array:
    lower = nlp.programme.lower.copy()
    lower[: nlp.mesh.size * nlp.model.nx] = np.tile(
        np.where(populations, nlp.model.empty + _GUARD, -np.inf), nlp.mesh.size
    )
    return lower


def keeps_populations(model: Model, nodal: NodalValues, sizes: Sizes, populations: Mask) -> bool:
    least = np.where(model.logarithms, model.empty - _PAST_FLOOR, _NEGATIVE * sizes.states)
    return not (nodal.states < least)[:, populations].any()


def _driven(nlp: Transcription, nodal: NodalValues, populations: Mask) -> bool:
    """Whether the equations themselves take these states below 0, though the guess did not.

    A true population's rate is not negative while it is empty and no other is negative.
    """
    model, mesh, sizes = nlp.model, nodal.mesh, nlp.sizes.states
    if model.slacks.any():  # they would not empty along with a population
        return False
    if not keeps_populations(model, nodal, nlp.sizes, populations & model.logarithms):
        return False  # only a true population gets a logarithm
    populations = populations & ~model.logarithms
    policy = Policy(mesh.nodal_curve(nodal.controls), model.lower, model.upper)
    path = Trajectory(mesh.state_curve(model.initial, nodal.states), policy)
    along, negative = points(model, path, mesh.inner_times), nodal.states < _NEGATIVE * sizes
    while (suspects := populations & negative.any(axis=0)).any():
        point = along.copy()
        emptied = [column for column, state in model.state_columns.items() if populations[state]]
        point[:, emptied] = np.maximum(point[:, emptied], 0)
        falling = model.values(point)[:, : model.nx] * model.duration < _NEGATIVE * sizes
        if not (driven := suspects & (falling & negative).any(axis=0)).any():
            return False
        populations = populations & ~driven
    return True


def land(attempts: Iterable[Attempt], populations: Mask) -> MeshAttempts:
    """`populations` marks the states that are not expected to go negative."""
    statuses, iterations, astray = list[str](), 0, None
    for attempt in attempts:
        if statuses and allowance().exhausted:
            break
        nlp = attempt.nlp
        ended = attempt.solver.solve(
            attempt.start, guarded_lower(nlp, populations) if attempt.guarded else None
        )
        statuses.append(ended.status)
        iterations += ended.iterations
        if (
            ended.status == "Diverging_Iterates"
            and np.isinf(nlp.model.upper - nlp.model.lower)[~nlp.model.slacks].any()
        ):
            break  # an unbounded control explains it, and a guard would hide that
        if not ended.usable:
            continue
        nodal = read_nodal(nlp, ended)
        kept = keeps_populations(nlp.model, nodal, nlp.sizes, populations)
        sound = kept or _driven(nlp, nodal, populations)
        if sound or read(nlp.model, nodal, nlp.sizes, False).residuals.error < _UNBELIEVABLE:
            found = nodal, nlp.sizes, ended.status, iterations
            return MeshAttempts(
                *found, False, ended.converged, ended.seems_convex, attempt.solver.unit_work
            )
        astray = nodal, nlp.sizes
    if astray:
        return MeshAttempts(*astray, statuses[0], iterations, astray=True)
    return MeshAttempts(None, nlp.sizes, statuses[0], iterations)
