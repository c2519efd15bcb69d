import numpy as np
import pytest

import tbopt
from tbopt._common import limits
from tbopt._common.watch import allowance
from tbopt._direct.loop import search
from tbopt._direct.loop.attempts import MeshAttempts
from tbopt._direct.loop.feasibility import seems_feasible
from tbopt._direct.loop.starts import simulated_guess, simulated_guesses, start_policies
from tbopt._hamiltonian.poles import guess_policy
from tbopt._rewrites.choice import formulations
from tests.helpers import assert_optimum, scalar


def regulator(weight):
    """Its optimum is sqrt(w) · tanh(1/sqrt(w)), with u > 0 until it reaches 0 at the end."""
    return scalar("-u", "x^2 + w*u^2", bounds=(0, 9), parameters={"w": weight})


def test_a_nearby_optimum_spares_the_search():
    cold = tbopt.solve(regulator(1.1), starts=1)
    warm = tbopt.solve(regulator(1.1), guess=tbopt.solve(regulator(1)))
    assert_optimum(warm, np.sqrt(1.1) * np.tanh(1 / np.sqrt(1.1)))
    assert warm.iterations <= cold.iterations / 2


def test_a_guess_on_a_longer_horizon_is_only_a_policy():
    longer = tbopt.solve(regulator(1).with_values(horizon=2))
    assert_optimum(tbopt.solve(regulator(1), guess=longer), np.tanh(1))


def test_starts_that_meet_are_not_each_followed_to_the_end():
    problem = tbopt.load("elhia2021")  # which needs only the search's mesh
    apart = sum(tbopt.solve(problem, guess=g).iterations for g in ("middle", "full", "off"))
    assert tbopt.solve(problem).iterations < apart


@pytest.fixture
def descents(monkeypatch):
    """One entry for each start that a search follows."""
    followed, land = [], search.land
    monkeypatch.setattr(search, "land", lambda *given: followed.append(1) or land(*given))
    return followed


def test_starts_that_are_asked_for_are_followed_whatever_they_cost(descents, monkeypatch):
    monkeypatch.setattr(limits, "SOLVE_WORK", 5e4)
    assert_optimum(tbopt.solve(regulator(1), starts=60), np.tanh(1))
    assert len(descents) == 60


def test_a_search_that_finds_nothing_leaves_work_to_other_formulations(monkeypatch):
    """With slacks every start fails here. As written the kink is idle, for x stays positive."""
    land = search.land

    def costly_with_slacks(attempts, populations):
        first, *others = attempts
        if not first.nlp.model.slacks.any():
            return land([first, *others], populations)
        allowance().spent += limits.SOLVE_WORK / 4
        return MeshAttempts(None, first.nlp.sizes, "Maximum_Iterations_Exceeded", 100)

    monkeypatch.setattr(search, "land", costly_with_slacks)
    problem = scalar("-u", "x^2 + u^2 + max(0, -x)", bounds=(0, 9))
    assert_optimum(tbopt.solve(problem), np.tanh(1))


@pytest.mark.parametrize(("guess", "feasible"), [("off", True), ("full", False)])
def test_the_slacks_of_a_kink_do_not_make_a_start_seem_infeasible(guess, feasible):
    budget = {"budget": "integral(u) <= 0.5"}
    model = scalar("-u - min(x, 0.6)", bounds=(0, 1), constraints=budget)._model
    start = guess_policy(model, guess)
    rewrite = next(formulations(model, [start]))
    assert rewrite.core.slacks.any()
    path = simulated_guess(rewrite.core, rewrite.to_core(start))
    assert seems_feasible(rewrite.core, path) is feasible


def test_several_minima_call_for_more_starts(descents):
    problem = tbopt.load("elkihal2016").with_scenario("two_minima")
    asked = tbopt.solve(problem, starts=3)
    assert len(descents) == 3
    assert tbopt.solve(problem).other_minima == pytest.approx(asked.other_minima)
    assert len(descents) == 3 + 3 + 10


@pytest.mark.parametrize(("years", "level"), [(5, 0.96), (10, 0.9992)])
def test_starts_under_which_the_cost_explodes_are_dropped(years, level):
    """Effort helps only at the top of each season. Kept up all year, it would overflow x."""
    rate, goal = f"-100*u*(cos(2*pi*(t - 0.39)) - {level})*x", {"terminal": "x"}
    solution = tbopt.solve(scalar(rate, "0", bounds=(0, 1), horizon=years, objective=goal))
    gain = (np.sqrt(1 - level**2) - level * np.arccos(level)) / np.pi
    assert_optimum(solution, np.exp(-100 * years * gain))


def test_a_start_that_beats_the_known_minimum_is_followed_to_its_end():
    """Nothing is gained until x passes 8. With u = 1 until s, J = s/100 - (s - 8)(12 - s)/2."""
    sections = {"states": {"y": 0}, "dynamics": {"y": "max(0, x - 8)"}}
    problem = scalar(
        "u", "0.01*u", x=0, bounds=(0, 1), horizon=10, objective={"terminal": "-y"}, **sections
    )
    assert_optimum(tbopt.solve(problem), -1.90005)


def test_further_starts_reach_far_where_a_control_has_no_bound():
    """Luus's stirred tank, whose published minima are 0.24443 and 0.13309."""
    heat = "(y + 0.5)*exp(25*x/(x + 2))"
    problem = scalar(
        f"{heat} - (2 + u)*(x + 0.25)",
        "x^2 + y^2 + 0.1*u^2",
        x=0.09,
        horizon=0.78,
        states={"y": 0.09},
        dynamics={"y": f"0.5 - y - {heat}"},
    )
    solution = tbopt.solve(problem, starts=10)
    assert solution.objective == pytest.approx(0.13309, abs=1e-5)
    assert solution.other_minima == pytest.approx([0.24443], abs=1e-5)


def test_a_start_that_is_worth_nothing_is_measured_by_what_the_others_gain():
    """Full effort gains 50, and only doing nothing keeps the budget."""
    problem = scalar(
        "u",
        "-(10 - t)*u",
        x=0,
        horizon=10,
        controls={"u": [0, 1]},
        constraints={"budget": "integral(u) <= 1"},
    )
    model = problem._model
    off = simulated_guesses(model, start_policies(model, 3))[-1]
    assert off.sizes.cost == pytest.approx(50, rel=1e-3)
