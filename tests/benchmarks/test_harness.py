import math
import time
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.policies.__main__ import as_toml
from benchmarks.policies.generator import PolicyProblem, policy_problem
from benchmarks.policies.referee import Verdict
from benchmarks.policies.trial import judge, run_trial
from benchmarks.policies.workers import Unanswered, Worker

DRAIN = {
    "horizon": 2,
    "states": {"x": 2},
    "controls": {"u": [0, 1]},
    "dynamics": {"x": "-u"},
    "objective": {"running": "x"},
    "constraints": {"budget": "integral(u) <= 0.5"},
}


def switched_off_at(switch):
    return SimpleNamespace(arcs={}, control=lambda name, t: 1.0 * (np.asarray(t) < switch))


def test_a_policy_is_judged_through_jumps_that_it_does_not_declare():
    switch = math.pi / 4
    violation, cost = judge(DRAIN, switched_off_at(switch))
    assert violation == pytest.approx(switch / 0.5 - 1, rel=1e-9)
    assert cost == pytest.approx(4 - 2 * switch + switch**2 / 2, rel=1e-9)


def test_a_stepped_control_may_not_move_within_a_period():
    stepped = DRAIN | {"controls": {"u": {"bounds": [0, 1], "step": 1}}}
    assert judge(stepped, switched_off_at(0.4))[0] == 1


def test_a_worker_solves_and_is_killed_when_late():
    worker = Worker(Path(__file__).parents[2])
    try:
        trial = run_trial(worker, PolicyProblem(0, DRAIN, (), "linear", {"u": 0.2}))
        process = worker.process
        with pytest.raises(Unanswered, match="timed out"):
            worker.call(0.01, time.sleep, 600)
        assert not process.is_alive()
    finally:
        worker.stop()
    assert trial.optimal
    assert not trial.contradicted
    assert trial.cost == pytest.approx(3.125)
    assert replace(trial, objective=3.1249).contradicted
    assert replace(trial, verdict=Verdict(3.1249)).beaten
    assert not replace(trial, verdict=Verdict(3.125)).beaten


def test_a_problem_is_shown_as_the_same_problem():
    problem = policy_problem(21).problem
    assert tomllib.loads(as_toml(problem)) == problem
