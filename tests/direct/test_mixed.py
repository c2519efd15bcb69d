import numpy as np
import pytest

import tbopt
from tbopt._direct.arcs.mixed import respecting_constraints, without_remains
from tbopt._direct.loop.starts import guess_along
from tbopt._direct.programme.mesh import Mesh
from tbopt._rewrites.kinks import with_slacks
from tbopt._trajectories.piecewise import constant, linear
from tbopt._trajectories.policy import Policy, constant_policy
from tbopt._trajectories.trajectory import Trajectory, points
from tests.helpers import assert_optimum, scalar


def test_mending_one_constraint_does_not_break_an_equality():
    limits = {"effort": "u + v == 1", "capacity": "u*x <= 0.4"}
    model = scalar("0", bounds=(0, 1), controls={"v": [0, 1]}, constraints=limits)._model
    path = Trajectory(constant(0, 1, np.ones(1)), constant_policy(model, np.array([0.5, 0.5])))
    mesh, sizes = Mesh(np.array([0.0, 1.0]), np.array([3])), guess_along(model, path).sizes
    policy = respecting_constraints(model, mesh, path, np.zeros((3, 2), dtype=bool), sizes)
    assert policy(np.array([0.5]))[0] == pytest.approx([0.4, 0.6])


def with_kink(running, **more):
    model = scalar("0", running, bounds=(0, 1), **more)._model
    path = Trajectory(constant(0, 1, np.ones(1)), constant_policy(model, model.lower))
    return with_slacks(model, [0], [points(model, path, np.linspace(0, 1, 5))], 1.0).core


def mended(model, controls):
    path = Trajectory(constant(0, 1, np.ones(1)), constant_policy(model, np.array(controls)))
    mesh, sizes = Mesh(np.array([0.0, 1.0]), np.array([3])), guess_along(model, path).sizes
    return respecting_constraints(model, mesh, path, np.zeros((3, len(model.paths)), bool), sizes)


def test_a_control_leaves_its_bound_to_mend_a_constraint_beside_a_kink():
    model = with_kink("max(x, 0.5)", constraints={"capacity": "x + u/100 <= 1.009999"})
    assert mended(model, [1, 1, 0])(np.array([0.5]))[0, 0] == pytest.approx(0.9999, abs=1e-9)


def test_the_slacks_change_sides_where_the_kink_is_crossed():
    """The sides differ by t - 0.37, which is at most 0.63."""
    times = np.linspace(0.01, 0.99, 99)
    slacks = mended(with_kink("max(x*t, 0.37)"), [0, 0, 0])(times)[:, 1:]
    exact = np.maximum(np.outer(times - 0.37, [1, -1]), 0) / 0.63
    assert slacks == pytest.approx(exact, abs=1e-7)


def test_a_move_that_a_bound_stops_leaves_no_violation():
    """Part of the excess falls on v, until v is empty."""
    sections = {"controls": {"v": [0, 1]}, "constraints": {"effort": "u + v == 0.8"}}
    model, mesh = scalar("0", bounds=(0, 1), **sections)._model, Mesh(np.arange(2.0), np.array([3]))
    curve = linear(mesh.breaks, np.array([[0.3, 0.6]]), np.array([[0.99, 0.005]]))
    path = Trajectory(constant(0, 1, np.ones(1)), Policy(curve, model.lower, model.upper))
    sizes, times = guess_along(model, path).sizes, np.linspace(0, 1, 2001)
    once = respecting_constraints(model, mesh, path, np.ones((3, 1), dtype=bool), sizes)
    again = without_remains(model, mesh, Trajectory(path.states, once), sizes)
    first, last = (np.abs(policy(times).sum(axis=1) - 0.8).max() for policy in (once, again))
    assert last < 1e-7 < 1e-4 < first


@pytest.mark.parametrize("step", [{}, {"step": 1}])
def test_a_total_that_rises_with_time_is_met_by_the_cheaper_control(step):
    controls = {"u": {"bounds": [0, 1]} | step, "v": [0, 1]}
    total = {"total": "u + v == 0.5 + 0.1*t"}
    problem = scalar("u + v", "2*u + v", horizon=2, controls=controls, constraints=total)
    assert_optimum(tbopt.solve(problem), 1.2)


def test_a_rising_budget_gives_no_arcs_to_a_control_that_never_pays():
    """u takes what each period starts with, v the rise within it, and w nothing."""
    controls = {"u": {"bounds": [0, 1], "step": 1}, "v": [0, 1], "w": [0, 1]}
    budget = {"budget": "u + v + w <= 0.5 + 0.1*t"}
    problem = scalar("u", "-2*u - v - w/2", horizon=2, controls=controls, constraints=budget)
    solution = tbopt.solve(problem)
    assert_optimum(solution, -2 * (0.5 + 0.6) - 0.1)
    assert [arc.kind for arc in solution.arcs["w"]] == ["lower"]


@pytest.mark.parametrize("switch", [1.0005, 1.001, 1.003])
def test_a_late_exit_from_a_constraint_counts_in_full_in_the_error(switch):
    """v = 1/2 until its cost turns positive, just after the edge of a period."""
    controls = {"u": {"bounds": [0, 0.5], "step": 1}, "v": [0, 1]}
    running, effort = f"-u + (t - {switch})*v", {"effort": "u + v <= 1"}
    problem = scalar("u + v", running, horizon=2, controls=controls, constraints=effort)
    assert_optimum(tbopt.solve(problem), -1 - switch**2 / 4)


def test_a_control_leaves_its_bound_before_one_that_hardly_counts_is_moved_far():
    limit = {"capacity": "1e-5*u + v <= 1"}
    model = scalar("0", bounds=(0, 1), controls={"v": [0, 1]}, constraints=limit)._model
    assert mended(model, [0.5, 1])(np.array([0.5]))[0] == pytest.approx([0.5, 1 - 5e-6], abs=1e-9)
