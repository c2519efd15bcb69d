"""Units in which IPOPT's own measure of a step is that of the continuous problem.

Under negative curvature IPOPT adds δ Σ Δwᵢ² to the cost of a step, over all its unknowns and slacks
alike. A short interval has little at stake, and would hardly move. So IPOPT is given the unknowns
w = v/D and the rows R G, with

    D = 1/√ω for a linear or stepped control,        R = √ω for a path inequality,
    D = STATE_UNIT/√ω for a state or any other control.

ω is the time that an unknown or a row stands for, over that of the mean node. The sum is then an
integral. A linear control hardly counts in it, since it bends the cost only through the states.

The small unit also lets MUMPS pivot on the dynamics. Without it, constraints that bind on very
short intervals make it report a wrong inertia, and IPOPT's last steps fail.
"""

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.programme.basis import may_ring
from tbopt._direct.programme.layout import Layout
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nlp import Expressions, Units
from tbopt._direct.programme.sparse import vector
from tbopt._model.compiled import Model

_STATE_UNIT = 0.01  # a smaller one gains no iterations, and loosens the test on the costates
_LEAST_SHARE = 1e-4  # of an instant, so that no entry of a matrix grows over a hundredfold


def units_of(model: Model, mesh: Mesh, layout: Layout) -> Units:
    def roots(spans: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(spans * mesh.size / model.duration, _LEAST_SHARE)))

    unknowns, nodes, equations = (
        np.ones(len(layout.lower)),
        roots(mesh.weights),
        mesh.size * model.nx,
    )
    unknowns[:equations] = np.repeat(_STATE_UNIT / nodes, model.nx)
    units = np.where(may_ring(model) | model.stepped, 1.0, _STATE_UNIT)
    for j, control in layout.controls.items():
        unknowns[control.place] = units[j] / roots(control.basis.spans)
    paths = np.where([limit.equality for limit in model.paths], 1.0, nodes[:, None]).ravel()
    return Units(unknowns, np.concatenate([np.ones(equations), paths, np.ones(len(model.totals))]))


def in_units(plain: Expressions, units: Units) -> Expressions:
    unknowns, rows = vector(units.unknowns), vector(units.rows)
    w, y = ca.MX.sym("w", len(units.unknowns)), ca.MX.sym("y", len(units.rows))
    v, right = unknowns * w, ca.diag(unknowns)
    return Expressions(
        w,
        plain.cost_weight,
        y,
        plain.substituted(plain.objective, v),
        rows * plain.substituted(plain.constraints, v),
        unknowns * plain.substituted(plain.gradient, v),
        ca.diag(rows) @ plain.substituted(plain.jacobian, v) @ right,
        right @ plain.substituted(plain.hessian, v, plain.cost_weight, rows * y) @ right,
    )
