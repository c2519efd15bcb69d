"""Limits on a max, a min or an abs, on x' = u and y' = v from 0."""

import numpy as np
import pytest

import tbopt
from tbopt._rewrites.split_limits import with_split_limits
from tbopt._trajectories.trajectory import data
from tests.helpers import assert_optimum, scalar


def limited(limit, **sections):
    return scalar(
        "u",
        "(u - 1)^2 + (v - 2)^2",
        x=0,
        states={"y": 0},
        controls={"v": [-9, 9]},
        dynamics={"y": "v"},
        parameters={"cap": 0.5},
        constraints={"c": limit},
        **sections,
    )


@pytest.mark.parametrize(
    ("limit", "pieces"),
    [
        ("max(x, y) <= cap", 2),
        ("3*max(x, max(y, u)) + v <= cap", 3),
        ("min(x, y) >= -cap", 2),
        ("abs(x - y) <= cap", 2),
        ("abs(x) + abs(y) <= cap", 4),
        ("max(x, 0.2) <= cap", 1),
        ("max(x, 0.7) <= cap", 2),
        ("if(t < 0.5, 0, max(x, y)*exp(-t)) <= cap", 2),
        ("(t - 0.5)*max(x, y) <= cap", 1),
        ("min(x, y) <= cap", 1),
        ("x*max(x, y) <= cap", 1),
        ("max(x, y) == cap", 1),
        ("abs(x) + abs(y) + abs(u - v) <= cap", 1),
    ],
)
def test_the_largest_piece_is_the_constraint(limit, pieces):
    model = limited(limit)._model
    core = with_split_limits(model).core
    points = np.random.default_rng(0).uniform(-1, 1, (200, model.point.numel()))
    points[:, model.nz :] = data(model, np.linspace(0, 1, 200))
    written, split = (m.values(points)[:, m.path_rows] for m in (model, core))
    assert split.shape[1] == pieces
    np.testing.assert_allclose(split.max(axis=1).clip(0), written[:, 0].clip(0), atol=1e-14)


def test_the_price_is_that_of_all_pieces():
    """u = v = cap, so J = (1 - cap)² + (2 - cap)²."""
    solution = tbopt.solve(limited("max(x, y) <= cap"), sensitivities=True)
    assert_optimum(solution, 2.5)
    assert solution.constraints["c"].shadow_price == pytest.approx(-4, rel=1e-6)
    assert solution.sensitivities["cap"].derivative == pytest.approx(-4, rel=1e-6)


def test_pieces_that_conflict_name_their_constraint_once():
    with pytest.raises(tbopt.SolverError, match="meets the constraint 'c'"):
        tbopt.solve(limited("abs(x - y) <= cap - t"))


def test_the_price_of_a_limit_on_controls_that_are_tied():
    solution = tbopt.solve(limited("max(u, v) <= cap"))
    assert solution.constraints["c"].shadow_price == pytest.approx(-4, rel=1e-6)


def test_a_side_that_no_control_moves_can_be_infeasible():
    with pytest.raises(tbopt.SolverError, match="'c' is broken before any control can act"):
        tbopt.solve(limited("max(x, y, t) <= cap"))


@pytest.mark.parametrize("limit", ["max(x, y) <= 1.5", "peak(max(x, y)) <= 1.5"])
def test_sides_that_are_equal_throughout(limit):
    """Each logarithm gains ln 1.5 in all, so each control is constant."""
    problem = scalar(
        "(0.5 - u)*x",
        "u^2 + v^2",
        horizon=5,
        states={"y": 1},
        controls={"v": [-9, 9]},
        dynamics={"y": "(0.4 - v)*y"},
        constraints={"c": limit},
    )
    growth = np.log(1.5) / 5
    assert_optimum(tbopt.solve(problem), 5 * ((0.5 - growth) ** 2 + (0.4 - growth) ** 2))
