"""Where path constraints bind, read from their slacks and multipliers at the nodes.

The slack alone is a poor guide: near a junction it vanishes like the square or cube of the
distance. The multiplier of a state constraint jumps there or has an atom, so its density marks
the junction to within one node. Refinement then narrows that bracket.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask, runs
from tbopt._direct.arcs.costates import pure_state_paths
from tbopt._direct.programme.nodal import Nodal
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model

_TOUCHING = 1e-6  # relative slack
_BRACKET = 1.5e-4  # of the horizon


@dataclass(frozen=True, eq=False)
class Contacts:
    binding: Mask  # (nodes, paths): the mass is real
    held: Mask  # (nodes, paths): between the junctions
    spans: tuple[tuple[tuple[float, float], ...], ...]  # by constraint
    brackets: list[tuple[float, float]]  # around the junctions not yet placed closely enough


def find_contacts(model: Model, nodal: Nodal, sizes: Sizes) -> Contacts:
    mesh = nodal.mesh
    binding, held = (np.zeros(nodal.masses.shape, dtype=bool) for _ in range(2))
    spans, brackets = [], []
    times = np.concatenate([[model.start], mesh.times, [model.end]])  # node i is at times[i + 1]
    for k, limit in enumerate(model.paths):
        mass, slack = np.abs(nodal.masses[:, k]) * sizes.paths[k] / sizes.cost, nodal.slacks[:, k]
        density = mass * model.duration / mesh.weights
        pure = model.derived(pure_state_paths)[k]
        pressed = limit.equality | ((mass if pure else density) > np.maximum(slack, 1e-10))
        near, own = pressed | (slack < _TOUCHING), []
        for first, stop in runs(near):
            nodes = first + np.flatnonzero(pressed[first:stop])
            if not len(nodes):
                continue
            binding[first:stop, k] = True
            entry, exit_ = int(nodes[0]), int(nodes[-1])
            if pure:
                entry = int(nodes[_onset(model, mesh.times[nodes], density[nodes])])
                exit_ = int(
                    nodes[::-1][_onset(model, -mesh.times[nodes][::-1], density[nodes][::-1])]
                )
                entry, exit_ = sorted((entry, exit_))
            entry = 0 if first == 0 and pressed[0] else entry
            exit_ = mesh.size - 1 if stop == mesh.size and pressed[-1] else exit_
            held[entry : exit_ + 1, k] = True
            own.append((float(times[entry + (entry > 0)]), float(times[exit_ + 1])))
            ends = {entry, exit_} - {mesh.size - 1}
            brackets += [(float(times[node]), float(times[node + 2])) for node in ends]
        spans.append(tuple(own))
    wide = [(a, b) for a, b in brackets if b - a > _BRACKET * model.duration]
    return Contacts(binding, held, tuple(spans), wide)


def _onset(model: Model, times: Array, density: Array) -> int:
    """The first node at which the density reaches its level near this end of a contact."""
    leading = times <= times[0] + min(0.02 * model.duration, (times[-1] - times[0]) / 2)
    return int(np.argmax(density >= 0.3 * density[leading].max()))
