"""Economies of scale under a limit. The states do not matter, so each time is its own problem."""

from dataclasses import replace

import numpy as np
import pytest

import tbopt
from tbopt._certificate.certificate import shortfall
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.piecewise import constant
from tbopt._trajectories.policy import constant_policy
from tbopt._trajectories.trajectory import Extremal, no_prices
from tests.helpers import assert_optimum, scalar


def mean_gap(running, limit, values, price):
    controls = {"u": [0, 1], "v": [0, 1]}
    model = scalar("0", running, controls=controls, constraints={"limit": limit})._model
    states, costates, density = (constant(0, 1, np.array([value])) for value in (1.0, 0.0, price))
    policy = constant_policy(model, np.array(values, dtype=float))
    extremal = Extremal(states, policy, costates, replace(no_prices(model), density=density))
    rule = gauss(np.array([0.0, 1.0]), 2)
    return rule.weights @ shortfall(model, extremal, rule)[0]


@pytest.mark.parametrize("relation", ["<=", "=="])
@pytest.mark.parametrize("total", [1, 0.8])
def test_the_better_end_of_a_shared_limit_is_seen_from_the_worse(relation, total):
    """No move of one control alone gains anything there."""
    running, limit = "-u^2 + 0.1*v - 1.5*v^2", f"u + v {relation} {total}"
    gain = 0.5 * total**2 - 0.1 * total
    assert mean_gap(running, limit, [total, 0], 2 * total) == pytest.approx(gain)
    assert mean_gap(running, limit, [0, total], 3 * total - 0.1) == pytest.approx(0, abs=1e-12)


def test_a_wrong_price_on_a_concave_arc_is_a_shortfall():
    """K = -u² + μ u is stationary at u = 0.8 only for μ = 1.6; a slope s leaves s²/4."""
    assert mean_gap("-u^2 + v", "u <= 0.8*x", [0.8, 0], 1.6) == pytest.approx(0, abs=1e-12)
    assert mean_gap("-u^2 + v", "u <= 0.8*x", [0.8, 0], 1.8) == pytest.approx(0.2**2 / 4)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_a_concave_cost_takes_all_that_a_limit_allows(scale):
    problem = scalar("u", f"-u - {scale}*u^2", bounds=(0, 1), constraints={"limit": "u <= 0.8"})
    solution = tbopt.solve(problem)
    assert_optimum(solution, -0.8 - scale * 0.64)
    assert [arc.kind for arc in solution.arcs["u"]] == ["constrained"]


def test_a_concave_cost_follows_a_limit_that_moves_with_the_state():
    """u = x/2 = exp(t/2)/2."""
    problem = scalar("u", "-u^2", bounds=(0, 1), constraints={"limit": "u <= x/2"})
    assert_optimum(tbopt.solve(problem), -(np.e - 1) / 4)


@pytest.mark.slow
def test_a_jump_between_two_vertices_counts_in_the_error():
    """All goes to u at a cost of -2, until v's cost of 3 - 3t falls below that at t = 5/3."""
    running, controls = "u - 3*u^2 + 3*v - 3*t*v^2", {"u": [0, 1], "v": [0, 1]}
    problem = scalar("u", running, horizon=2, controls=controls, constraints={"all": "u + v == 1"})
    assert_optimum(tbopt.solve(problem), -25 / 6)


@pytest.mark.parametrize(("values", "price", "gain"), [([0.5, 0.5], 0.5, 0), ([0, 0], 0, 0.25)])
def test_a_product_is_best_midway_along_a_shared_limit(values, price, gain):
    """No control alone and no vertex gains on none."""
    assert mean_gap("-u*v", "u + v <= 1", values, price) == pytest.approx(gain, abs=1e-12)


def test_an_uneven_split_of_a_product_falls_short():
    assert mean_gap("-u*v", "u + v <= 1", [0.47, 0.53], 0.5) >= 0.03**2 * 0.999
