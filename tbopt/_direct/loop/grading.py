"""Grade the mesh around the jumps that are placed by subdividing.

A jump cannot move a little way into a wide interval, whose control has too few unknowns. Left among
short intervals beside a wide one, it would stop at that wall, and need several meshes to pass it.
So with h the width at the jump, an interval at the distance x from it may only be

    GROWTH · (x + h)

wide. The jump can then move any distance, and is resolved in proportion to it.
"""

from collections.abc import Iterator

import numpy as np

from tbopt._common.arrays import Array

_GROWTH = 4.0  # a jump in the middle of a zoom meets this already, so only walls get cuts
_OFFSETS = np.array([0.5, 2, 6.5, 20])  # in h: a zoom's cuts, whose pieces grow threefold


def centred_cuts(start: float, end: float, time: float, zoom: float) -> Array:
    """The ends of an interval, and cuts that put a jump in a piece `zoom` times shorter."""
    offsets = np.append(-_OFFSETS, _OFFSETS) * (end - start) / zoom
    cuts, room = time + offsets, np.abs(offsets) / 2
    return np.append(cuts[(cuts > start + room) & (cuts < end - room)], [start, end])


def wall_cuts(breaks: Array, time: float, resolution: float) -> Array:
    """The cuts that `breaks` lacks, for the widths above around one jump."""
    beside = breaks[1:-1].searchsorted([time - resolution, time + resolution])
    width = np.diff(breaks)[beside].min()

    def outwards(side: int) -> Iterator[float]:
        distances = np.sort(side * (breaks - time))
        edges = distances[distances > -resolution] + width
        pieces = np.ceil(np.diff(np.log(edges)) / np.log(1 + _GROWTH)).astype(int)
        for k in np.flatnonzero(pieces > 1).tolist():
            inner = np.geomspace(edges[k], edges[k + 1], pieces[k] + 1)[1:-1]
            yield from time + side * (inner - width)

    return np.array([*outwards(-1), *outwards(1)])
