"""The one place that talks to IPOPT."""

import contextlib
import io
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.batch import Function, Symbolic

_OPTIONS: dict[str, Any] = {
    "option_file_name": "",  # or a stray ipopt.opt would change the result
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,  # or log(1 - u) is evaluated beyond u = 1
    "nlp_scaling_method": "none",  # the transcription is scaled already
    "mu_strategy": "monotone",  # `adaptive` runs away from good starts
    "diverging_iterates_tol": 1e12,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-9,
    "acceptable_compl_inf_tol": 1e-8,
    "acceptable_iter": 5,
    # The rest saves time: no least-squares start, and no extra passes over the linear systems.
    "constr_mult_init_max": 0.0,
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 6,
    "mumps_mem_percent": 100,
}
_RESIDUAL_FLOOR = 1e-9  # below this only the barrier is driven down; Newton is at rounding by then
_WARM_PUSHES = "bound_push bound_frac slack_bound_push slack_bound_frac mult_bound_push"
# "Acceptable" is as tight as set above, and the residuals of every solution are estimated anew.
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")
_LOCK = threading.Lock()  # MUMPS is not thread-safe


@dataclass(frozen=True, eq=False)
class Programme:
    variables: Symbolic
    objective: Symbolic
    constraints: Symbolic
    gradient: Function
    jacobian: Function
    hessian: Function
    lower: Array
    upper: Array
    constraint_lower: Array
    constraint_upper: Array


@dataclass(frozen=True, eq=False)
class Iterate:
    variables: Array
    multipliers: Array | None = None
    bound_multipliers: Array | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    variables: Array
    multipliers: Array
    bound_multipliers: Array
    constraints: Array
    objective: float
    iterations: int

    @property
    def converged(self) -> bool:
        return self.status in _CONVERGED


class Ipopt:
    """A solver for one programme. With `warm_barrier` it resumes from given multipliers."""

    def __init__(
        self,
        programme: Programme,
        tolerance: float,
        iterations: int,
        warm_barrier: float | None = None,
    ) -> None:
        options = _OPTIONS | {"tol": max(tolerance, _RESIDUAL_FLOOR), "max_iter": iterations}
        options["compl_inf_tol"] = tolerance
        if warm_barrier:
            options |= {"warm_start_init_point": "yes", "mu_init": warm_barrier}
            options |= {f"warm_start_{name}": warm_barrier for name in _WARM_PUSHES.split()}
        self.programme = programme
        with _interruptible():
            self._solver = ca.nlpsol(
                *("collocation", "ipopt"),
                {"x": programme.variables, "f": programme.objective, "g": programme.constraints},
                {
                    "ipopt": options,
                    "grad_f": programme.gradient,
                    "jac_g": programme.jacobian,
                    "hess_lag": programme.hessian,
                    "no_nlp_grad": True,
                    "calc_lam_p": False,
                    "print_time": False,
                    "show_eval_warnings": False,
                    "inputs_check": False,
                },
            )

    def solve(
        self, start: Iterate, constraint_bounds: tuple[Array, Array] | None = None
    ) -> Outcome:
        programme = self.programme
        floor, ceiling = constraint_bounds or (
            programme.constraint_lower,
            programme.constraint_upper,
        )
        given = {
            "x0": start.variables,
            "lam_g0": start.multipliers,
            "lam_x0": start.bound_multipliers,
        }
        given |= {"lbx": programme.lower, "ubx": programme.upper, "lbg": floor, "ubg": ceiling}
        with _interruptible():
            found = self._solver(**{k: v.tolist() for k, v in given.items() if v is not None})
        statistics = self._solver.stats()
        x, lam_g, lam_x, g = (
            np.array(found[key].nonzeros()) for key in ("x", "lam_g", "lam_x", "g")
        )
        status, iterations = statistics["return_status"], statistics.get("iter_count", 0)
        return Outcome(status, x, lam_g, lam_x, g, float(found["f"]), iterations)


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """CasADi turns Ctrl-C into a failed solve and a warning. Raise it again, without the warning."""
    caught: list[BaseException] = []
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        with _LOCK:
            yield
        return

    def record(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except BaseException as error:
            caught.append(error)
            raise

    signal.signal(signal.SIGINT, record)
    try:
        with _LOCK, contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if caught:
            raise caught[0] from None
