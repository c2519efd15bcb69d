"""Which pointwise inequalities are active at each node: the bounds and the path constraints.

The rewrites turn the sides of a kink into these too. An arc is a stretch on which the active set
stays the same, and a junction is where it changes. Arrays are (nodes, controls) or (nodes, paths).

An inequality is pressed where its multiplier outweighs its slack. For a state constraint the slack
is a poor guide to the junction, near which it vanishes like the square or cube of the distance.
The multiplier jumps there or has an atom, so its density marks the junction to within one node.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, rows_with, runs
from tbopt._direct.programme.basis import may_ring
from tbopt._direct.programme.nodal import NodalValues
from tbopt._direct.programme.shut import shut_ramps
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model

LOWER, UPPER, FREE = -2, -1, 0  # labels; a positive one stands for a set of path constraints

TOUCHING = 1e-6  # a relative slack that the certificate cannot tell from none
_RESIDUE = 1e-10  # a relative multiplier that the barrier alone can leave
# The density has reached its level at this share of its peak near the end of a contact.
_ONSET_LEVEL, _ONSET_REACH = 0.3, 0.02


@dataclass(frozen=True, eq=False)
class Activity:
    sides: Indices  # -1 at the lower bound, 1 at the upper, else 0
    binding: Mask  # the path multiplier's mass is real
    held: Mask  # between the junctions of a path constraint
    resting: Mask  # held, or on a mixed constraint whose multiplier fades, as next to a switch
    priced: Mask  # binding, or a state constraint touched with a mass that the costates feel

    def labels(self, model: Model, control: int) -> Indices:
        """What determines a control at each node: a bound, some path constraints, or nothing."""
        bearing = self.resting & involvement(model).bearing[:, control]
        sets: Indices | int = 0
        if model.paths:
            # Its level along a steady constraint is not the one that it has at a vertex.
            fixed = self.vertices(model) & rows_with(bearing & involvement(model).steady)
            sets = np.unique(np.c_[bearing, fixed], axis=0, return_inverse=True)[1].ravel()
        sides = self.sides[:, control]
        return np.select([sides < 0, sides > 0, bearing.any(axis=1)], [LOWER, UPPER, sets + 1])

    def vertices(self, model: Model) -> Mask:
        """The nodes at which bounds and steady constraints fix all the user's linear controls."""
        involved, linear = involvement(model), may_ring(model)
        fixing = self.resting & involved.steady & ~rows_with(involved.controls & ~linear)
        return np.asarray(((self.sides == 0) & linear).sum(axis=1) <= fixing.sum(axis=1))


def read_activity(model: Model, nodal: NodalValues, sizes: Sizes) -> Activity:
    mesh, involved = nodal.mesh, involvement(model)
    binding, held, grazed = (np.zeros(nodal.masses.shape, dtype=bool) for _ in range(3))
    for k, limit in enumerate(model.paths):
        mass, slack = np.abs(nodal.masses[:, k]) * sizes.paths[k] / sizes.stake, nodal.slacks[:, k]
        density = mass * model.duration / mesh.weights
        pure = involved.pure[k]
        pressed = limit.equality | ((mass if pure else density) > np.maximum(slack, _RESIDUE))
        near = pressed | (slack < TOUCHING)
        grazed[:, k] = pure & near & (mass > _RESIDUE)
        for impulse in mesh.impulses if not pure else ():
            nodes = mesh.nodes_of(impulse)  # it is lifted there, which does not end a contact
            near[nodes] = pressed[nodes] = near[nodes[0] - 1] & near[nodes[-1] + 1]
        for first, stop in runs(near):
            nodes = first + np.flatnonzero(pressed[first:stop])
            if not len(nodes):
                continue
            binding[first:stop, k] = True
            entry, exit_ = first, stop - 1
            if pure:
                times, level = mesh.times[nodes], density[nodes]
                entry = int(nodes[_onset(model, times, level)])
                exit_ = int(nodes[::-1][_onset(model, -times[::-1], level[::-1])])
                entry, exit_ = sorted((entry, exit_))
                entry = 0 if first == 0 and pressed[0] else entry
                spent = first + np.flatnonzero(mesh.is_implied(k)[first:stop])  # they have no mass
                entry = int(spent.min(initial=entry))
                exit_ = mesh.size - 1 if stop == mesh.size and pressed[-1] else exit_
            held[entry : exit_ + 1, k] = True
    for shut in shut_ramps(model, mesh):
        held[:, shut.bounds] |= shut.held
        held[:, shut.cap] |= rows_with(shut.held)
    resting = binding | ((nodal.slacks < TOUCHING) & involved.mixed)
    return Activity(nodal.sides, binding, held, resting, binding | grazed)


def _onset(model: Model, times: Array, density: Array) -> int:
    """The first node at which the density reaches its level near this end of a contact."""
    leading = times <= times[0] + min(_ONSET_REACH * model.duration, (times[-1] - times[0]) / 2)
    return int(np.argmax(density >= _ONSET_LEVEL * density[leading].max()))
