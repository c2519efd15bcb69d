import signal

import casadi as ca
import numpy as np
import pytest

from tbopt._direct.programme.ipopt import Expressions, Ipopt, Iterate, Programme


class Interrupting(ca.Callback):
    """An objective that receives Ctrl-C while IPOPT is evaluating it."""

    def __init__(self):
        super().__init__()
        self.construct("interrupting", {})

    def eval(self, arguments):
        signal.raise_signal(signal.SIGINT)
        return [arguments[0] ** 2]


def test_ctrl_c_inside_ipopt_is_raised_again():
    x, weight, multiplier = (ca.MX.sym(name) for name in "xwy")
    objective, handler = Interrupting(), signal.getsignal(signal.SIGINT)
    expressions = Expressions(x, weight, multiplier, objective(x), x, 2 * x, ca.MX(1), 2 * weight)
    solver = Ipopt(Programme(expressions, *np.array([[-9.0], [9], [-9], [9]])), 1e-8, 50)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(Iterate(np.ones(1)))
    assert signal.getsignal(signal.SIGINT) is handler
