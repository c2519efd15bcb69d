"""Move a first minimum into the lowest valleys of its Hamiltonian, before any mesh is refined.

Where K has several valleys, IPOPT leaves each node in whichever it fell into. Refinement would
then resolve a jump between every two such nodes, and keep a stepped control where it is.
"""

import numpy as np

from tbopt._common.arrays import Array, Indices, summed
from tbopt._common.watch import allowance
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.attempts import Attempt, land
from tbopt._direct.loop.refinement import Refinement
from tbopt._direct.loop.toggling import switched_periods
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.nodal import warm_iterate
from tbopt._direct.programme.transcription import transcribe
from tbopt._hamiltonian import minimiser, valleys
from tbopt._hamiltonian.repricing import repriced
from tbopt._hamiltonian.vertices import nearest_minimum
from tbopt._model.compiled import Model

_WORTHWHILE = 1e-4  # of the stake: less can come from a jump that the first mesh cannot place
_RESOLVED = 1e-3  # of the cost; a jump at every few nodes leaves a far larger error
_MOST_MOVES = 4  # each changes the costates, and with them the valleys' depths
_BARRIER, _TOLERANCE, _ITERATIONS = 1e-6, 1e-9, 100  # a larger barrier can lift a node over a ridge
_BETWEEN = np.linspace(0, 1, 4, endpoint=False)  # a period's mean is only sampled, so more finely


def with_lowest_valleys(found: list[Refinement]) -> list[Refinement]:
    """The lowest first. A minimum that was left stays too, unless its nodes are scattered."""
    for refinement in filter(_is_concave, found):
        refinement.search_globally()  # no local measure sees that a jump is misplaced
    moved = [_hopped(refinement) for refinement in found]
    left = [r for r in found if r not in moved and r.reading.residuals.error < _RESOLVED]
    return sorted(moved + left, key=lambda refinement: refinement.reading.nodal.cost)


def _is_concave(refinement: Refinement) -> bool:
    """Whether K bends downward in a control that varies freely, at some node."""
    model, reading = refinement.model, refinement.reading
    hamiltonian = minimiser.control_hamiltonian(model)
    context = minimiser.context_at(model, reading.extremal, reading.nodal.mesh.inner_times)
    concave = hamiltonian.concave(reading.nodal.controls, context)
    return bool((concave & model.free & ~model.stepped & ~hamiltonian.linear).any())


def _hopped(refinement: Refinement) -> Refinement:
    """The refinement itself, or one from a lower minimum on the same mesh."""
    model = refinement.model
    if not minimiser.control_hamiltonian(model).hilly.any():
        return refinement
    for _ in range(_MOST_MOVES):
        reading = refinement.reading
        moves = (move(model, reading) for move in (_lowest_controls, switched_periods))
        lower = (_lower(refinement, controls) for controls in moves if controls is not None)
        if allowance().exhausted or not (moved := next(filter(None, lower), None)):
            break
        refinement = moved
        refinement.search_globally()
    return refinement


def _lower(refinement: Refinement, controls: Array) -> Refinement | None:
    """From these controls at the nodes, if they lead lower."""
    model, origin, reading = refinement.model, refinement.origin, refinement.reading
    sizes = reading.residuals.sizes
    nlp = transcribe(model, reading.nodal.mesh, sizes)
    start = warm_iterate(nlp, reading.extremal, False, controls)
    solver = Ipopt(nlp.programme, _TOLERANCE, _ITERATIONS, _BARRIER)
    landing = land([Attempt(nlp, solver, start)], origin.populations)
    if not landing.nodal or landing.astray or landing.nodal.cost >= reading.nodal.cost:
        return None
    iterations = refinement.iterations + landing.iterations
    return Refinement(model, origin, landing.nodal, sizes, iterations, refinement.began)


def _lowest_controls(model: Model, reading: MeshSolution) -> Array | None:
    """At the nodes, with the present costates; None if that gains little on the nearest valleys."""
    mesh = reading.nodal.mesh
    with np.errstate(all="ignore"):
        context = repriced(model, minimiser.context_at(model, reading.extremal, mesh.inner_times))
        controls = reading.nodal.controls
        box = minimiser.search_box(model, controls)
        nearest = nearest_minimum(model, context, controls, box)[1]
        best, lowest = valleys.global_minimum(model, context, controls, box)
        gain = float(mesh.weights @ np.nan_to_num(nearest - lowest))
        lost = minimiser.at_far_limits(model, best, box)
        hilly = minimiser.control_hamiltonian(model).hilly
        best = np.where(lost | ~hilly | model.stepped, controls, best)
        for j in np.flatnonzero(hilly & model.stepped & ~model.constants).tolist():
            period = model.period_edges(j)[1:-1].searchsorted(mesh.inner_times)
            best[:, j], more = _lowest_by_period(model, context, best, j, period, mesh.weights)
            gain += more
    return best if gain > _WORTHWHILE * reading.residuals.sizes.stake else None


def _lowest_by_period(
    model: Model, context: Array, controls: Array, control: int, period: Indices, spans: Array
) -> tuple[Array, float]:
    """A stepped control's values with the least ∫ K dt over each period, and the fall in that."""
    marks = valleys.landmarks(model, controls, control)
    between = marks[:-1, None] + np.diff(marks, axis=0)[:, None] * _BETWEEN[:, None]
    values = np.vstack([controls[:, control], *between, marks[-1]])
    value_at, trial, totals = valleys.admissible_values(model, context), controls.copy(), []
    for value in values:
        trial[:, control] = value
        totals.append(summed(period, spans * value_at(trial)))
    sums = np.nan_to_num(totals, nan=np.inf)
    chosen = sums.argmin(axis=0)[period]
    return values[chosen, np.arange(len(period))], float((sums[0] - sums.min(axis=0)).sum())
