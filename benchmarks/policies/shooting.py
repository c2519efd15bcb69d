"""RK4 multiple shooting with controls that are constant over each step.

The unknowns w are the logarithms of the states, node by node, and then each control's values.
With F the steps side by side (see step.py), the whole programme is

    [cost; constraints] = B F(A w),

where the sparse A gathers the steps' inputs, interpolating lags, and B sums and picks outputs.
So the Jacobian is B diag(F') A and the Hessian is A' diag(F'') A, from one step's derivatives.
"""

from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np
from scipy import sparse

from benchmarks.policies.step import rk4_step

IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": 150,
    "bound_relax_factor": 0,
    "mu_init": 1e-4,  # each step holds so little of the cost that the usual barrier would rule
}


@dataclass(frozen=True)
class Shot:
    unknowns: np.ndarray
    controls: np.ndarray  # [step, control]
    prices: np.ndarray  # by constraint: the cost saved per unit of relative violation
    converged: bool


class Shooting:
    def __init__(self, witness_run, steps):
        self.run, self.equations = witness_run, witness_run.equations
        self.grid = _grid(self.equations, steps)
        self.steps, self.scale = len(self.grid) - 1, abs(witness_run.cost) or 1
        self.first_control = len(self.grid) * len(self.equations.states)
        self.control_index = self._number_controls()  # [step, control] -> place in w
        self.size = self.control_index.max() + 1
        self.guess, self.lower, self.upper = self._guess_and_bounds()
        step = rk4_step(self.equations, witness_run)
        picks, self.owner = self._rows(step.size1_out(0))
        self.solver = self._solver(step, *self._gather(), picks)

    def solve(self, guess, rounding, margins, smoothing=0.0):
        """`margins` tighten the inequalities, relative to their limits.

        With `smoothing`, a control that jumps by 1 adds half that share to the cost.
        """
        low, high = np.zeros((2, len(self.owner)))
        for number, constraint in enumerate(self.equations.constraints):
            rows, limit = self.owner == number, -constraint.excess(0)
            equality = constraint.relation == "=="
            low[rows], high[rows] = (
                (limit, limit) if equality else (-np.inf, limit - margins[number])
            )
        bounds = {"lbx": self.lower, "ubx": self.upper, "lbg": low, "ubg": high}
        found = self.solver(x0=guess, p=[rounding, smoothing], **bounds)
        unknowns = np.clip(found["x"].full().ravel(), self.lower, self.upper)
        multipliers = self.scale * np.abs(found["lam_g"].full().ravel())
        prices = np.array([multipliers[self.owner == n].sum() for n in range(len(margins))])
        return Shot(unknowns, unknowns[self.control_index], prices, self.solver.stats()["success"])

    def _number_controls(self):
        elapsed = (self.grid[:-1] + self.grid[1:]) / 2 - self.grid[0]
        columns, first = [], self.first_control
        for period in self.equations.steps:
            columns.append(first + (elapsed // period if period else np.arange(self.steps)))
            first = columns[-1][-1] + 1
        return np.column_stack(columns).astype(int)

    def _guess_and_bounds(self):
        guess, lower, upper = np.full((3, self.size), [[0], [-np.inf], [np.inf]])
        guess[: self.first_control] = np.log([self.run.state(t) for t in self.grid]).ravel()
        guess[self.control_index] = self.run.policy.at(self.grid[0])
        lower[self.control_index] = self.equations.lower
        upper[self.control_index] = self.equations.upper
        initial = slice(len(self.equations.states))
        lower[initial] = upper[initial] = guess[initial]
        return guess, lower, upper

    def _gather(self):
        """A, and what the controls' histories add to A w."""
        equations, grid = self.equations, self.grid
        every, count = sparse.eye_array(self.size, format="csr"), len(equations.states)
        states = [every[i : self.first_control : count] for i in range(count)]
        controls = [every[column] for column in self.control_index.T]
        blocks = [(x[:-1], 0) for x in states] + [(x[1:], 0) for x in states]
        blocks += [(u, 0) for u in controls]
        for times in grid[:-1], grid[1:]:
            for name, lag in equations.lagged:
                if name in equations.states:
                    weights = _interpolation(grid, times - lag)
                    blocks.append((weights @ states[equations.states.index(name)], 0))
                else:
                    which, weights = equations.controls.index(name), _overlaps(grid, lag)
                    history = (1 - weights.sum(axis=1)) * equations.off[which]
                    blocks.append((weights @ controls[which], history))
        by_step = np.arange(len(blocks) * self.steps).reshape(-1, self.steps).T.ravel()
        histories = np.concatenate([np.broadcast_to(b, self.steps) for _, b in blocks])
        return sparse.vstack([a for a, _ in blocks], format="csr")[by_step], histories[by_step]

    def _rows(self, outputs):
        """B, and the constraint that owns each row after the cost (-1 for continuity)."""
        equations, states = self.equations, len(self.equations.states)
        every = sparse.eye_array(outputs * self.steps, format="csr")
        output = [every[i::outputs] for i in range(outputs)]
        terminal, count = states + len(equations.integrands), len(equations.constraints)
        totals = (sparse.csr_array(np.ones((1, self.steps))) @ o for o in output[states:terminal])
        blocks = [(next(totals) + output[terminal][-1:]) / self.scale, *output[:states]]
        owners = [-1] * (states * self.steps)
        for number, constraint in enumerate(equations.constraints):
            before, after = output[terminal + 1 + number], output[terminal + 1 + count + number]
            if constraint.kind == "path":
                rows = self._path_rows(constraint.expression, before, after)
            else:
                rows = next(totals) if constraint.kind == "integral" else after[-1:]
            blocks.append(rows * (constraint.excess(1) - constraint.excess(0)))
            owners += [number] * rows.shape[0]
        return sparse.vstack(blocks), np.array(owners)

    def _path_rows(self, expression, before, after):
        """Both ends of each step, less the rows that would repeat another."""
        on_controls, on_others = self.equations.depends(expression)
        if not on_controls:
            return after
        if on_others:
            return sparse.vstack([before, after])
        changes = np.diff(self.control_index[:, on_controls], axis=0, prepend=-1).any(axis=1)
        return before[np.flatnonzero(changes)]

    def _roughness(self):
        """R, such that w' R w sums the squared changes of the controls that have no period."""
        every = sparse.eye_array(self.size, format="csr")
        index = self.control_index[:, [not period for period in self.equations.steps]]
        changes = every[index[1:].ravel()] - every[index[:-1].ravel()]
        return changes.T @ changes

    def _solver(self, step, gather, histories, picks):
        gather, picks = _matrix(gather), _matrix(picks)
        w, p = ca.MX.sym("w", self.size), ca.MX.sym("p", 2)
        rounding, smoothing = ca.vertsplit(p)
        series = np.reshape([self.equations.series_at(t) for t in self.grid], (self.steps + 1, -1))
        data = ca.vertcat(
            np.array([self.grid[:-1], np.diff(self.grid)]),
            ca.repmat(rounding, 1, self.steps),
            np.hstack([series[:-1], series[1:]]).T,
        )
        inputs = ca.reshape(gather @ w + histories, -1, self.steps)
        values = picks @ ca.vec(step.map(self.steps)(inputs, data))
        v, d, weights = *step.sx_in(), ca.SX.sym("weights", step.size1_out(0))

        def diagonal(block, symbols, arguments):
            blocks = ca.Function("block", symbols, [block], {"cse": True}).map(self.steps)(
                *arguments
            )
            return ca.sparsity_cast(blocks, ca.diagcat(*[block.sparsity()] * self.steps))

        slopes = diagonal(ca.jacobian(step(v, d), v), [v, d], [inputs, data])
        of_cost, of_rows = ca.MX.sym("of_cost"), ca.MX.sym("of_rows", len(self.owner))
        spread = ca.reshape(picks.T @ ca.vertcat(of_cost, of_rows), -1, self.steps)
        curvature = ca.hessian(ca.dot(weights, step(v, d)), v)[0]
        hessian = gather.T @ diagonal(curvature, [v, d, weights], [inputs, data, spread]) @ gather
        roughness = smoothing * _matrix(self._roughness())
        hessian += of_cost * roughness
        jacobian = picks[1:, :] @ slopes @ gather
        options = {
            "jac_g": ca.Function("jac_g", [w, p], [values[1:], jacobian]),
            "hess_lag": ca.Function("hess_lag", [w, p, of_cost, of_rows], [ca.triu(hessian)]),
            "ipopt": IPOPT,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        cost = values[0] + ca.bilin(roughness, w, w) / 2
        programme = {"x": w, "p": p, "f": cost, "g": values[1:]}
        return ca.nlpsol("referee", "ipopt", programme, options)


def _matrix(entries):
    return ca.DM(sparse.csc_matrix(entries).sorted_indices())


def _grid(equations, steps):
    """About `steps` steps, with a node wherever a stepped control may jump or a series bends."""
    start, end = equations.start, equations.end
    fixed = [[start, end], *(table["times"] for table in equations.series.values())]
    fixed = np.unique(np.clip(np.concatenate([*fixed, equations.revisions()]), start, end))
    pieces = (
        np.linspace(a, b, max(1, round(steps * (b - a) / (end - start))), endpoint=False)
        for a, b in pairwise(fixed)
    )
    return np.concatenate([*pieces, [end]])


def _interpolation(grid, times):
    """Weights [time, node] of linear interpolation, constant before the start."""
    place = np.interp(times, grid, np.arange(len(grid)))
    return sparse.csr_array(np.maximum(0, 1 - np.abs(place[:, None] - np.arange(len(grid)))))


def _overlaps(grid, lag):
    """The share [step, earlier step] of each step, moved back by `lag`, in each earlier one."""
    shared = np.minimum.outer(grid[1:] - lag, grid[1:]) - np.maximum.outer(
        grid[:-1] - lag, grid[:-1]
    )
    return sparse.csr_array(np.maximum(shared, 0) / np.diff(grid)[:, None])
