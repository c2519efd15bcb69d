"""The linearised dynamics δx' = ∂f/∂z · δz, δx(0) = 0, for all variations at once.

The two-stage Radau IIA rule has order 3 and damps stiff modes. A lagged δx is read from the
quadratic through the nodes of an earlier step, or implicitly from those of the same step.
The response δz is (steps, 3, len(z), variations).
"""

from collections.abc import Iterator

import numpy as np

from tbopt._certificate.second_order.basis import Basis
from tbopt._certificate.second_order.grid import Grid
from tbopt._certificate.second_order.hessian import (
    finite,
)
from tbopt._certificate.second_order.stages import stage_states
from tbopt._common.arrays import Array, summed
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model

_BUTCHER = np.array([[5, -1], [9, 3]]) / 12
_SMALL = 20  # unknowns; below this, a call to a solver costs more than its arithmetic
_DENSE = 300  # states; with more, a sparse step is the cheaper
_SAMPLES = 3  # blocks at which the eigenvalues of ∂f/∂x are found
_RINGING_GAIN = 1 / np.e  # x' = -a x(t - τ) oscillates once a τ is above this
_QUARTER_TURN = np.pi / 2  # per block: steps of that length still have 90% of a sine wave
_CACHED, _HELD = 200_000, 2_000_000  # numbers in the arrays that are worked on at one time
_FEW = 32  # in a smaller batch, the overhead outweighs what the cache gains


