"""How a control's values at the nodes follow from its unknowns: u = C · coefficients.

A control has one unknown at each node, or one for each period if it has a `step`.

Where the Hamiltonian is linear in it, nothing pins its highest modes, and it would ring to trade
on the collocation error. So it is constant on intervals of up to HELD_DEGREE nodes. On the others
its top two Legendre modes ũ cost

    ½ · RINGING · (width/T) · ∫ ũ² dt/T        (u and the cost over their sizes).

That outweighs the spurious curvature, which is O(width), and vanishes where u is resolved. Where
the last mesh's costates show more curvature, the mesh's `gains` take RINGING's place. It needs no
knowledge of the arcs, so singular and constrained arcs are found as any others are. A curved
control pays only its `gains`, which are 0 unless its own curvature is weak.

Where the cost hardly depends on a control it is constant on each interval too. IPOPT's barrier,
which is the same at every node whatever its weight, would make a sawtooth of it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._direct.programme import radau
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.shut import shut_nodes
from tbopt._direct.programme.sparse import Entries, entries
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model

HELD_DEGREE = 3
# About the number of times that an epidemic turns over in a horizon, which scales that curvature.
RINGING = 10.0
_FIRM_RINGING = 0.1  # for the slope of a ramp whose curved cost pins those modes


@dataclass(frozen=True, eq=False)
class Basis:
    columns: Indices  # the unknown of each node
    lower: Array
    upper: Array
    spans: Array  # the length of time that each unknown stands for

    def coefficients(self, mesh: Mesh, values: Array) -> Array:
        """Local means of values at the nodes."""
        return np.asarray(np.bincount(self.columns, mesh.weights * values) / self.spans)


def may_ring(model: Model) -> Mask:
    """A kink's slack is linear too, but the states determine it."""
    return np.asarray(control_hamiltonian(model).linear & ~model.slacks)


def opens_unknown(model: Model, mesh: Mesh, control: int) -> Mask:
    """The nodes at which a control may differ from the node before."""
    if model.stepped[control]:
        period = model.period_edges(control)[1:-1].searchsorted(mesh.middles)
        return np.asarray(np.diff(period[mesh.interval], prepend=-1) > 0)
    held = (mesh.degrees[mesh.interval] <= HELD_DEGREE) & may_ring(model)[control]
    held |= mesh.is_faint(control)
    # A ramp that is shut has an equation at each node, and needs as many slopes to meet them.
    return np.asarray((mesh.rank == 0) | ~held | shut_nodes(model, mesh, control))


def control_basis(model: Model, mesh: Mesh, control: int, sides: Array) -> Basis:
    """`sides` (nodes,) is -1 or 1 where it is fixed on its lower or its upper bound."""
    opens = opens_unknown(model, mesh, control)
    columns = np.cumsum(opens) - 1
    lower, upper = np.tile([[model.lower[control]], [model.upper[control]]], columns[-1] + 1)
    upper[columns[sides < 0]], lower[columns[sides > 0]] = (
        model.lower[control],
        model.upper[control],
    )
    for pin in (pin for pin in mesh.pins if pin.control == control):
        own = columns[mesh.times == pin.time]
        lower[own], upper[own] = pin.bounds
    for impulse in mesh.impulses if not model.stepped[control] else ():
        own, level = columns[mesh.nodes_of(impulse)], impulse.level[control]
        if control in impulse.factors:
            passed = np.sign(np.arange(len(own)) - impulse.factors.index(control))
            level = level - passed * impulse.change[control] / 2
        lower[own] = upper[own] = level
    return Basis(columns, lower, upper, np.asarray(np.bincount(columns, mesh.weights), dtype=float))


@cache
def _top_modes(degree: int) -> Array:
    """M, with uᵀ M u the mean square of the top two modes of values u at the nodes."""
    weights = radau.WEIGHTS[degree, :degree, None] / 2
    modes = legendre.legvander(radau.NODES[degree, :degree], degree - 1)[:, -2:]
    weighted = weights * modes / np.sqrt((weights * modes**2).sum(axis=0))
    return np.asarray(weighted @ weighted.T)


def ringing_cost(model: Model, mesh: Mesh, control: int, columns: Indices) -> list[Entries]:
    """The Hessian of the cost above, for a control whose nodes have these unknowns."""
    usual = _FIRM_RINGING if model.spec.controls[control].firm else RINGING
    least = usual if may_ring(model)[control] else 0.0
    gains = np.zeros(len(mesh.widths)) if mesh.gains is None else mesh.gains[:, control]
    parts, weights = [], np.maximum(gains, least) * (mesh.widths / model.duration) ** 2
    degrees = np.where(weights > 0, mesh.degrees, 0)
    for degree in np.unique(degrees[degrees > HELD_DEGREE]).tolist():
        intervals = np.flatnonzero(degrees == degree)
        own = columns[mesh.first[intervals, None] + np.arange(degree)]
        factors = weights[intervals, None, None]
        parts.append(entries(own[:, :, None], own[:, None, :], factors * _top_modes(degree)))
    return parts
