from types import SimpleNamespace

import numpy as np
import pytest

import tbopt
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.questions import QUESTIONS
from benchmarks.policies.referee import referee
from benchmarks.policies.restated import for_referee
from benchmarks.policies.trial import judge

GROWTH = {"horizon": 2, "states": {"I": 1}, "definitions": {}, "dynamics": {"I": "u"}}


def constant(values):
    return SimpleNamespace(arcs={}, control=lambda name, t: np.full_like(t, values[name], float))


@pytest.mark.slow
def test_the_witness_meets_every_question_and_costs_what_tbopt_simulates():
    unseen = set(QUESTIONS)
    for seed in range(10, 100):
        drawn = policy_problem(seed, questions=True)
        if "seasons" in drawn.features or unseen.isdisjoint(drawn.features):
            continue
        violation, cost = judge(drawn.problem, constant(drawn.witness))
        run = tbopt.simulate(tbopt.Problem.from_dict(drawn.problem), drawn.witness)
        assert violation <= 1e-9
        assert run.objective == pytest.approx(cost, rel=1e-6)
        if not (unseen := unseen - set(drawn.features)):
            break
    assert not unseen


def test_a_jump_from_the_history_breaks_a_rate():
    control = {"u": {"bounds": [0, 1], "rate": 1, "history": 0.25}}
    problem = GROWTH | {"controls": control, "objective": {"running": "I"}}
    assert judge(problem, constant({"u": 1}))[0] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("control", "sections", "optimum"),
    [
        ({"rate": 1, "history": 0}, {"objective": {"running": "1 + (u - 1)^2"}}, 2 + 1 / 3),
        ({}, {"objective": {"running": "(u - 1)^2", "terminal": "0 + 1*peak(I)"}}, 2.5),
        (
            {},
            {"objective": {"running": "(u - 1)^2"}, "constraints": {"milestone": "I(1) <= 1.5"}},
            0.25,
        ),
    ],
)
def test_the_referee_comes_near_a_known_optimum_and_never_below(control, sections, optimum):
    problem = GROWTH | {"controls": {"u": {"bounds": [0, 2]} | control}} | sections
    cost = referee(*for_referee(problem, {"u": 0.0}, {})).cost
    assert optimum * (1 - 1e-6) <= cost <= optimum * (1 + 1e-3)
