"""IPOPT's first and last barrier parameter on a warm mesh, from the error of the mesh before.

Each bound that is active adds one barrier parameter to the scaled cost.
"""

import numpy as np

from tbopt._direct.arcs.reading import has_junctions
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nlp import FINEST_BARRIER
from tbopt._direct.programme.transcription import OBJECTIVE_SIZE
from tbopt._model.compiled import Model

# The first. Junctions that move change the active set, which needs more room.
WARMEST, _WARMEST_WITH_JUNCTIONS = 1e-6, 1e-3
# The last. It matters once intervals get short: at junctions, and late on.
_ROUGHEST = 2e-9
_BARRIER_SHARE = 0.2  # of the tolerance, otherwise
_SMOOTH_MESHES = 2
_ROUGHEST_WITH_JUNCTIONS = 1e-8  # which are read from what is on its bound
_BARRIER_PER_ERROR = 0.01  # over all nodes: it then costs a thousandth of the next mesh's error
_FEW_NODES = 300  # a rougher barrier saves nothing worth the doubt in the junctions
_FAR_OFF = 1e-5  # after a smaller error, the next mesh may be the last


def first_barrier(model: Model, error_per_bound: float, last: float) -> float:
    """It costs as much as the warm start is off."""
    warmest = _WARMEST_WITH_JUNCTIONS if has_junctions(model) else WARMEST
    return float(np.clip(error_per_bound * OBJECTIVE_SIZE, last, warmest))


def last_barrier(
    model: Model, mesh: Mesh, error: float, tolerance: float, meshes: int, slides: bool
) -> float:
    """No smaller than the next mesh can use. With junctions, each decade takes two steps."""
    if has_junctions(model):
        if mesh.size <= _FEW_NODES or slides:  # which ends in small steps
            return FINEST_BARRIER
        wanted = _BARRIER_PER_ERROR * error * min(error / _FAR_OFF, 1) / mesh.size
        return float(np.clip(wanted, FINEST_BARRIER, _ROUGHEST_WITH_JUNCTIONS))
    if meshes > _SMOOTH_MESHES:
        return FINEST_BARRIER
    return float(np.clip(tolerance * _BARRIER_SHARE, FINEST_BARRIER, _ROUGHEST))
