"""An independent method for optima that have no closed form.

It shares no code with tbopt: the implicit midpoint rule on a uniform grid, typed into
casadi.Opti, with Richardson extrapolation over two grids. Lags must be whole steps.
"""

import casadi as ca
import numpy as np


def midpoint_optimum(rates, initial, bounds, horizon, steps, limit=None):
    """`rates(x, u, past)` gives the derivatives and the running cost on rows of values.

    `past(row, lag, history)` is that row `lag` earlier. `limit(x, u, x_end)` must be <= 0.
    """

    def optimum(count):
        opti, width = ca.Opti(), horizon / count
        sizes = np.where(initial == 0, initial.max(), np.abs(initial))
        scaled = opti.variable(len(initial), count)
        u = opti.variable(len(bounds), count)
        ends = ca.horzcat(initial, ca.diag(sizes) @ scaled)
        x = (ends[:, 1:] + ends[:, :-1]) / 2

        def past(row, lag, history):
            shift = round(lag / width)
            return ca.horzcat(ca.repmat(history, 1, shift), row[: count - shift])

        slopes, running = rates(ca.vertsplit(x), ca.vertsplit(u), past)
        defects = ends[:, 1:] - ends[:, :-1] - width * ca.vertcat(*slopes)
        opti.subject_to(ca.vec(ca.diag(1 / sizes) @ defects) == 0)
        for row, (low, high) in zip(ca.vertsplit(u), bounds, strict=True):
            opti.subject_to(opti.bounded(low, row, high))
        if limit:
            opti.subject_to(limit(*map(ca.vertsplit, (x, u, ends[:, 1:]))) <= 0)
        opti.minimize(width * ca.sum2(running))
        opti.set_initial(scaled, np.tile((initial / sizes)[:, None], count))
        options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
        opti.solver("ipopt", {"print_time": False}, options)
        return float(opti.solve().value(opti.f))

    initial = np.array(initial, dtype=float)
    return (4 * optimum(2 * steps) - optimum(steps)) / 3
