"""The one place that talks to IPOPT."""

import threading
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.signals import interruptible
from tbopt._common.watch import allowance
from tbopt._direct.programme.nlp import IpoptExit, Iterate, Programme, Units, iteration_work
from tbopt._direct.programme.trails import Trails
from tbopt._direct.programme.units import in_units
from tbopt._model.batch import Function

_OPTIONS: dict[str, Any] = {
    "option_file_name": "",  # or a stray ipopt.opt would change the result
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,  # or log(1 - u) is evaluated beyond u = 1
    "nlp_scaling_method": "none",  # the transcription is scaled already
    "mu_strategy": "monotone",  # `adaptive` runs away from good starts
    "diverging_iterates_tol": 1e12,
    # A solve that stalls at rounding is accepted, but only this close.
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-9,
    "acceptable_compl_inf_tol": 1e-8,
    "acceptable_iter": 5,
    # The rest saves time: no least-squares start, and no extra passes over the linear systems.
    "constr_mult_init_max": 0.0,
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 6,  # QAMD, which copes with a budget's dense row
    "mumps_mem_percent": 100,
}
# For a programme with junctions, which is given in its `units`.
_DEGENERATE = {
    # IPOPT would raise the pivots' tolerance by itself, but only after wasting factorisations.
    "mumps_pivtol": 1e-4,
    "fast_step_computation": "no",
    # A shift of the Hessian that is far more than needed makes the steps creep along a saddle.
    "perturb_inc_fact": 2.5,
    "perturb_dec_fact": 0.5,
    # So does a barrier that falls by orders at once, along the bounds.
    "mu_superlinear_decrease_power": 1.15,
}
_RESIDUAL_PER_BARRIER = 100.0  # there a residual this far above the barrier does less harm than it
_AUTOMATIC = 77  # MUMPS chooses its scaling
# MUMPS pairs its pivots by the first matrix, if that has multipliers to go by. It then puts off
# fewer of them, and the last steps keep the digits that they need. Rows and columns are balanced by
# iteration: with the scaling that comes with the pairs, a linear programme fails at its first step.
_PAIRED = {"mumps_permuting_scaling": 7, "mumps_scaling": 7}
# Mehrotra's rule takes a third fewer steps where the programme is nearly a linear one. Under
# negative curvature it lowers the barrier too soon, and the iterates creep along the bounds.
_PROBING = {"mu_strategy": "adaptive", "mu_oracle": "probing"}
_BARRIER_RANGE = 10.0  # it may go this far above the first barrier parameter, and below the last
_DENSE_COLUMN_ORDER = 2  # AMF. QAMD can take a hundred times as long on these
_ANY_MULTIPLIER = 1e6  # a thousand times the objective's size
_MOMENT = 1e-3  # seconds; IPOPT refuses a limit of 0
USUAL_STRAYING = 1e4  # IPOPT's default
_RESIDUAL_FLOOR = 1e-9  # below this only the barrier is driven down; Newton is at rounding by then
_WARM_PUSHES = "bound_push bound_frac slack_bound_push slack_bound_frac mult_bound_push"
_SETUP = 10  # building and reading a programme costs about this many iterations
_FACTORISATIONS = 2  # for each iteration of a solve that runs long, which corrects the inertia
_LEAST_ITERATIONS, _LEAST_WARM_ITERATIONS = 30, 10  # whatever the allowance; fewer are wasted
# Where the cost is flat, only the shift of the Hessian limits a step, and IPOPT lets it shrink
# until each step chases the mesh's error. A floor of 3 to 300 ends that, but slows a real descent.
_LEAST_SHIFT = 10.0  # over the number of unknowns, as the Hessian's entries are
_LOCK = threading.Lock()  # MUMPS is not thread-safe


