"""The programme of feasibility: make the largest relative violation as small as it can be.

    minimise  s + e + ε · cost     subject to   the dynamics,   g ≤ s,   -e ≤ h ≤ e,

for inequalities g and equalities h. It always has feasible points, so IPOPT's verdict on it says
something about the problem. Its unknowns are [ v | s | e ], and its rows [ G | -h ].
"""

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._direct.programme.nlp import Expressions, Programme
from tbopt._direct.programme.rows import row_bounds
from tbopt._direct.programme.sparse import assembled, entries
from tbopt._direct.programme.transcription import OBJECTIVE_SIZE, Transcription

ROOM = 0.05  # s stops at minus this, which is room enough for the error of a coarse mesh
_COST_WEIGHT = 1e-6  # ε keeps the controls that no constraint needs from drifting


def row_owners(nlp: Transcription) -> Indices:
    """The constraint of each row, counted over the paths and then the totals; -1 for dynamics."""
    paths, totals = len(nlp.model.paths), len(nlp.model.totals)
    dynamics = np.full(nlp.mesh.size * nlp.model.nx, -1)
    return np.concatenate(
        [dynamics, np.tile(np.arange(paths), nlp.mesh.size), paths + np.arange(totals)]
    )


def elastic(nlp: Transcription) -> tuple[Programme, Indices]:
    """The programme, and the owner of each of its rows."""
    plain, owners = nlp.programme, row_owners(nlp)
    e, width, height = plain.expressions, len(plain.lower), len(owners)
    floor, ceiling = row_bounds(nlp.model, nlp.mesh, shutting=False)  # the give parts such rows
    equal = (owners >= 0) & (floor == 0)
    twice = np.flatnonzero(equal)
    sources = np.append(np.arange(height), twice)
    rows, signs = np.arange(len(sources)), np.append(np.ones(height), -np.ones(len(twice)))
    picked = ca.MX(assembled([entries(rows, sources, signs)], len(rows), height))
    owned = rows[owners[sources] >= 0]
    give = ca.MX(assembled([entries(owned, equal[sources[owned]].astype(int), -1.0)], len(rows), 2))
    unknowns, multipliers = ca.MX.sym("v", width + 2), ca.MX.sym("y", len(rows))
    given = [unknowns[:width], _COST_WEIGHT * e.cost_weight, picked.T @ multipliers]
    cost, constraints, gradient, jacobian, hessian = (
        e.substituted(part, *given[:count])
        for part, count in zip(
            (e.objective, e.constraints, e.gradient, e.jacobian, e.hessian),
            (1, 1, 1, 1, 3),
            strict=True,
        )
    )
    expressions = Expressions(
        unknowns,
        e.cost_weight,
        multipliers,
        _COST_WEIGHT * cost + OBJECTIVE_SIZE * ca.sum1(unknowns[width:]),
        picked @ constraints + give @ unknowns[width:],
        ca.vertcat(_COST_WEIGHT * gradient, OBJECTIVE_SIZE, OBJECTIVE_SIZE),
        ca.horzcat(picked @ jacobian, give),
        ca.diagcat(hessian, ca.MX(2, 2)),
        e.elimination,
    )
    lower, upper = np.append(plain.lower, [-ROOM, 0]), np.append(plain.upper, [np.inf, np.inf])
    floor = np.where(owners[sources] >= 0, -np.inf, 0.0)
    bounds = lower, upper, floor, ceiling[sources]
    programme = Programme(expressions, *bounds, plain.dense_columns, plain.lag_entries)
    return programme, owners[sources]


def with_give(nlp: Transcription, variables: Array) -> Array:
    """A start of the plain programme, with the s and e that it needs."""
    e = nlp.programme.expressions
    values = np.array(ca.Function("G", [e.variables], [e.constraints])(variables)).ravel()
    floor, ceiling = row_bounds(nlp.model, nlp.mesh, shutting=False)
    excess = np.maximum(values - ceiling, floor - values)
    return np.append(variables, [np.nan_to_num(excess[row_owners(nlp) >= 0]).max() + ROOM] * 2)
