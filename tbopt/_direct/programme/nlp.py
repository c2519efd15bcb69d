"""A nonlinear programme, a start for it, and where a solve of it ended."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import casadi as ca

from tbopt._common.arrays import Array, Mask
from tbopt._common.caching import cached_property
from tbopt._model.batch import Function, Symbolic

# IPOPT's word is never the verdict: the residuals of every solution are estimated anew.
_CONVERGED = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",  # as tight as set above
    "Feasible_Point_Found",
    "Search_Direction_Becomes_Too_Small",  # Newton's step is at rounding, as near a log's pole
)
_STOPPED = (
    "Maximum_Iterations_Exceeded",
    "Maximum_WallTime_Exceeded",
    "Restoration_Failed",
    "Error_In_Step_Computation",
)
FINEST_BARRIER = 1e-12  # that any solve asks for
_NEARLY_FEASIBLE = 1e-4  # below the error of any mesh that is worth refining from
_FEW_CORRECTIONS = 0.25  # of the iterations: a start that is off needs these in any case
_ENTRIES_PER_WORK = 12.0  # those of one unknown, in a model of a few states
_MANY_ENTRIES, _GROWTH = 1e5, 0.3  # a rough allowance for fill-in


@dataclass(frozen=True, eq=False)
class Expressions:
    variables: Symbolic
    cost_weight: Symbolic
    multipliers: Symbolic
    objective: Symbolic
    constraints: Symbolic
    gradient: Symbolic
    jacobian: Symbolic
    hessian: Symbolic  # of the Lagrangian; its upper triangle
    elimination: "Elimination | None" = None  # of the states, if they are left out of these

    def substituted(self, part: Symbolic, *given: Symbolic) -> Symbolic:
        """A part of these at other variables, and for a Hessian other weights too."""
        inputs = [self.variables, self.cost_weight, self.multipliers]
        return ca.Function("part", inputs[: len(given)], [part])(*given)


@dataclass(frozen=True, eq=False)
class Units:
    """D and R; see `units`."""

    unknowns: Array
    rows: Array


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise with lower ≤ variables ≤ upper and floor ≤ constraints ≤ ceiling."""

    expressions: Expressions
    lower: Array
    upper: Array
    floor: Array
    ceiling: Array
    dense_columns: bool = False  # some unknown, such as a stepped control, acts at far nodes
    lag_entries: float = 0.0  # what delays add to its factorisation, as entries of the Jacobian
    units: Units | None = None

    @cached_property
    def derivatives(self) -> dict[str, Function]:
        """In IPOPT's signatures. It ignores the first output of two, which is left empty."""
        e = self.expressions
        inputs = [e.variables, ca.MX.sym("p", 0)]
        return {
            "grad_f": ca.Function("grad_f", inputs, [ca.MX(1, 1), ca.densify(e.gradient)]),
            "jac_g": ca.Function("jac_g", inputs, [ca.MX(len(self.floor), 1), e.jacobian]),
            "hess_lag": ca.Function(
                "hess_lag", [*inputs, e.cost_weight, e.multipliers], [e.hessian]
            ),
        }


@dataclass(frozen=True, eq=False)
class Iterate:
    variables: Array
    multipliers: Array | None = None
    bound_multipliers: Array | None = None
    box: tuple[Array, Array] | None = None  # narrower bounds than the programme's


@dataclass(frozen=True, eq=False)
class IpoptExit:
    status: str
    variables: Array
    multipliers: Array
    bound_multipliers: Array
    constraints: Array
    objective: float
    iterations: int
    corrections: int  # those of them that met negative curvature
    violation: float  # of the constraints

    @property
    def usable(self) -> bool:
        """Converged, or stopped on the way down with its constraints met: a start to go on from."""
        stopped = self.status in _STOPPED and self.violation < _NEARLY_FEASIBLE
        return self.converged or stopped

    @property
    def seems_convex(self) -> bool:
        return self.converged and self.corrections <= _FEW_CORRECTIONS * self.iterations

    @property
    def converged(self) -> bool:
        return self.status in _CONVERGED


Solve = Callable[[Iterate, Array | None, Mask | bool], IpoptExit]


class Elimination(Protocol):
    """Hides some states from IPOPT, and fills them in afterwards."""

    @property
    def work(self) -> float:
        """Of one iteration."""

    def reduced(self, whole: Programme) -> Programme: ...

    def solve(
        self, reduced: Solve, start: Iterate, lower: Array | None, dropped: Mask | bool
    ) -> IpoptExit: ...


def iteration_work(programme: Programme) -> float:
    """The work of one iteration. Its time grows like the Jacobian's entries, and then faster."""
    entries = float(programme.expressions.jacobian.nnz())
    usual = entries * max(entries / _MANY_ENTRIES, 1) ** _GROWTH
    return float(usual + programme.lag_entries) / _ENTRIES_PER_WORK
