"""The papers without delays in YAPSS: Legendre-Gauss-Radau on a uniform mesh, scaled by hand."""

import numpy as np
import yapss
from yapss.math import log

from benchmarks.with_opti import IPOPT


def solve(paper, intervals, degree):
    """The optimal cost."""
    problem = yapss.Problem(name="paper", nx=[len(paper.initial)], nu=[paper.controls], nq=[1])

    def objective(arg):
        arg.objective = arg.phase[0].integral[0] + paper.terminal(arg.phase[0].final_state)

    def continuous(arg):
        phase = arg.phase[0]
        phase.dynamics, cost = paper.rates(list(phase.state), list(phase.control), [], log)
        phase.integrand = (cost,)

    problem.functions.objective, problem.functions.continuous = objective, continuous
    bounds, guess, scale = problem.bounds.phase[0], problem.guess.phase[0], problem.scale.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower = bounds.final_time.upper = paper.horizon
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = paper.initial
    bounds.control.lower[:], bounds.control.upper[:] = 0, 1
    guess.time, guess.state = [0, paper.horizon], np.tile(np.array(paper.initial)[:, None], 2)
    guess.control, guess.integral = np.full((paper.controls, 2), 0.5), [paper.cost_size]
    scale.state = scale.dynamics = paper.state_sizes
    scale.integral, problem.scale.objective = [paper.cost_size], paper.cost_size
    problem.mesh.phase[0].collocation_points = intervals * (degree,)
    problem.mesh.phase[0].fraction = intervals * (1 / intervals,)
    problem.spectral_method = "lgr"
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    for name, value in IPOPT.items():
        setattr(problem.ipopt_options, name, value)
    return float(problem.solve().objective)
