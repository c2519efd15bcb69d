"""Junctions are read from, and put into, single meshes."""

import numpy as np
import pytest

import tbopt
from tbopt._direct.arcs.defects import anchors_of
from tbopt._direct.arcs.junctions import Followed, Junction, reached
from tbopt._direct.arcs.reading import read
from tbopt._direct.loop.degrees import inherited_degrees, raised_or_split
from tbopt._direct.loop.junction_points import on_junctions
from tbopt._direct.loop.remesh import next_mesh
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Impulse, Mesh
from tbopt._direct.programme.nodal import read_nodal
from tests.direct.test_transcription import on_uniform_mesh, transcribed
from tests.helpers import load, scalar

MESH = Mesh(np.linspace(0, 1, 11), np.full(10, 4))


def test_a_slack_is_extrapolated_to_its_root_with_a_doubt_that_covers_the_error():
    slack = np.exp(0.437) - np.exp(MESH.times)
    junction = reached(MESH, slack, int(np.flatnonzero(slack > 0)[-1]), 1)
    assert abs(junction.time - 0.437) < junction.doubt < 2e-3


def test_without_a_slack_a_junction_lies_between_two_nodes():
    junction = reached(MESH, None, 17, -1)
    ends = [junction.time - junction.doubt, junction.time + junction.doubt]
    assert ends == pytest.approx(MESH.times[16:18])


def solved_on(model, mesh):
    nlp, start = transcribed(model, mesh)
    return read(model, read_nodal(nlp, Ipopt(nlp.programme, 1e-12, 200).solve(start)), nlp.sizes)


@pytest.mark.parametrize("lag", [0, 0.28])
def test_one_impulse_places_a_switch_whose_cost_is_quadratic_in_its_time(lag):
    """u pays while 1 - t - lag > 0.37."""
    model = scalar(f"-u(t - {lag})", "x + 0.37*u", bounds=(0, 1))._model
    coarse = on_uniform_mesh(model, 7, 3)
    assert abs(coarse.junctions[0].time - (0.63 - lag)) > 0.004
    mesh = next_mesh(model, coarse, 1e-8, 1, Followed.ALL)
    for _ in range(2):  # the first step is cut short by the trust region
        reading = solved_on(model, mesh)
        mesh = next_mesh(model, reading, 1e-8, 1, Followed.ALL)
    assert [j.time for j in reading.junctions] == pytest.approx([0.63 - lag], abs=1e-6)


def test_a_singular_arc_is_found_with_no_knowledge_of_it():
    reading = on_uniform_mesh(load("singular_harvest")._model, 40, 6)
    (arcs,) = reading.arcs
    assert [arc.kind for arc in arcs] == ["lower", "singular", "upper"]
    assert [arc.end for arc in arcs[:2]] == pytest.approx([np.log(4), 8], abs=0.02)
    assert np.ptp(reading.extremal.policy(np.linspace(3, 7, 500))) < 1e-3


def test_plain_subdivision_cuts_where_the_error_is_and_adds_no_impulse():
    model = scalar("-u", "x + 0.37*u", bounds=(0, 1))._model
    mesh = next_mesh(model, on_uniform_mesh(model, 7, 3), 1e-8, 1, Followed.NONE)
    added = np.setdiff1d(mesh.breaks.round(12), np.linspace(0, 1, 8).round(12))
    assert not mesh.impulses
    assert 4 / 7 < added.min() < 0.63 < added.max() < 5 / 7


def test_a_smooth_error_raises_the_degree_and_a_layer_grades_the_mesh():
    degree, cuts = raised_or_split(4, 8, 5.0, 0, 0.5, 1)
    assert (degree, len(cuts)) == (6, 0)
    degree, cuts = raised_or_split(4, 8, 1e4, 0, 0.99, 1)
    assert degree == 4
    assert cuts.min() > 0.9


def test_a_joined_interval_keeps_the_highest_degree_of_its_main_parts():
    old = Mesh(np.array([0, 1, 2.5, 2.6, 4]), np.array([7, 3, 8, 5]))
    assert inherited_degrees(old, old.degrees, np.array([0, 2.5, 4])).tolist() == [7, 5]
    assert inherited_degrees(old, old.degrees, np.array([0, 0.01, 1, 4])).tolist() == [4, 7, 5]


