import numpy as np
import pytest

from tbopt._common import limits
from tbopt._direct.loop.method import solve_direct
from tbopt._integration.forward import simulate
from tbopt._trajectories.policy import constant_policy
from tests.helpers import load, scalar


def cautious_run(problem, margin):
    model = problem._model
    found = solve_direct(model, 1e-8, [constant_policy(model, np.zeros(len(model.lower)))])
    return simulate(model, found.cautious(margin))


@pytest.mark.parametrize("margin", [1e-3, 1e-2])
def test_a_cautious_policy_keeps_its_margin_and_costs_little_more(margin):
    """Bryson and Denham's optimum is 4/(9 · cap), and the cap is 0.1."""
    run = cautious_run(load("bryson_denham"), margin)
    peak = run.states(np.linspace(0, 1, 2001))[:, 0].max()
    assert margin / 2 < 1 - peak / 0.1 < 2 * margin
    assert run.totals[0] == pytest.approx(4 / (9 * peak), rel=margin / 10)


def test_a_limit_on_the_controls_alone_gets_no_margin():
    """The cost is -∫(u + v), and u + v <= 1."""
    others, shared = {"v": [0, 1]}, {"effort": "u + v <= 1"}
    problem = scalar("u", "-u - v", bounds=(0, 1), controls=others, constraints=shared)
    assert cautious_run(problem, 1e-2).totals[0] == pytest.approx(-1, abs=1e-6)


def test_a_mixed_constraint_keeps_its_margin_between_the_nodes():
    """The control jumps onto the capacity between two nodes."""
    problem = scalar("x", "(1.03 - t)*u", bounds=(0, 1), horizon=2, constraints={"c": "u*x <= 1"})
    times = np.linspace(0, 2, 2001)
    load = cautious_run(problem, 1e-2).policy(times)[:, 0] * np.exp(times)
    assert load.max() == pytest.approx(0.99, abs=1e-5)


@pytest.mark.parametrize(("years", "target"), [(12, 3), (30, 20)])
def test_the_margin_holds_on_a_mesh_too_coarse_for_the_corners(monkeypatch, years, target):
    """Clipping the polynomials to the bounds would move the target by several per cent."""
    monkeypatch.setattr(limits, "REFINEMENT_PASSES", 1)
    running, goal = "(1 + 0.9*cos(2*pi*t))*u + 0.05*u^2", {"goal": f"final(x) >= {target}"}
    problem = scalar("u", running, x=0, bounds=(0, 1), horizon=years, constraints=goal)
    reached = cautious_run(problem, 1e-3).states(np.array([float(years)]))[0, 0]
    assert reached / target == pytest.approx(1.001, abs=1e-5)
