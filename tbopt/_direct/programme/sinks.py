"""States that no equation reads, such as a value at a date: only the last of each is an unknown.

Summed over all nodes, the collocation rows of such a state y telescope into one quadrature,

    y(T) - y₀ - Σᵢ ωᵢ f(pᵢ) = 0,

and they all have its multiplier. IPOPT gets v = E w and the rows S G, with E and S of zeros and
ones. The factorisation would otherwise carry pivots for y through the whole mesh.
"""

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, summed
from tbopt._direct.programme.nlp import (
    Expressions,
    IpoptExit,
    Iterate,
    Programme,
    Solve,
    Units,
    iteration_work,
)
from tbopt._direct.programme.sparse import assembled, entries
from tbopt._model.compiled import Model

_SEVERAL = 3  # fewer cost the factorisation less than it takes to fold them


@dataclass(frozen=True, eq=False)
class Folded:
    """Serves any programme that only appends unknowns and rows to the `plain` one."""

    plain: Programme
    places: Indices  # (nodes, sinks): among the unknowns, and among the rows too

    @property
    def work(self) -> float:
        return iteration_work(self.plain)

    def _kept(self, count: int) -> Indices:
        return np.delete(np.arange(count), self.places[:-1].ravel())

    def _sums(self, height: int) -> Indices:
        """The row that each of the whole programme's is added to."""
        rows = np.arange(height)
        rows[self.places] = self.places[-1]
        return np.asarray(self._kept(height).searchsorted(rows))

    def reduced(self, whole: Programme) -> Programme:
        e, width, height = whole.expressions, len(whole.lower), len(whole.floor)
        kept, rows = self._kept(width), self._kept(height)
        spread = ca.MX(assembled([entries(kept, np.arange(len(kept)), 1.0)], width, len(kept)))
        sums = ca.MX(
            assembled([entries(self._sums(height), np.arange(height), 1.0)], len(rows), height)
        )
        w, y = ca.MX.sym("w", len(kept)), ca.MX.sym("y", len(rows))
        v, weights = spread @ w, (e.cost_weight, sums.T @ y)
        columns = kept.tolist()
        expressions = Expressions(
            w,
            e.cost_weight,
            y,
            e.substituted(e.objective, v),
            e.substituted(sums @ e.constraints, v),
            e.substituted(e.gradient[columns], v),
            e.substituted(sums @ e.jacobian[:, columns], v),
            e.substituted(e.hessian[columns, columns], v, *weights),
        )
        bounds = whole.lower[kept], whole.upper[kept], whole.floor[rows], whole.ceiling[rows]
        units = whole.units and Units(whole.units.unknowns[kept], whole.units.rows[rows])
        return Programme(expressions, *bounds, whole.dense_columns, whole.lag_entries, units)

    def solve(
        self, reduced: Solve, start: Iterate, lower: Array | None, dropped: Mask | bool
    ) -> IpoptExit:
        def cut(vector: Any) -> Any:
            return np.delete(vector, self.places[:-1].ravel()) if np.ndim(vector) else vector

        vectors = map(cut, (start.variables, start.multipliers, start.bound_multipliers))
        box = start.box and (cut(start.box[0]), cut(start.box[1]))
        ended = reduced(replace(Iterate(*vectors), box=box), cut(lower), cut(dropped))
        width, height = len(start.variables), len(ended.constraints) + self.places[:-1].size
        return replace(
            ended,
            variables=self._filled(summed(self._kept(width), ended.variables, width)),
            multipliers=ended.multipliers[self._sums(height)],
            bound_multipliers=summed(self._kept(width), ended.bound_multipliers, width),
            constraints=summed(self._kept(height), ended.constraints, height),
        )

    def _filled(self, variables: Array) -> Array:
        """With the sinks at the other nodes. Their rows are linear in them, and alike for all."""
        from scipy.sparse.linalg import splu

        e, inner = self.plain.expressions, self.places[:-1]
        first = inner[:, 0].tolist()
        own = ca.Function("own", [e.variables], [e.constraints, e.jacobian[first, first]])
        residuals, slopes = own(variables[: len(self.plain.lower)])
        variables[inner] = -splu(slopes.sparse()).solve(np.array(residuals).ravel()[inner])
        return variables


def with_sinks_folded(model: Model, nodes: int, programme: Programme) -> Programme:
    if len(model.sinks) < _SEVERAL or programme.expressions.elimination:
        return programme
    folded = Folded(programme, np.arange(nodes)[:, None] * model.nx + model.sinks)
    return replace(programme, expressions=replace(programme.expressions, elimination=folded))
