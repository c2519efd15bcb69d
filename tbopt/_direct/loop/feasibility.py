"""The search for a feasible policy, which alone may call a problem infeasible.

That takes three things. No start's simulation meets the constraints. From no start does the least
violation reach zero. And it does not shrink on a finer mesh, as it would if the mesh were to blame.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance
from tbopt._direct.arcs.controls import plain_policy
from tbopt._direct.loop.attempts import guarded_lower
from tbopt._direct.loop.coarse_mesh import coarse_mesh
from tbopt._direct.loop.starts import Guess, simulated_guess
from tbopt._direct.programme.elastic import elastic, with_give
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nlp import Iterate
from tbopt._direct.programme.nodal import first_iterate
from tbopt._direct.programme.transcription import Transcription, transcribe
from tbopt._integration.forward import Simulated
from tbopt._integration.rough import outline
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Trajectory, points

_MET = 1e-6  # a relative violation that the certificate lets pass
_ROUNDING = 1e-9
_ACCURACY, _ITERATIONS = 1e-8, 200
_FINER = 4  # times as many intervals ...
_PERSISTS = 0.5  # ... leave at least this share of a violation that is the problem's own
_MOST_NODES = 1500  # on more, a search for room can take longer than the solve that fell short
_BEFORE_START = 33  # samples of a history


@dataclass(frozen=True, eq=False)
class Closest:
    """Where the search for feasibility ended. A negative violation is room to spare."""

    guess: Guess
    violation: float
    path: Trajectory
    converged: bool


def check_start(model: Model, guess: Guess) -> None:
    """No node lies at the start, and no control reaches a lagged state until its lag has passed."""
    if not model.paths:
        return
    rows, fixed = model.stacked_z[model.path_rows.start :, :], model.state_columns
    for k, limit in enumerate(model.paths):
        columns = rows[k, :].sparsity().get_col()
        if not set(columns) <= fixed.keys():
            continue
        lags = [0.0] * model.control_columns.stop + [lag.delay for lag in model.lags]
        wait = min((lags[column] for column in columns), default=np.inf)
        times = np.linspace(model.start, min(model.start + wait, model.end), _BEFORE_START)
        values = model.values(points(model, guess.path, times))[:, model.path_rows.start + k]
        if (np.abs(values) if limit.equality else values).max() > _ROUNDING * guess.sizes.paths[k]:
            raise SolverError(
                f"the problem is infeasible: the constraint '{limit.name}' is broken before any "
                "control can act. Relax it, or change the initial values or the history.",
                "infeasible",
            )


def closest(model: Model, mesh: Mesh, guess: Guess, dropped: Sequence[int] = ()) -> Closest | None:
    """The least violation from one start, with some constraints `dropped`."""
    nlp = transcribe(model, mesh, guess.sizes)
    programme, owners = elastic(nlp)
    solver, start = Ipopt(programme, _ACCURACY, _ITERATIONS), first_iterate(nlp, guess.path)
    guarded = np.append(guarded_lower(nlp, guess.populations), programme.lower[-2:])
    best = None
    # The guard keeps a coarse mesh honest, but a feasible policy may need a state to change sign.
    for lower in (guarded, None) if guess.populations.any() else (None,):
        ended = solver.solve(
            Iterate(with_give(nlp, start.variables)), lower, np.isin(owners, dropped)
        )
        room, off = ended.variables[-2:].tolist()
        violation = max(room, off) if off > _MET else room
        if ended.usable and (best is None or violation < best.violation):
            best = Closest(guess, violation, _path(nlp, ended.variables), ended.converged)
        if best and best.violation <= _MET:
            break
    return best


def _path(nlp: Transcription, variables: Array) -> Trajectory:
    model, mesh = nlp.model, nlp.mesh
    states = variables[: mesh.size * model.nx].reshape(mesh.size, -1) * nlp.sizes.states
    return Trajectory(mesh.state_curve(model.initial, states), plain_policy(nlp, variables))


def search_feasible(model: Model, mesh: Mesh, guesses: Sequence[Guess]) -> Closest | None:
    """The first start that leads to a feasible policy, or else the one that comes closest."""
    found = []
    for guess in guesses:
        if result := closest(model, mesh, guess):
            found.append(result)
            if result.violation <= _MET:
                break
    return min(found, key=lambda result: result.violation, default=None)


def roomy_policy(model: Model, policies: Sequence[Policy]) -> Policy | None:
    """A policy that seems to meet the constraints, with room to spare if there is any."""
    found = _roomiest(model, policies)
    return found.path.policy if found else None


def feasible_policy(model: Model, policies: Sequence[Policy]) -> Policy | None:
    """The same, but none that misses them on its mesh."""
    found = _roomiest(model, policies)
    return found.path.policy if found and found.violation <= _MET else None


def _roomiest(model: Model, policies: Sequence[Policy]) -> Closest | None:
    guesses = [simulated_guess(model, policy) for policy in policies]
    if not model.paths and not model.totals:
        return None
    mesh, found = coarse_mesh(model, guesses, 2), list[Closest]()
    for guess in guesses if mesh.size <= _MOST_NODES else ():
        found += filter(None, [closest(model, mesh, guess)])
        if allowance().exhausted or (found and found[-1].violation <= _MET):
            break
    return min(found, key=lambda result: result.violation, default=None)


def infeasibility(
    model: Model, mesh: Mesh, guesses: Sequence[Guess], nearest: Closest | None
) -> SolverError | None:
    """The error, if `nearest`, the best of `search_feasible` on this mesh, shows one."""
    if nearest is None or not nearest.converged or nearest.violation <= _MET:
        return None
    if any(seems_feasible(model, guess) for guess in guesses):
        return None
    cuts = np.linspace(mesh.breaks[:-1], mesh.breaks[1:], _FINER + 1).ravel()
    breaks = merged(model, cuts, apart=_ROUNDING)
    finer = Mesh(breaks, mesh.degrees[mesh.containing((breaks[1:] + breaks[:-1]) / 2)])
    again = closest(model, finer, replace(nearest.guess, path=nearest.path))
    if again is None or not again.converged or again.violation < _PERSISTS * nearest.violation:
        return None
    return (
        _conflict(model, mesh, nearest.guess, again.violation) if again.violation > _MET else None
    )


def seems_feasible(model: Model, guess: Guess) -> bool:
    """A kink's equality is left out. Its slacks can always meet it, but a guess's are rough."""
    path = guess.path
    if not isinstance(path, Simulated):
        return not (model.paths or model.totals)
    times = np.append(outline(model, path).times, path.states.breaks)
    paths = model.values(points(model, path, times))[:, model.path_rows] / guess.sizes.paths
    values = [*paths.T, *(path.totals[1:] / guess.sizes.totals)]
    return all(
        np.max(np.abs(value) if limit.equality else value) <= _MET
        for limit, value in zip((*model.paths, *model.totals), values, strict=True)
        if limit.name
    )


def _conflict(model: Model, mesh: Mesh, guess: Guess, violation: float) -> SolverError:
    """Drop each constraint in turn, and leave it out if the rest still cannot be met.

    That takes a solve for each, so it ends with the work, of which a draft has little.
    """
    limits = (*model.paths, *model.totals)
    own = [k for k, limit in enumerate(limits) if limit.name]  # a kink's has no name
    dropped: list[int] = []
    for k in own:
        if len(dropped) + 1 == len(own) or allowance().exhausted:
            break
        rest = closest(model, mesh, guess, [*dropped, k])
        if rest and rest.converged and rest.violation > _MET:
            dropped.append(k)
    names = list(dict.fromkeys(f"'{limits[k].name}'" for k in own if k not in dropped))
    what = f"constraints {' and '.join(names)} together" if names[1:] else f"constraint {names[0]}"
    # In logarithms a large miss looks smaller, and a kink's slacks take a share of it.
    least = "at least " * bool(model.logarithms.any() or model.slacks.any())
    return SolverError(
        f"the problem is infeasible: no policy within the bounds was found that meets the {what}. "
        f"The closest misses by {least}{float(f'{100 * violation:.2g}'):g}%. "
        f"Relax {'one of them' if names[1:] else 'it'}, or widen the bounds.",
        "infeasible",
    )
