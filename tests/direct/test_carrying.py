"""A jump that hardly matters, and drags the ends of a singular arc with it.

v jumps from 1 to 0, and x follows as fast as it can. With v on a bound the cost is (x - v)², so the
passage costs 1/24 wherever it is. Only the slight price of v places it, at BEST.
"""

from dataclasses import replace

import numpy as np
import pytest

import tbopt
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.trial import judge
from tbopt._direct.arcs.junctions import Followed
from tbopt._direct.arcs.reading import read
from tbopt._direct.loop.carrying import carry_for
from tbopt._direct.loop.starts import simulated_guess
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import first_iterate, read_nodal
from tbopt._direct.programme.transcription import transcribe
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy
from tests.helpers import assert_optimum, scalar

PRICE, BEST = 0.05, 4.37
LEAST = 1 / 24 - PRICE * BEST**2 / 2
DELAYED = scalar(
    "u",
    f"x^2 - 2*x*v + v + {PRICE}*(t - {BEST})*v",
    bounds=(-2, 2),
    horizon=10,
    states={"y": 1},
    dynamics={"y": "-y(t - 0.7)"},
    controls={"v": [0, 1]},
)


def stuck_at(time):
    """The solution on a mesh with a point at that time, where v is made to jump."""
    model, mesh = DELAYED._model, Mesh(np.linspace(0, 10, 161), np.full(160, 3))
    levels = np.array([[0, 1], [-2, 1], [-2, 0], [0, 0]], dtype=float)[:, None]
    curve = Piecewise(np.array([0, time - 0.25, time, time + 0.25, 10]), levels)
    guess = simulated_guess(model, Policy(curve, model.lower, model.upper))
    nlp = transcribe(model, mesh, guess.sizes)
    start, box = (
        first_iterate(nlp, guess.path),
        np.array([nlp.programme.lower, nlp.programme.upper]),
    )
    box[:, nlp.layout.controls[1].place] = start.variables[nlp.layout.controls[1].place].round()
    ended = Ipopt(nlp.programme, 1e-12, 200).solve(replace(start, box=tuple(box)))
    return read(model, read_nodal(nlp, ended), nlp.sizes, False, Followed.NONE)


@pytest.mark.parametrize(("first", "second"), [(3.5, 3.75), (4.25, 4.625)])
def test_two_meshes_give_its_place_and_what_is_left_to_gain(first, second):
    new = stuck_at(second)
    carry = carry_for(DELAYED._model, stuck_at(first), new, None)
    arc = second + np.array([-0.25, 0, 0.25])
    assert carry(arc) == pytest.approx(arc - second + BEST, abs=1e-3)
    charge = (carry.reading.residuals.error - new.residuals.error) * abs(new.residuals.cost)
    assert charge == pytest.approx(PRICE * (second - BEST) ** 2 / 2, rel=0.02)


def test_a_jump_that_went_uphill_tells_nothing():
    assert carry_for(DELAYED._model, stuck_at(3.75), stuck_at(3.5), None) is None


def test_it_is_placed_though_a_delay_keeps_the_mesh_from_sliding():
    solution = tbopt.solve(DELAYED)
    assert_optimum(solution, LEAST)
    assert solution.arcs["v"][0].end == pytest.approx(BEST, abs=1e-3)


@pytest.mark.slow
def test_it_is_carried_again_after_one_carry_has_overshot():
    """On its own this jump creeps for over twenty meshes."""
    document = policy_problem(19014).problem
    solution = tbopt.solve(tbopt.Problem.from_dict(document))
    assert solution.verified
    assert judge(document, solution) == pytest.approx((0, solution.objective), abs=1e-6)