def test_a_passage_that_hides_whole_arcs_is_not_read_as_one_jump():
    """u pays while its price is below 0: before 0.43, and from 0.49 to 0.56."""
    price = "(t - 0.43)*(t - 0.49)*(t - 0.56)"
    model = scalar("0", f"{price}*u", bounds=(0, 1))._model
    breaks = np.array([0, 0.2, 0.4, 0.6, 0.8, 1])
    (junction,) = solved_on(model, Mesh(breaks, np.array([2, 2, 8, 2, 2]))).junctions
    assert junction.jump is None


def test_states_are_not_anchored_between_an_impulse_and_where_it_has_moved_the_jump():
    model, one = scalar("-u", "x", bounds=(0, 1))._model, np.ones(1)
    impulse = Impulse(0.5, 0.5 + 1e-8, one / 2, one, 1.0, (-0.1, 0.1))
    mesh = Mesh(np.array([0, 0.5, 0.5 + 1e-8, 0.51, 0.6, 1]), np.full(5, 4), impulses=(impulse,))
    assert anchors_of(model, mesh, np.array([0.52])).tolist() == [0, 0.5, 0.6, 1]
    assert anchors_of(model, mesh, np.array([0.9])).tolist() == mesh.breaks.tolist()


def test_a_jump_that_is_tied_to_a_periods_edge_is_left_there():
    """v = 0.54 in the first period only. A mesh that shifted its jump would have another cost."""
    controls = {"u": {"bounds": [0, 1], "step": 1}, "v": [0, 1]}
    effort = {"effort": "u + v == 0.54"}
    problem = scalar("v", "3*(t - 1.3)*v - 0.2*x", horizon=3, controls=controls, constraints=effort)
    exact = 0.54 * 3 * (0.5 - 1.3) - 0.2 * (3 + 0.54 * 2.5)
    assert [step.objective for step in tbopt.solve(problem).history] == [pytest.approx(exact)]


@pytest.mark.parametrize(("time", "inner"), [(0.46, [0.4, 0.46]), (0.55, [0.4, 0.45, 0.55])])
def test_a_point_moves_onto_a_junction_only_if_neither_of_its_intervals_changes_much(time, inner):
    old, corner = Mesh(np.array([0, 0.4, 0.45, 1]), np.full(3, 3)), Junction(time, 0, corner=True)
    breaks = on_junctions(scalar("u")._model, old, old.breaks, [corner], [], np.zeros(3, bool))
    assert breaks[1:-1].tolist() == inner


def seasonal_choice(cycles):
    """u pays in one half of each cycle and v in the other, out of an effort of 0.6."""
    wave = f"sin(2*pi*{cycles}*(t - 0.003))"
    shared = {"controls": {"v": [0, 1]}, "constraints": {"effort": "u + v == 0.6"}}
    return scalar("u", f"2 + {wave}*(u - v)", x=0, bounds=(0, 1), **shared)._model


@pytest.mark.parametrize(("intervals", "degree"), [(90, 3), (110, 5)])
def test_jumps_between_the_vertices_of_a_shared_effort_keep_that_effort(intervals, degree):
    switching = on_uniform_mesh(seasonal_choice(12), intervals, degree).switching
    jumps = [junction.jump for junction in switching.junctions]
    assert switching.bang_bang
    assert len(jumps) >= 23
    for jump in jumps:
        assert [*sorted(jump.before), *sorted(jump.after)] == pytest.approx([0, 0.6] * 2, abs=1e-6)


def test_vertices_are_bang_bang_and_a_singular_arc_is_not():
    assert on_uniform_mesh(seasonal_choice(2), 30, 3).switching.bang_bang
    assert not on_uniform_mesh(load("singular_harvest")._model, 40, 6).switching.bang_bang


@pytest.mark.parametrize(("intervals", "followed"), [(44, False), (150, True)])
def test_jumps_are_not_followed_while_most_seasons_have_none(intervals, followed):
    model = scalar("u", "1 + (0.1 + cos(2*pi*40*t))*u", x=0, bounds=(0, 1))._model
    reading = on_uniform_mesh(model, intervals, 3)
    assert any(junction.jump for junction in reading.junctions)
    assert bool(next_mesh(model, reading, 1e-8, 1, Followed.ALL).impulses) == followed
