"""A penalty that is met, however heavy, does not make the rest of the cost negligible."""

import re
from math import exp, tanh

import numpy as np
import pytest

import tbopt
from tbopt._hamiltonian.sizes import measure
from tests.helpers import assert_optimum, scalar


def test_a_dearer_way_to_the_target_shows_its_whole_excess(tmp_path):
    """A ramp costs 4/3 of the constant effort."""
    target = {"objective": {"terminal": "1e12*(x - 50)^2"}}
    problem = scalar("-u", "u^2", x=100, bounds=(0, 200), **target)
    (table := tmp_path / "ramp.csv").write_text("t,u\n0,0\n1,100\n")
    checked = tbopt.check(problem, table)
    assert not checked.verified
    assert checked.excess == pytest.approx(1 / 3, rel=1e-4)


@pytest.mark.parametrize(
    "running",
    [
        "x + u^2 + 1e14*(x + y - 2)^2",
        "-(-2*x - 2*u^2 - 2e14*(x + y - 2)^2)/2",
        "exp(-t)*(x + 1e14*(x + y - 2)^2) + u^2",
        "1 + 1e14*(x + y - 2)^2",
    ],
)
def test_a_penalty_on_a_total_that_is_conserved(running):
    assert size_at_rest(running, 1.0) == 1


@pytest.mark.parametrize("running", ["(x - 1)^2 + u^2", "x^2 - 2*x + 1", "x - y"])
def test_a_cost_of_zero_is_measured_by_a_nudge(running):
    assert 1e-7 < size_at_rest(running, 1e-20) < 1e-3


def size_at_rest(running, cost):
    model = scalar("-u", running, bounds=(0, 1), states={"y": 1}, dynamics={"y": "u"})._model
    along = np.tile([1.0, 1, 0, 0], (5, 1))
    return measure(model, along, along[:1], cost).cost


def test_one_that_never_acts_leaves_the_policy_determined():
    solution = tbopt.solve(scalar("-u", "x^2 + u^2 + 1e14*max(0, 0.6479 - x)^2", bounds=(0, 1)))
    assert_optimum(solution, tanh(1))
    assert not solution.warnings


def elimination():
    """A constant u = 2.5 spends the budget best."""
    sections = {"objective": {"terminal": "x"}, "constraints": {"b": "integral(u^2) <= 62.5"}}
    return scalar("-u*x", "0", x=1e6, bounds=(0, 5), horizon=10, **sections)


def test_what_is_left_of_a_population_keeps_its_digits():
    solution = tbopt.solve(elimination())
    assert_optimum(solution, 1e6 * exp(-25))
    assert solution.constraints["b"].shadow_price == pytest.approx(-0.2e6 * exp(-25), rel=1e-4)


def test_and_a_policy_that_leaves_more_shows_its_whole_excess():
    checked = tbopt.check(elimination(), {"u": 2})
    assert checked.excess == pytest.approx(exp(5) - 1, rel=1e-4)


@pytest.mark.parametrize(
    "objective",
    [{"running": "max(0, x - 1500)^2"}, {"running": "0", "terminal": "max(0, x - 200)"}],
)
def test_a_soft_cap_that_is_met_for_free(objective):
    sections = {"x": 1000, "bounds": (0, 1), "horizon": 10, "objective": objective}
    solution = tbopt.solve(scalar("(0.1 - u)*x", **sections))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("horizon", "near_zero"), [(100, False), (350, True)])
def test_a_warning_gives_the_size_that_the_error_is_relative_to(horizon, near_zero):
    """The effort is put off to the end, where it is discounted by exp(-horizon/10)."""
    target = {"constraints": {"reach": "final(x) >= 10"}}
    problem = scalar("u", "exp(-t/10)*u^2", x=0, bounds=(0, 50), horizon=horizon, **target)
    solution = tbopt.solve(problem)
    stated = re.search(r"relative to (\S+),", " ".join(solution.warnings))
    assert bool(stated) == near_zero
    size = float(stated[1]) if stated else solution.objective
    assert (
        abs(solution.objective - 10 / np.expm1(horizon / 10))
        <= 10 * solution.objective_error * size
    )
