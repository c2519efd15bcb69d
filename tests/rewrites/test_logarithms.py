import numpy as np
import pytest

import tbopt
from tests.helpers import assert_optimum, changed, load


@pytest.mark.parametrize(
    ("target", "constraint"),
    [(1e-3, "final(I) <= target"), (1e-9, "final(I) <= target"), (1e-9, "final(I) - target <= 0")],
)
def test_an_elimination_target(target, constraint):
    """A constant effort u = r + ln(I₀/target)/T is best, and costs T u²."""
    problem = changed(
        load("elimination").with_values(target=target), constraints={"elim": constraint}
    )
    solution, effort = tbopt.solve(problem, sensitivities=True), 0.5 + np.log(1e6 / target) / 30
    assert_optimum(solution, 30 * effort**2)
    t = np.linspace(0, 30, 31)
    assert solution.state("I", t) == pytest.approx(
        1e6 * np.exp((0.5 - effort) * t), rel=1e-6, abs=0
    )
    assert solution.constraints["elim"].shadow_price == pytest.approx(
        -2 * effort / target, rel=1e-6
    )
    assert solution.initial_costate["I"] == pytest.approx(2 * effort / 1e6, rel=1e-6)
    assert solution.sensitivities["r"].derivative == pytest.approx(60 * effort, rel=1e-6)


def test_a_simulation_keeps_the_digits_of_a_vanishing_population():
    run = tbopt.simulate(load("elimination"), {"u": 2.5})
    assert run.final_state["I"] == pytest.approx(1e6 * np.exp(-60), rel=1e-7, abs=0)
