"""Which parameters act on the data only together: the null space of the Fisher information.

Its entries are scaled to correlations, so that neither units nor the strength of an effect
matter. A tie that holds at a second, unrelated point too is one of the model's structure.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._fitting.likelihood import FINEST, Likelihood, Point

_NULL = 1e-12  # of an eigenvalue: the derivatives have some ten digits, and it holds their squares
_INVOLVED = 1e-6  # of an entry of the projector on the null space
_ASIDE = 0.1  # in z, to the second point
_ALIKE = 1e-3  # coefficients that agree this well at both points are constants


@dataclass(frozen=True, eq=False)
class Tie:
    """The data fix only `rank` combinations of the `members`; a rank of 0 is no effect at all."""

    members: Indices
    rank: int
    powers: Array | None = None  # (rank, members), if the combinations are products of powers
    weights: Array | None = None  # the same, if they are sums


def ties(likelihood: Likelihood, best: Point) -> list[Tie]:
    coordinates, groups = likelihood.coordinates, _groups(best.information)
    if not groups:
        return []
    steps = _ASIDE * (0.3 + np.random.default_rng(0).random(len(best.z)))
    z = best.z + np.where(best.z + steps < coordinates.upper, steps, -steps)
    aside = likelihood(z, FINEST)
    if aside.value == np.inf:
        return [Tie(members, rank) for members, rank in groups]
    found = []
    for members, rank in groups:
        block, forms = np.ix_(members, members), []
        for logarithmic in (True, False):
            rows = []
            for point in (best, aside):
                scale = coordinates.theta(point.z) ** logarithmic / coordinates.slopes(point.z)
                rows.append(_combinations(point.information[block], scale[members], rank))
            forms.append(rows[0] if rank and np.allclose(rows[0], rows[1], _ALIKE, 1e-9) else None)
        found.append(Tie(members, rank, *forms))
    return found


def _correlations(information: Array) -> tuple[Array, Array]:
    sizes = np.sqrt(np.diag(information))
    sizes = np.where(sizes > 0, sizes, 1.0)
    return information / sizes / sizes[:, None], sizes


def _groups(information: Array) -> list[tuple[Indices, int]]:
    values, vectors = np.linalg.eigh(_correlations(information)[0])
    null = vectors[:, values < _NULL]
    if not null.size:
        return []
    from scipy.sparse.csgraph import connected_components

    projector = null @ null.T
    count, labels = connected_components(np.abs(projector) > _INVOLVED)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    lost = [round(projector[members, members].sum()) for members in groups]
    return [(members, len(members) - n) for members, n in zip(groups, lost, strict=True) if n]


def _combinations(information: Array, scale: Array, rank: int) -> Array:
    """The directions that the data see, in echelon form, in variables with dz = dv·scale."""
    correlations, sizes = _correlations(information)
    rows = np.linalg.eigh(correlations)[1][:, len(sizes) - rank :].T
    pivots: list[int] = []
    for column in range(len(sizes)):
        if np.linalg.matrix_rank(rows[:, [*pivots, column]], _ALIKE) > len(pivots):
            pivots.append(column)
    if len(pivots) < rank or not scale.all():
        return np.full(rows.shape, np.nan)
    rows = np.linalg.solve(rows[:, pivots], rows)
    rows = np.where(np.abs(rows) > _INVOLVED, rows, 0.0) * sizes * scale
    return np.asarray(rows / rows[np.arange(rank), pivots][:, None])
