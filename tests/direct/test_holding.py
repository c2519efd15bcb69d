import numpy as np
import pytest
from scipy.optimize import brentq

import tbopt
from tbopt._direct.arcs.junctions import Followed
from tbopt._direct.loop.holding import Hold, held, held_around, inequalities
from tbopt._direct.loop.remesh import next_mesh
from tbopt._direct.programme.nodal import warm_iterate
from tbopt._direct.programme.transcription import transcribe
from tests.direct.test_transcription import on_uniform_mesh
from tests.helpers import assert_optimum, scalar


def free_times(problem):
    """Where u is left free on the second mesh, and how many inequalities that has."""
    model = problem._model
    first = on_uniform_mesh(model, 7, 3)
    mesh = next_mesh(model, first, 1e-8, 1, Followed.ALL)
    nlp = transcribe(model, mesh, first.residuals.sizes)
    start = held(nlp, first.extremal, warm_iterate(nlp, first.extremal, False))
    free = (start.box[0] < start.box[1])[nlp.layout.controls[0].columns]
    return mesh.times[free], inequalities(nlp, start)


def test_only_the_time_of_a_switch_is_left_to_find():
    times, count = free_times(scalar("-u", "x + 0.37*u", bounds=(0, 1)))
    assert (len(times), count) == (0, 1)


def test_a_missing_arc_stays_free():
    """Effort pays until 0.2, and again between 0.62 and 0.67, where the first mesh has none."""
    price = "(t - 0.2)*(t - 0.62)*(t - 0.67)"
    times, _ = free_times(scalar("u", f"1 + {price}*u", x=0, bounds=(0, 1)))
    assert len(times)
    assert np.all((times > 0.61) & (times < 0.68))


@pytest.mark.parametrize(("shared", "first"), [(False, 3 / 7), (True, 4 / 7)])
def test_a_single_jump_is_held_within_its_reach(shared, first):
    """u is on until 4/7, and then off. Under a limit that it fills, on is not held."""
    more = {"controls": {"v": [0, 1]}, "constraints": {"effort": "u + v <= 1"}} if shared else {}
    model = scalar("-u", "x + 0.37*u" + " + v" * shared, bounds=(0, 1), **more)._model
    reading = on_uniform_mesh(model, 7, 3)
    mesh, guess = reading.nodal.mesh, reading.extremal
    nlp = transcribe(model, mesh, reading.residuals.sizes)
    hold = Hold(np.arange(model.nu) == 0, 0.63, 0.1)
    start = held_around(nlp, guess, warm_iterate(nlp, guess, False), [hold])
    fixed = (start.box[0] == start.box[1])[nlp.layout.controls[0].columns]
    ends = mesh.breaks[mesh.interval[fixed][[0, -1]] + [0, 1]]
    assert ends == pytest.approx([first, 6 / 7])


def test_controls_that_fill_a_shared_limit_on_their_bounds_are_not_held():
    shared = {"controls": {"v": [0, 1]}, "constraints": {"effort": "u + v <= 1"}}
    times, _ = free_times(scalar("-u", "x - 0.37*v", bounds=(0, 1), **shared))
    assert times.min() < 0.1 < 0.9 < times.max()


@pytest.mark.parametrize(("years", "phase", "price"), [(20, 0.585, 0.702), (10, 0.5813, 0.6855)])
def test_a_switch_onto_a_bound_that_just_fills_a_shared_limit(years, phase, price):
    """v is never used, so the limit changes nothing: u pays while the cosine exceeds its price."""
    shared = {"controls": {"v": [0, 1]}, "constraints": {"effort": "u + v <= 1"}}
    rate, goal = f"-u*cos(2*pi*(t - {phase}))", {"terminal": "x"}
    problem = scalar(
        rate, f"{price}*u + 2*v", x=3, bounds=(0, 1), horizon=years, objective=goal, **shared
    )
    gain = (np.sqrt(1 - price**2) - price * np.arccos(price)) / np.pi
    assert_optimum(tbopt.solve(problem), 3 - years * gain)


@pytest.mark.parametrize("shared", [False, True])
def test_a_switch_in_each_of_hundreds_of_seasons(shared):
    """u is on while cos < -c, where c = x(1) is the price of effort: so π c = top · arccos c."""
    top = 0.6
    more = {"controls": {"v": [0, 1]}, "constraints": {"effort": f"u + v == {top}"}}
    problem = scalar(
        "u",
        "1 + cos(2*pi*110*t)*u",
        x=0,
        bounds=(0, 1 if shared else top),
        objective={"terminal": "x^2/2"},
        **(more if shared else {}),
    )
    price = brentq(lambda c: np.pi * c - top * np.arccos(c), 0, 1, xtol=1e-15)
    solution = tbopt.solve(problem)
    assert_optimum(solution, 1 - top * np.sqrt(1 - price**2) / np.pi + price**2 / 2)
    assert len(solution.arcs["u"]) == 221
