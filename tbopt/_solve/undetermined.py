"""Warn where the cost does not determine the policy, and name the outcomes that this affects.

That is so where a control's stake is faint, and along flat directions, as when only the total of an
effort counts. The second shows in a rival: the optimum of a cost that is tilted very slightly.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array, Mask, magnitudes, runs, united
from tbopt._common.errors import SolverError
from tbopt._hamiltonian.poles import guess_policy
from tbopt._integration.forward import Simulated, simulate
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._solve.runs import assess
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import points

Stretch = tuple[int, float, float]  # a control, a start and an end

CELLS = 200
LEAST_CELLS = 3  # a stake passes through zero, or a junction moves, within fewer
_MOVED = 0.05  # of a control's size: the tilt moves a determined control some 1e4 times less
_NOISE = 1e-5  # of its range, or of 1: what the barrier leaves of a control that is 0 throughout
_AFFECTED = 1e-6  # relative; outcomes are printed to six digits
_TILTED = 1e-3  # the same for a rival, which also differs a little where the policy is determined


@dataclass(frozen=True, eq=False)
class Undetermined:
    faint: Sequence[Stretch] = ()
    rivals: Sequence[Policy] = ()


def cells(model: Model) -> tuple[Array, Array]:
    """Their edges and their middles."""
    edges = np.linspace(model.start, model.end, CELLS + 1)
    return edges, (edges[1:] + edges[:-1]) / 2


def long_runs(marked: Mask) -> list[tuple[int, int]]:
    return [(a, b) for a, b in runs(marked) if marked[a] and b - a >= LEAST_CELLS]


def _moved(model: Model, policy: Policy, rival: Policy) -> list[Stretch]:
    edges, middles = cells(model)
    values, others = policy(middles), rival(middles)
    sizes, units = magnitudes(np.vstack([values, others])), np.minimum(model.upper - model.lower, 1)
    unused = np.abs(values).max(axis=0) < _NOISE * units
    moved = np.abs(others - values) > _MOVED * np.where(unused, units, sizes)
    return [(j, edges[a], edges[b]) for j, own in enumerate(moved.T) for a, b in long_runs(own)]


def moved_rivals(
    model: Model, policy: Policy, tilted: Callable[[float], Policy | None]
) -> list[Policy]:
    """The rivals under both tilts, if they differ from the policy and from each other.

    What they share is the roughness with which they are read, and no flat direction.
    """
    first = tilted(1.0)
    if first is None or not _moved(model, policy, first):
        return []
    second = tilted(-1.0)
    return [first, second or first] if second is None or _moved(model, first, second) else []


def warnings_of(
    problem: Problem,
    policy: Policy,
    found: Undetermined,
    outcomes: Mapping[str, float],
    slack: Collection[str],
) -> Iterator[str]:
    """One for each control. A limit that seems `slack` may bind where the control is faint."""
    model = problem._model
    moved = [stretch for rival in found.rivals for stretch in _moved(model, policy, rival)]
    for j, name in enumerate(problem.controls):
        faint = np.array([(a, b) for control, a, b in found.faint if control == j]).reshape(-1, 2)
        ends = [time for control, *span in moved if control == j for time in span]
        flat = np.array([min(ends), max(ends)] if ends else []).reshape(-1, 2)
        if not len(faint) and not len(flat):
            continue
        affected = np.zeros(len(outcomes), dtype=bool)
        others = _extremes(model, policy, j, faint) if len(faint) and (outcomes or slack) else ()
        extremes = [_run(model, other) for other in others]
        for run in extremes:
            affected |= _differing(problem, run, outcomes, _AFFECTED)
        for rival in found.rivals if ends and outcomes else ():
            affected |= _differing(problem, _run(model, rival), outcomes, _TILTED)
        broken = {name for run in extremes if run and slack for name in _broken(model, run)}
        limits = ", ".join(name for name in slack if name in broken)
        spans = united(np.vstack([faint, flat]).tolist(), LEAST_CELLS * model.duration / CELLS)
        when = " and ".join(f"from t = {a:.6g} to {b:.6g}" for a, b in spans)
        names = ", ".join(name for name, flag in zip(outcomes, affected, strict=True) if flag)
        yield (
            f"Other values of {name} {when} cost about the same, so it is undetermined there."
            + (f" That affects these outcomes: {names}." if names else "")
            + (f" These limits may bind, though they show no price: {limits}." if limits else "")
        )


def _extremes(model: Model, policy: Policy, control: int, spans: Array) -> Iterator[Policy]:
    """The policy with one control off, and then at full, over some spans."""
    breaks = merged(model, policy.curve.breaks, spans.ravel())
    middles = (breaks[1:] + breaks[:-1]) / 2
    inside = ((middles[:, None] > spans[:, 0]) & (middles[:, None] < spans[:, 1])).any(axis=1)
    for guess in ("off", "full"):
        curve = fitted(policy.curve, breaks, policy.curve.degree)
        curve.coefficients[inside, :, control] = 0
        curve.coefficients[inside, 0, control] = guess_policy(model, guess)(middles[:1])[0, control]
        yield replace(policy, curve=curve)


def _run(model: Model, policy: Policy) -> Simulated | None:
    try:
        return simulate(model, policy)
    except SolverError:
        return None


def _broken(model: Model, run: Simulated) -> Iterator[str]:
    along = model.values(points(model, run, cells(model)[1]))[:, model.path_rows].max(axis=0)
    for limit, value in zip((*model.paths, *model.totals), (*along, *run.totals[1:]), strict=True):
        if value > _AFFECTED * limit.size:
            yield limit.name


def _differing(
    problem: Problem, run: Simulated | None, outcomes: Mapping[str, float], by: float
) -> Mask:
    if not (run and outcomes):
        return np.ones(len(outcomes), dtype=bool)
    try:
        found = assess(problem, run)[0]
    except SolverError:
        return np.ones(len(outcomes), dtype=bool)
    return ~np.isclose(list(found.values()), list(outcomes.values()), rtol=by, atol=0)
