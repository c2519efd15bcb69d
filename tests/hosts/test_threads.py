import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tbopt
from tbopt._common.caching import cached_property
from tests.helpers import load, scalar

pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True)
def _switch_often():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def together(work, count=4):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda _: work(), range(count)))


def test_threads_that_race_for_a_cached_value_get_the_same_one():
    everyone = threading.Barrier(4, timeout=30)

    def build(_):
        everyone.wait()
        return object()

    class Shared:
        @cached_property
        def value(self):
            return build(self)

    shared, model = Shared(), load("hager")._model
    assert len(set(together(lambda: shared.value))) == 1
    assert len(set(together(lambda: model.derived(build)))) == 1


def test_threads_solve_one_problem():
    """The regulator x' = u with cost x² + u² has the optimum tanh(1)."""
    for _ in range(3):
        problem = scalar("u")
        for solution in together(lambda problem=problem: tbopt.solve(problem)):
            assert solution.verified
            assert solution.objective == pytest.approx(np.tanh(1), rel=1e-8)


def test_threads_integrate_a_stiff_model():
    problem = scalar("-1e6*(x - cos(t)) - sin(t)", "x", horizon=3)
    costs = together(lambda: tbopt.simulate(problem).objective)
    assert costs == pytest.approx([np.sin(3)] * 4, rel=1e-7)
