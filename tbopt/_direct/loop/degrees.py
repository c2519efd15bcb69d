"""The degrees of a new mesh's intervals.

Where the solution is smooth, each degree divides an interval's excess by a constant factor, and n
pieces of degree d divide it by about nᵈ⁻¹.
"""

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._direct.programme.mesh import Mesh

_GAIN_PER_DEGREE = 4.0  # a cautious guess for a smooth solution
_SAFETY = 3.0  # a few more nodes cost less than another mesh
_THINNEST, _INSIDE = 1e-3, 0.7  # a layer's first cut: of the interval, and of its error's distance
MOST_PIECES = 4  # of one interval on one mesh, since the error may move
_SLIVER = 1 / 30  # of the interval that it came from
_SLIVER_DEGREE = 4
_SUBSTANTIAL = 1 / 3  # of an interval's largest part: a smaller one does not set its degree


def raised_or_split(
    degree: int, top: int, excess: float, start: float, centre: float, end: float
) -> tuple[int, Array]:
    """A new degree and cuts for an interval whose error is concentrated about `centre`."""
    wanted = degree + int(np.ceil(np.log(_SAFETY * excess) / np.log(_GAIN_PER_DEGREE)))
    width, near = end - start, min(centre - start, end - centre)
    if near < width / 4 and wanted > degree + 1:
        # The error sits at one end, as in a boundary layer: grade the mesh towards it.
        offsets = np.geomspace(max(near, _THINNEST * width), width, 3)[:-1] * _INSIDE
        return degree, start + offsets if centre - start == near else end - offsets
    if wanted <= top:
        return wanted, np.empty(0)
    raised = min(degree + 2, max(degree, top - 1))
    left = _SAFETY * excess / _GAIN_PER_DEGREE ** (raised - degree)
    pieces = int(np.clip(np.ceil(left ** (1 / (raised - 1))), 2, MOST_PIECES))
    return raised, np.linspace(start, end, pieces + 1)


def inherited_degrees(old: Mesh, degrees: Indices, breaks: Array) -> Indices:
    """Each interval takes the highest degree of those it came from, or less if far shorter."""
    pieces = np.union1d(old.breaks, breaks)
    parent, child = old.containing(pieces[:-1]), breaks[1:-1].searchsorted(pieces[:-1], "right")
    firsts, lengths = child.searchsorted(np.arange(len(breaks) - 1)), np.diff(pieces)
    sliver = np.diff(breaks)[child] < _SLIVER * old.widths[parent]
    passed = np.where(sliver, np.minimum(degrees[parent], _SLIVER_DEGREE), degrees[parent])
    counts = lengths >= _SUBSTANTIAL * np.maximum.reduceat(lengths, firsts)[child]
    return np.asarray(np.maximum.reduceat(np.where(counts, passed, 0), firsts))
