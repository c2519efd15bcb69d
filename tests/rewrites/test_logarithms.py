import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tbopt
from tbopt._direct.loop.starts import start_policies
from tbopt._rewrites.scalings import scalings
from tests.helpers import assert_optimum, changed, load, scalar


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


@pytest.mark.slow
def test_a_population_that_grows_by_nine_orders_and_collapses():
    """The best single pulse of v = 1 costs 1.8936576e11, and SciPy gives the optimum's own cost."""
    solution = tbopt.solve(load("growth"))

    def rates(t, z):
        x, y, v = z[0], z[1], solution.control("v", t)
        growth = 0.18 * y * (1 - 1e-9 * y) - x * y / (1e5 + y)
        return [8.5e-5 * y - 0.03 * x + 0.1245 * x * v / (2 + v), growth, y - x + 9e7 * v]

    run = solve_ivp(rates, (0, 350), [1, 1, 0], "LSODA", rtol=1e-11, atol=1e-11, max_step=1)
    assert_optimum(solution, run.y[2, -1], reference_error=1e-8)
    assert solution.objective < 1.8936576e11


def test_a_terminal_logarithm_of_a_state_that_falls_far():
    """J = ∫ u² - 5u dt + log 1e6 is least at u = 1."""
    sections = {"objective": {"terminal": "log(x)"}}
    problem = scalar("-5*u*x", "u^2", x=1e6, bounds=(0, 1), horizon=10, **sections)
    assert_optimum(tbopt.solve(problem), np.log(1e6) - 40)


def tallied(first):
    """The regulator with its cost in a state, under a budget that it does not use."""
    sections = {"states": {"c": first}, "dynamics": {"c": "x^2 + u^2"}}
    sections |= {"objective": {"terminal": "c"}, "constraints": {"b": "integral(u) <= 0.6"}}
    return scalar("-u", "0", bounds=(0, 1), **sections)


@pytest.mark.parametrize("first", [1e-12, 1e-9, 1e-6])
def test_a_state_that_fills_up_from_nearly_nothing_is_solved_as_it_is(first):
    model = tallied(first)._model
    assert not scalings(model, start_policies(model, 3))[0].core.logarithms.any()
    assert_optimum(tbopt.solve(tallied(first)), np.tanh(1) + first)


def test_a_cap_on_a_logarithm_that_falls_by_eleven_orders():
    sections = {"controls": {"u": {"bounds": [0, 3], "step": 1}}, "x": 1e5, "horizon": 10}
    sections["constraints"] = {"c": "log(x) <= log(1e5) - 2.5*t"}
    assert_optimum(tbopt.solve(scalar("(0.1 - u)*x", "u^2", **sections)), 10 * 2.6**2)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [60, 100])
def test_a_cap_on_a_state_that_would_grow_by_many_orders(horizon):
    """Constant effort brings it to the cap at the end. A coarse mesh could take it below 0."""
    problem = scalar(
        "(0.5 - u)*x", "u^2", bounds=(0, 2), horizon=horizon, constraints={"cap": "x <= 1.5"}
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, horizon * (0.5 - np.log(1.5) / horizon) ** 2)