class Ipopt:
    """A solver for one programme. With `warm_barrier` it resumes from given multipliers.

    No iterate may violate the constraints by over `straying` times what the start does (or 1).
    With `full_steps` there is no line search. With `many_starts` it keeps their `trails`.
    With `first_multipliers`, a cold start takes them from least squares, and not as 0.
    With `corners`, a warm start expects bounds that are neither slack nor pressed.
    With `degenerate`, many bounds and constraints bind, and some of them barely.
    With `convex`, a warm start may lower the barrier at every step.
    With `damped`, steps under negative curvature stay short.
    """

    def __init__(
        self,
        programme: Programme,
        tolerance: float,
        iterations: int,
        warm_barrier: float | None = None,
        straying: float = USUAL_STRAYING,
        full_steps: bool = False,
        first_multipliers: bool = False,
        many_starts: bool = False,
        corners: bool = False,
        degenerate: bool = False,
        convex: bool = False,
        damped: bool = False,
    ) -> None:
        options = _OPTIONS | {"tol": max(tolerance, _RESIDUAL_FLOOR)}
        self._elimination = elimination = programme.expressions.elimination
        self.unit_work = elimination.work if elimination else iteration_work(programme)
        programme = elimination.reduced(programme) if elimination else programme
        factorisations = (allowance().work - allowance().spent) / self.unit_work - _SETUP
        self.affordable = factorisations / (1 if convex else _FACTORISATIONS)  # iterations
        least = _LEAST_WARM_ITERATIONS if warm_barrier else _LEAST_ITERATIONS
        options["max_iter"] = int(np.clip(self.affordable, least, iterations))
        options |= {"compl_inf_tol": tolerance, "theta_max_fact": straying}
        options["fast_step_computation"] = "yes" if tolerance >= _RESIDUAL_FLOOR else "no"
        options["accept_every_trial_step"] = "yes" if full_steps else "no"
        if damped and not degenerate:  # whose units keep such steps short
            shift = _LEAST_SHIFT / len(programme.lower)
            options |= {"min_hessian_perturbation": shift, "first_hessian_perturbation": shift}
        if first_multipliers:
            options["constr_mult_init_max"] = _ANY_MULTIPLIER
        if programme.dense_columns or (programme.lag_entries and not degenerate):
            options["mumps_pivot_order"] = _DENSE_COLUMN_ORDER
            if not warm_barrier:  # it can dwarf the pivots, which are then put off to a full block
                options["mumps_scaling"] = _AUTOMATIC
        if degenerate:
            options |= _DEGENERATE | {
                "tol": max(_RESIDUAL_PER_BARRIER * tolerance, _RESIDUAL_FLOOR)
            }
        if degenerate and warm_barrier:
            options |= _PAIRED
        if convex and warm_barrier:
            limits = {"mu_max": warm_barrier * _BARRIER_RANGE, "mu_min": tolerance / _BARRIER_RANGE}
            options |= _PROBING | limits
        if warm_barrier:
            options |= {"warm_start_init_point": "yes", "mu_init": warm_barrier}
            options |= {f"warm_start_{name}": warm_barrier for name in _WARM_PUSHES.split()}
            if corners:  # with less, the first step throws such an unknown far off its bound
                options["warm_start_mult_bound_push"] = warm_barrier**0.5
        self.programme = programme
        self._units = Units(np.ones(len(programme.lower)), np.ones(len(programme.floor)))
        if degenerate and programme.units:
            self._units = programme.units
            programme = replace(programme, expressions=in_units(programme.expressions, self._units))
        self.trails = Trails(len(programme.lower), len(programme.floor)) if many_starts else None
        self._scaled, self._options = programme, options
        self._solver = None if np.isfinite(allowance().deadline) else self._built()

    def _built(self) -> Function:
        """IPOPT counts its time from the start of each solve, so a limit is good for only one."""
        programme, options = self._scaled, self._options
        if np.isfinite(allowance().deadline):
            options = options | {"max_wall_time": max(allowance().seconds_left, _MOMENT)}
        e = programme.expressions
        with interruptible(), _LOCK:
            return ca.nlpsol(
                "collocation",
                "ipopt",
                {"x": e.variables, "f": e.objective, "g": e.constraints},
                {
                    "ipopt": options,
                    **programme.derivatives,
                    **({"iteration_callback": self.trails} if self.trails else {}),
                    "no_nlp_grad": True,
                    "calc_lam_p": False,
                    "print_time": False,
                    "show_eval_warnings": False,
                    "inputs_check": False,
                },
            )

    def solve(
        self, start: Iterate, lower: Array | None = None, dropped: Mask | bool = False
    ) -> IpoptExit:
        """Solve, with other `lower` bounds or some constraints `dropped` if so asked."""
        if self._elimination:
            return self._elimination.solve(self._solve, start, lower, dropped)
        return self._solve(start, lower, dropped)

    def _solve(self, start: Iterate, lower: Array | None, dropped: Mask | bool) -> IpoptExit:
        programme = self.programme
        box = start.box or (programme.lower, programme.upper)
        lower = box[0] if lower is None else lower
        floor = np.where(dropped, -np.inf, programme.floor)
        ceiling = np.where(dropped, np.inf, programme.ceiling)
        unknowns, rows = self._units.unknowns, self._units.rows
        given = {
            "x0": start.variables / unknowns,
            "lbx": lower / unknowns,
            "ubx": box[1] / unknowns,
        }
        given |= {"lbg": floor * rows, "ubg": ceiling * rows}
        if start.multipliers is not None and start.bound_multipliers is not None:
            given |= {
                "lam_g0": start.multipliers / rows,
                "lam_x0": start.bound_multipliers * unknowns,
            }
        found = {name: np.zeros_like(floor) for name in ("g", "lam_g")}
        found |= {name: np.zeros_like(lower) for name in ("x", "lam_x")} | {"f": np.zeros(1)}
        # Buffers spare converting every vector to a CasADi matrix and back.
        solver = self._built() if self._solver is None else self._solver
        buffer, run = solver.buffer()
        given = {name: np.ascontiguousarray(values, dtype=float) for name, values in given.items()}
        for name, values in given.items():
            buffer.set_arg(solver.index_in(name), values.data)
        for name, values in found.items():
            buffer.set_res(solver.index_out(name), values.data)
        with interruptible(), _LOCK:
            run()
        statistics = buffer.stats()
        # The count is not set if IPOPT gives up before the first iteration.
        shifts = statistics.get("iterations", {}).get("regularization_size", [])
        iterations = statistics["iter_count"] if len(shifts) else 0
        # An iteration that has to correct the inertia factorises again.
        again = np.count_nonzero(shifts)
        allowance().spent += self.unit_work * (iterations + again + _SETUP)
        constraints = found["g"] / rows
        return IpoptExit(
            status=statistics["return_status"],
            variables=found["x"] * unknowns,
            multipliers=found["lam_g"] * rows,
            bound_multipliers=found["lam_x"] / unknowns,
            constraints=constraints,
            objective=float(found["f"][0]),
            iterations=iterations,
            corrections=int(again),
            violation=float(np.maximum(floor - constraints, constraints - ceiling).max(initial=0)),
        )
