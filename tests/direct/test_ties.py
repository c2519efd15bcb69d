"""Limits on a variable together with its own past."""

import numpy as np
import pytest

import tbopt
from tbopt._direct.loop.ties import Tie, repeating, repeating_degrees
from tbopt._direct.programme.mesh import Mesh
from tests.helpers import assert_optimum, scalar

MODEL = scalar("u", horizon=4)._model


def test_breaks_repeat_within_the_tie_and_stay_outside_it():
    breaks = np.array([0, 0.25, 1.5, 1.6, 2.55, 2.56, 3.75, 4])
    found = repeating(MODEL, Tie(1, 1, 3.52), breaks, np.empty(0))
    inside = [1.5, 1.55, 1.56, 1.6, 2.5, 2.55, 2.56, 2.6, 3.5]
    assert found == pytest.approx([0, 0.25, *inside, 3.75, 4])


@pytest.mark.parametrize(("exact", "phases"), [([], [0, 0.2]), ([2.21], [0, 0.21])])
def test_a_near_phase_serves_for_a_break_unless_that_is_exact(exact, phases):
    found = repeating(MODEL, Tie(1, 0, 4), np.array([0, 0.2, 2.21, 4]), np.array(exact))
    assert found[:-1] == pytest.approx(np.add.outer(range(4), phases).ravel())


def test_echoes_take_the_highest_degree_of_their_phase():
    mesh = Mesh(np.linspace(0, 4, 9), np.array([3, 4, 6, 4, 3, 5, 8, 8]))
    assert repeating_degrees(MODEL, Tie(1, 0, 3), mesh).tolist() == [6, 5, 6, 5, 6, 5, 8, 8]


def test_a_cap_on_the_rise_over_a_lag_is_spent_as_late_as_may_be():
    """u = 1 over the last 0.5 of each lag, counted from the end."""
    cap = {"rise": "x - x(t - 0.8) <= 0.5"}
    problem = scalar("u", "-u*(1 + t)", x=0, bounds=(0, 1), horizon=3, constraints=cap)
    middles = 2.75 - 0.8 * np.arange(4)
    assert_optimum(tbopt.solve(problem), -0.5 * (1 + middles).sum(), reference_error=1e-10)