def batches(count: int, numbers: int) -> Iterator[slice]:
    """Slices of `count` items, each of which holds that many `numbers`."""
    size = max(1, _CACHED // numbers, min(_FEW, _HELD // numbers))
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def _jacobian(model: Model) -> Pointwise:
    return Pointwise([model.point], model.stacked_z[: model.nx, :].T)


def jacobians(model: Model, point: Array) -> Array:
    """∂f/∂z, as (points, states, len(z))."""
    return finite(model.derived(_jacobian)(point)).reshape(-1, model.nx, model.nz)


def follows_oscillations(model: Model, grid: Grid, basis: Basis, point: Array) -> bool:
    """Whether the longest blocks are short enough to drive the model's own oscillations."""
    step, control = np.nonzero(basis.owner >= 0)
    variation = basis.owner[step, control]
    lengths = summed(variation, grid.lengths[step], basis.size) * ~basis.whole
    longest = [k for k in np.argsort(-lengths)[:_SAMPLES].tolist() if lengths[k]]
    along = point[[step[variation == k][0] for k in longest], 1]
    slopes = jacobians(model, along)
    if _may_resonate(model, slopes, float(lengths.max(initial=0.0))):
        return False
    rates = np.linalg.eigvals(slopes[:, :, : model.nx])
    frequencies = np.where(rates.imag > -rates.real, rates.imag, 0.0)
    return bool((frequencies * lengths[longest, None] < _QUARTER_TURN).all())


def _may_resonate(model: Model, slopes: Array, block: float) -> bool:
    """Whether a state delay shorter than a block has a strong feedback, or curvature of its own."""
    for column, lag in enumerate(model.lags, model.control_columns.stop):
        if lag.source < model.nx and lag.delay < block:
            gain = np.abs(slopes[:, lag.source, column]).max(initial=0.0) * lag.delay
            if gain > _RINGING_GAIN or not model.bends[column].is_zero():
                return True
    return False


def respond(model: Model, sizes: Sizes, grid: Grid, basis: Basis, point: Array) -> Array:
    """δz along the points (steps, 3, len(p))."""
    nx, response = model.nx, _control_variations(model, sizes, grid, basis)
    kicks = _kicks(model, grid, basis)
    source = model.sources
    lagged = nx + np.flatnonzero(source[nx:] < nx)
    origin = source[lagged]
    earlier, shares = grid.interpolation(grid.times[:, :, None] - model.lateness[lagged])
    state = np.zeros((nx, basis.size))

    def past(step: int) -> Array:
        values: Array = (shares[step, :, :, None] @ response[earlier[step], :, origin])[:, :, 0]
        return values

    implicit = (earlier == np.arange(len(point))[:, None, None]) & shares.any(axis=-1)
    if nx > _DENSE and not implicit.any():
        for step, length in enumerate(grid.lengths):
            response[step, 0, :nx] = state = state + kicks.get(step, 0.0)
            response[step][:, lagged] = past(step)
            given = response[step, 1:, nx:]
            found = stage_states(model, point[step, 1:], length * _BUTCHER, state, given)
            response[step, 1:, :nx], state = found, found[-1]
        return response
    for batch in batches(len(point), 2 * model.nz * max(2 * model.nz, basis.size)):
        stages = point[batch, 1:].reshape(-1, point.shape[2])
        jacobian = jacobians(model, stages).reshape(-1, 2, nx, model.nz)
        jacobian *= grid.lengths[batch, None, None, None]
        forcing = _combined(jacobian[..., nx:] @ response[batch, 1:, nx:])
        # How the rate at each stage depends on the states at each: (steps, 2, nx, 2, nx).
        coupling = jacobian[:, :, :, None, :nx] * np.eye(2)[:, None, :, None]
        within = earlier[batch, 1:] == np.arange(batch.start, batch.stop)[:, None, None]
        for k in np.flatnonzero(within.any(axis=(0, 1))).tolist():
            own = shares[batch, 1:, k, 1:] * within[:, :, k, None]
            coupling[..., origin[k]] += jacobian[..., lagged[k], None] * own[:, :, None]
        matrices = np.eye(2 * nx) - _combined(coupling).reshape(-1, 2 * nx, 2 * nx)
        # Inverses cost more than solves, unless the right-hand sides outnumber the unknowns.
        inverses = np.linalg.inv(matrices) if 2 * nx <= max(basis.size, _SMALL) else None
        for index, step in enumerate(range(batch.start, batch.stop)):
            response[step, 0, :nx] = state = state + kicks[step] if step in kicks else state
            known = forcing[index] + state
            if len(lagged):
                known += _combined((jacobian[index][..., lagged] @ past(step)[1:])[None])[0]
            known = known.reshape(2 * nx, -1)
            solved = (
                np.linalg.solve(matrices[index], known)
                if inverses is None
                else inverses[index] @ known
            )
            response[step, 1:, :nx], state = solved.reshape(2, nx, -1), solved[nx:]
            if len(lagged):
                response[step][:, lagged] = past(step)
    return response


def _combined(rates: Array) -> Array:
    """The Runge-Kutta combinations of rates (steps, 2, ...)."""
    return np.asarray(_BUTCHER @ rates.reshape(len(rates), 2, -1)).reshape(rates.shape)


def _control_variations(model: Model, sizes: Sizes, grid: Grid, basis: Basis) -> Array:
    """δz with the controls, lagged or not, filled in."""
    response = np.zeros((*grid.times.shape, model.nz, basis.size))
    source, delays = model.sources, model.lateness
    for column in np.flatnonzero(source >= model.nx).tolist():
        control, times = source[column] - model.nx, grid.middles - delays[column]
        profiles = basis.profiles[grid.edges[1:-1].searchsorted(times), control]
        size = sizes.controls[control] * (times > model.start)
        response[:, :, column] = (size[:, None] * profiles)[:, None]
    return response


def _kicks(model: Model, grid: Grid, basis: Basis) -> dict[int, Array]:
    """The jumps in δx that the switches make, by the step that they start."""
    kicks: dict[int, Array] = {}
    for variation, switch in basis.numbered_switches:
        for kick in switch.kicks:
            step = int(grid.nearest_edge(np.array(kick.time)))
            jump = kicks.setdefault(step, np.zeros((model.nx, basis.size)))
            jump[:, variation] += basis.shift * kick.rates[: model.nx]
    return kicks
