"""Legendre's condition where H couples a control with a lagged one.

The states cannot follow a variation that is fast enough, so only ∂²H/∂v² is left of Q, v being the
controls, lagged or not. It ties together the times s, s + h, s + 2h, ..., where h divides the lags.
On each such *chain* it is a banded matrix, over (times, controls), which must be positive.
"""

from fractions import Fraction
from math import lcm

import numpy as np

from tbopt._certificate.second_order.activity import activity, involvement
from tbopt._certificate.second_order.descent import Descent
from tbopt._certificate.second_order.hessian import control_entries, control_hessian, control_rows
from tbopt._common.arrays import Array
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.trajectory import Extremal, points, weights

_MOST_LINKS = 2000  # times × controls in a chain
_SAMPLES = 200  # times over all the chains, if one chain has fewer
_MOST_CHAINS = 20


def _coupled_lags(model: Model) -> Array:
    """The lags in ∂²H/∂v², or none if it couples no two times."""
    entries = control_entries(model)
    rows, columns = model.derived(control_rows)[:, entries].sparsity().get_triplet()
    delays = model.lateness[entries]
    free = model.free[model.sources[entries] - model.nx]
    moving = (
        free[rows] & free[columns] & (np.maximum(delays[rows], delays[columns]) < model.duration)
    )
    first, second = delays[rows][moving], delays[columns][moving]
    return np.unique(first[first > 0]) if (first != second).any() else np.empty(0)


def lagged_legendre(model: Model, extremal: Extremal, sizes: Sizes) -> tuple[float, Descent | None]:
    """The least eigenvalue, given a unit diagonal; and a way down if one is sure to be allowed.

    The value is 0 if the chains are too long to examine.
    """
    if not len(lags := model.derived(_coupled_lags)):
        return 1.0, None
    ratios = [Fraction(lag / lags[0]).limit_denominator(_MOST_LINKS) for lag in lags]
    spacing = lags[0] / lcm(*(ratio.denominator for ratio in ratios))
    if (count := int(np.ceil(model.duration / spacing - 1e-9))) * model.nu > _MOST_LINKS:
        return 0.0, None
    starts = model.start + spacing * np.arange(count)
    chains = int(np.clip(_SAMPLES // count, 1, _MOST_CHAINS))
    width = spacing / chains
    found = [
        (*_lowest(model, extremal, sizes, starts + (k + 0.5) * width, spacing), k)
        for k in range(chains)
    ]
    value, vector, chain = min(found, key=lambda item: item[0])
    if value >= 0:
        return value, None
    return value, _fast(model, sizes, starts, vector, chain * width, width)


def _fast(
    model: Model, sizes: Sizes, starts: Array, vector: Array, first: float, width: float
) -> Descent:
    """The vector times a short wave with no mean after each start, or held over each period."""
    signs = np.array([1.0, -1, -1, 1, 0])
    offsets = first + width * np.linspace(0, 1, len(signs))
    breaks = merged(model, np.add.outer(starts, offsets).ravel(), starts)
    if model.stepped.any():
        breaks = merged(model, breaks, *model.stepped_edges())
    middles = (breaks[1:] + breaks[:-1]) / 2
    link = starts.searchsorted(middles) - 1
    change = vector[link] * signs[offsets.searchsorted(middles - starts[link]) - 1, None]
    for j in np.flatnonzero(model.stepped).tolist():
        edges = model.period_edges(j)
        centres = ((edges[1:] + edges[:-1]) / 2)[edges.searchsorted(middles) - 1]
        change[:, j] = vector[starts.searchsorted(centres) - 1, j]
    change /= np.abs(change / sizes.controls).max() or 1.0
    return Descent(Piecewise(breaks, change[:, None]), np.empty((0, 3)))


def _lowest(
    model: Model, extremal: Extremal, sizes: Sizes, times: Array, spacing: float
) -> tuple[float, Array]:
    """On one chain, over the controls that are free. At most 0 if a constraint ties any."""
    from scipy.linalg import eigh

    entries, vector = control_entries(model), np.zeros((len(times), model.nu))
    times = times[times < model.end]
    active = activity(model, extremal, sizes, times)
    loose, tied = model.free & ~active.resting, active.binding @ model.derived(involvement)
    free, ceiling = loose & ~tied, 0.0 if (loose & tied).any() else 1.0
    blocks = control_hessian(model, points(model, extremal, times), weights(extremal, times))
    control, delays = model.sources[entries] - model.nx, model.lateness[entries]
    link = np.arange(len(times))[:, None] - np.round(delays / spacing).astype(int)
    index = np.where(link >= 0, link * model.nu + control, free.size)
    matrix = np.zeros((free.size + 1, free.size + 1))
    np.add.at(matrix, (index[:, :, None], index[:, None, :]), blocks)
    kept = np.flatnonzero(free.ravel() & matrix[:-1, :-1].any(axis=1))
    if not len(kept):
        return ceiling, vector
    matrix = matrix[np.ix_(kept, kept)]
    diagonal = np.abs(np.diag(matrix))
    units = np.where(diagonal > 0, diagonal, np.abs(matrix).sum(axis=1)) ** -0.5
    values, vectors = eigh(units[:, None] * matrix * units, subset_by_index=[0, 0])
    vector.ravel()[kept] = units * vectors[:, 0]
    return min(float(values[0]), ceiling), vector
