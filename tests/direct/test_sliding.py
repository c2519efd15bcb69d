import numpy as np
import pytest

from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.sliding import can_slide, sliding_for, thinned
from tests.helpers import scalar


def test_a_series_is_read_where_the_nodes_have_slid_to():
    rows = {"times": [0, 0.5, 1], "values": [1, 3, 2]}
    model = scalar("u*c", series={"c": rows})._model
    assert can_slide(model)
    mesh = Mesh(np.linspace(0, 1, 9), np.full(8, 3))
    sliding, unknowns = sliding_for(model, mesh, np.array([0.125, 0.75])), np.array([0.05, -0.04])
    before, after = (
        np.interp(own.times, rows["times"], rows["values"])
        for own in (mesh, sliding.moved(mesh, unknowns))
    )
    assert np.abs(after - before).max() > 0.1
    assert before + sliding.inputs(model, mesh)[1] @ unknowns == pytest.approx(after)


def test_a_slide_drops_the_short_intervals_around_a_jump_but_not_around_a_corner():
    crowd = np.linspace(-0.01, 0.01, 9)
    breaks = np.unique([*np.linspace(0, 1, 11), *(0.25 + crowd), *(0.75 + crowd)])
    mesh = Mesh(breaks, np.full(len(breaks) - 1, 5))
    kept = thinned(scalar("u")._model, mesh, np.array([0.251, 0.75]), np.array([0.251]), 0.1).breaks
    assert kept[np.abs(kept - 0.25) < 0.03] == pytest.approx([0.251])
    assert kept[kept > 0.5] == pytest.approx(breaks[breaks > 0.5])
