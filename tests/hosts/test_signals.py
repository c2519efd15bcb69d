import signal
import sys
import threading
from contextlib import suppress

import casadi as ca
import numpy as np
import pytest

import tbopt
from tbopt._common.signals import interruptible
from tbopt._common.watch import listening
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.nlp import Expressions, Iterate, Programme
from tests.helpers import load

pytestmark = pytest.mark.quick


class Alarm(Exception):
    pass


def ring(number, frame):
    raise Alarm


@pytest.fixture
def alarm():
    previous = signal.signal(signal.SIGTERM, ring)
    yield
    assert signal.signal(signal.SIGTERM, previous) is ring


def inside_ipopt(action):
    """Minimise x², and do this while IPOPT is evaluating it."""

    class Objective(ca.Callback):
        def eval(self, arguments):
            action()
            return [arguments[0] ** 2]

    objective = Objective()
    objective.construct("objective", {})
    x, weight, multiplier = (ca.MX.sym(name) for name in "xwy")
    expressions = Expressions(x, weight, multiplier, objective(x), x, 2 * x, ca.MX(1), 2 * weight)
    solver = Ipopt(Programme(expressions, *np.array([[-9.0], [9], [-9], [9]])), 1e-8, 50)
    solver.solve(Iterate(np.ones(1)))


@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, Alarm)]
)
def test_a_handlers_exception_inside_ipopt_is_raised_again_quietly(number, error, alarm, capsys):
    handler, stream = signal.getsignal(number), sys.stderr
    with pytest.raises(error):
        inside_ipopt(lambda: signal.raise_signal(number))
    assert (signal.getsignal(number), sys.stderr) == (handler, stream)
    assert not capsys.readouterr().err


def test_an_exception_that_native_code_swallows_still_ends_the_solve(alarm):
    passes = []

    def swallow(objective, error):
        passes.append(objective)
        with suppress(Alarm):
            signal.raise_signal(signal.SIGTERM)

    with listening(solving=swallow), pytest.raises(Alarm):
        tbopt.solve(load("mlay2015"))
    assert len(passes) == 1
    assert tbopt.solve(load("hager")).verified


def test_other_threads_keep_their_standard_error(alarm, capsys):
    def speak():
        thread = threading.Thread(target=lambda: print("heard", file=sys.stderr))
        thread.start()
        thread.join()

    inside_ipopt(speak)
    assert "heard" in capsys.readouterr().err

    @interruptible()
    def interrupted():
        with suppress(Alarm):
            signal.raise_signal(signal.SIGTERM)
        speak()

    with pytest.raises(Alarm):
        interrupted()
    assert "heard" in capsys.readouterr().err


def test_every_computation_is_interruptible():
    functions = {name for name in tbopt.__all__ if name.islower()}
    plain = {name for name in functions if not hasattr(getattr(tbopt, name), "__wrapped__")}
    assert plain == {"bundled", "load", "load_solution", "show"}
