"""Vectorised Radau collocation on a uniform mesh, written by hand with `casadi.Opti`.

As a script: python -m benchmarks.with_opti PAPER INTERVALS DEGREE
"""

import sys

import casadi as ca
import numpy as np

from benchmarks.by_hand import PAPERS

# With the objective scaled to 1, a looser tolerance leaves barrier terms above 1e-8.
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0}


def solve(paper, intervals, degree):
    """The optimal cost. Lags must be multiples of the interval length."""
    nx, count, width = len(paper.initial), intervals * degree, paper.horizon / intervals
    sizes, initial = ca.DM(paper.state_sizes), np.divide(paper.initial, paper.state_sizes)
    slopes, _, weights = ca.collocation_coeff(ca.collocation_points(degree, "radau"))
    x, u, w = ca.SX.sym("x", nx), ca.SX.sym("u", paper.controls), ca.SX.sym("w", len(paper.lags))
    lagged = [w[k] * sizes[state] for k, (state, _) in enumerate(paper.lags)]
    rates, cost = paper.rates(ca.vertsplit(x * sizes), ca.vertsplit(u), lagged, ca.log)
    point = ca.Function("point", [x, u, w], [ca.vertcat(*rates) / sizes, cost])

    opti = ca.Opti()
    states, controls = opti.variable(nx, count), opti.variable(paper.controls, count)
    past = [ca.MX(0, count)]
    for state, delay in paper.lags:
        shift = round(delay / width) * degree
        past.append(ca.horzcat(ca.repmat(initial[state], 1, shift), states[state, : count - shift]))
    rate, running = point.map(count)(states, controls, ca.vertcat(*past))
    starts = ca.horzcat(initial, states[:, degree - 1 : count - 1 : degree])
    blocks = ca.DM.eye(intervals)
    slope = starts @ ca.kron(blocks, slopes[0, :]) + states @ ca.kron(blocks, slopes[1:, :])
    opti.subject_to(ca.vec(slope - width * rate) == 0)
    opti.subject_to(opti.bounded(0, ca.vec(controls), 1))
    total = width * running @ ca.repmat(weights, intervals, 1)
    total += paper.terminal(ca.vertsplit(states[:, -1] * sizes))
    opti.minimize(total / paper.cost_size)
    opti.set_initial(states, np.tile(initial[:, None], count))
    opti.set_initial(controls, 0.5)
    opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, IPOPT)
    return float(opti.solve().value(opti.f)) * paper.cost_size


if __name__ == "__main__":
    print(solve(PAPERS[sys.argv[1]], int(sys.argv[2]), int(sys.argv[3])))
