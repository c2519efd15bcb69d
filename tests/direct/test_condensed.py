import casadi as ca
import numpy as np
import pytest

import tbopt
from tbopt._common import limits
from tbopt._direct.loop.starts import simulated_guess, start_policies
from tbopt._direct.programme.condensed import chain, choice
from tbopt._direct.programme.condensed.low_rank import factored
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import first_iterate
from tbopt._direct.programme.sliding import sliding_for
from tbopt._direct.programme.transcription import transcribe
from tbopt._model import hubs
from tests.helpers import assert_optimum, changed, load, scalar


@pytest.fixture
def always_condensed(monkeypatch):
    monkeypatch.setattr(choice, "_MANY_STATES", 0)
    monkeypatch.setattr(choice, "_MANY_IF_CAPPED", 0)
    monkeypatch.setattr(choice, "_STATES_PER_CONTROL", 0)
    monkeypatch.setattr(hubs, "_WIDE", 3)


def evaluated(programme, variables, multipliers):
    e = programme.expressions
    parts = [e.objective, e.constraints, e.gradient, e.jacobian, e.hessian]
    function = ca.Function("parts", [e.variables, e.cost_weight, e.multipliers], parts)
    return [part.full() for part in function(variables, 0.7, multipliers)]


@pytest.mark.parametrize("slides", [False, True])
def test_derivatives_are_the_whole_programmes_along_its_dynamics(always_condensed, slides):
    """The reference eliminates the states from the whole programme's matrices, densely."""
    lag = "" if slides else "(t - 0.3)"
    model = changed(
        "mlay2015" if slides else "elhia2021",
        horizon=5,
        constraints={"a": f"S{lag}^2 <= 1e12", "b": "integral(S^2) + final(S)^2 <= 1e13"},
    )._model
    mesh = Mesh(np.array([0, 0.2, 0.6, 2, 5.0]), np.array([2, 4, 3, 5]))
    guess = simulated_guess(model, start_policies(model, 1)[0])
    sliding = sliding_for(model, mesh, np.array([0.6])) if slides else None
    whole, condensed = (
        transcribe(own, mesh, guess.sizes, sliding) for own in (choice.uncondensed(model), model)
    )
    split, v = mesh.size * model.nx, first_iterate(whole, guess.path).variables
    y = np.random.default_rng(0).normal(size=len(whole.programme.floor))
    for _ in range(8):
        _, g, gradient, jacobian, _ = evaluated(whole.programme, v, y)
        v[:split] -= np.linalg.solve(jacobian[:split, :split], g[:split, 0])
    own = jacobian[:split, :split]
    pull = 0.7 * gradient[:split, 0] + jacobian[split:, :split].T @ y[split:]
    y[:split] = -np.linalg.solve(own.T, pull)
    cost, g, gradient, jacobian, upper = evaluated(whole.programme, v, y)
    moves = np.vstack([-np.linalg.solve(own, jacobian[:split, split:]), np.eye(len(v) - split)])
    hessian = moves.T @ (upper + np.triu(upper, 1).T) @ moves

    condensed.programme.expressions.elimination._chain.restart(v)
    found = evaluated(condensed.programme, v, y)
    for actual, expected in (
        (found[0], cost),
        (found[1][split:], g[split:]),
        (found[2][split:], moves.T @ gradient),
        (found[3][split:, split:], jacobian[split:] @ moves),
        (found[4][split:, split:], np.triu(hessian)),
    ):
        assert actual == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())


@pytest.mark.slow
def test_many_ages_reach_the_optimum_of_a_sweep():
    problem = load("ages").with_values(n=16)
    assert choice.condenses(problem._model)
    assert_optimum(tbopt.solve(problem, starts=1), 32670.9816, reference_error=2e-9)


def test_a_budget_has_its_price(always_condensed):
    """The least ∫ u² with ∫ u ≥ b over a unit of time is b²."""
    solution = tbopt.solve(scalar("u - x", "u^2", constraints={"b": "integral(u) >= 3"}))
    assert_optimum(solution, 9)
    assert solution.constraints["b"].shadow_price == pytest.approx(6)


@pytest.mark.slow
def test_infeasibility_is_found(always_condensed):
    with pytest.raises(tbopt.SolverError, match="infeasible") as caught:
        tbopt.solve(scalar("u", bounds=(0, 1), constraints={"far": "final(x) >= 3"}), starts=1)
    assert caught.value.status == "infeasible"


def test_violent_instability_falls_back_on_the_whole_programme(always_condensed, monkeypatch):
    monkeypatch.setattr(limits, "SOLVE_WORK", 5e4)
    assert_optimum(tbopt.solve(load("unstable"), starts=1), 1 + np.sqrt(2))


def test_an_interrupt_gets_through_ipopt(always_condensed, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(chain.Chain, "_forward", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tbopt.solve(load("hager"))


@pytest.mark.parametrize("shape", [(200, 60), (60, 200)])
def test_changes_of_low_rank_are_factored_whatever_their_units(shape):
    rng = np.random.default_rng(0)
    units = np.outer(*(10.0 ** rng.uniform(-8, 0, count) for count in shape))
    changes = rng.normal(size=(shape[0], 7)) @ rng.normal(size=(7, shape[1])) * units
    basis, mix = factored(changes)
    assert basis.shape[1] == 7
    assert (basis @ mix - changes) / units == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("count", "limit", "eliminated"),
    [(60, "u <= 0.5", True), (60, "x[1] <= 2", False), (140, "x[1] <= 2", True)],
)
def test_a_limit_on_the_states_keeps_them_for_longer(count, limit, eliminated):
    problem = {
        "horizon": 1,
        "groups": {"d": count},
        "states": {"x[d]": 1},
        "controls": {"u": [0, 1]},
        "dynamics": {"x[d]": "-u*x[d]"},
        "objective": {"running": "u^2 + sum(x[a] for a in d)"},
        "constraints": {"limit": limit},
    }
    assert choice.condenses(tbopt.Problem.from_dict(problem)._model) == eliminated
