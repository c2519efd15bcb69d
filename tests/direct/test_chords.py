import numpy as np
import pytest

from tbopt._direct.arcs.chords import within_control_limits
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.policy import Policy
from tests.helpers import scalar

TIMES = np.linspace(0, 1, 4001)


def shared(relation, level):
    """Three efforts that add up to 1, until v dips below 0 around t = 1/2 and is clipped."""
    constraints = {"effort": f"u + v + w {relation} {level}"}
    problem = scalar(
        "u", bounds=(0, 1), controls={"v": [0, 1], "w": [0, 1]}, constraints=constraints
    )
    model = problem._model

    def efforts(t):
        dip = (t - 0.5) ** 2 - 0.01
        return np.column_stack([0.6 - dip, dip, np.full_like(t, 0.4)])

    return model, Policy(fitted(efforts, np.linspace(0, 1, 4), 2), model.lower, model.upper)


@pytest.mark.parametrize("relation", ["==", "<="])
def test_a_limit_on_the_controls_holds_between_any_samples(relation):
    model, policy = shared(relation, 1)
    assert policy(TIMES).sum(axis=1).max() == pytest.approx(1.01)
    mended = within_control_limits(model, policy)(TIMES)
    assert mended.sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert mended == pytest.approx(policy(TIMES), abs=0.01)
    assert mended[TIMES < 0.33] == pytest.approx(policy(TIMES[TIMES < 0.33]), abs=1e-12)


def test_a_policy_that_keeps_the_limit_is_left_alone():
    model, policy = shared("<=", 1.02)
    assert within_control_limits(model, policy) is policy


def test_a_dip_too_narrow_for_the_samples_is_mended_too():
    model = shared("==", 1)[0]

    def efforts(t):
        dip = (t - 0.515) ** 2 - 1e-5
        return np.column_stack([0.6 - dip, dip, np.full_like(t, 0.4)])

    policy = Policy(fitted(efforts, np.array([0.0, 1.0]), 2), model.lower, model.upper)
    assert policy(TIMES).sum(axis=1).max() == pytest.approx(1 + 1e-5, abs=1e-9)
    assert within_control_limits(model, policy)(TIMES).sum(axis=1) == pytest.approx(1, abs=1e-9)


def test_a_crest_of_the_limit_itself_between_two_samples_is_mended():
    model = shared("<=", 1)[0]

    def efforts(t):
        return np.column_stack([0.40001 - (t - 0.515) ** 2, *np.full((2, len(t)), 0.3)])

    policy = Policy(fitted(efforts, np.array([0.0, 1.0]), 2), model.lower, model.upper)
    assert policy(TIMES).sum(axis=1).max() == pytest.approx(1 + 1e-5, abs=1e-9)
    assert within_control_limits(model, policy)(TIMES).sum(axis=1).max() <= 1 + 1e-9
