import numpy as np
import pytest

import tbopt
from tests.direct.test_transcription import on_uniform_mesh
from tests.helpers import arcs_of, assert_optimum, scalar


@pytest.mark.parametrize("centre", [0.61, 0.2, 0.4515, 0.89])
def test_an_arc_between_two_gauss_points_is_found(centre):
    """Effort pays only within 1e-3 of the centre, where it gains the area under a parabola."""
    solution = tbopt.solve(
        scalar("u", f"0.1 + (100*(t - {centre})^2 - 1e-4)*u", x=0, bounds=(0, 1))
    )
    assert_optimum(solution, 0.1 - 4 / 3 * 1e-7)
    kinds, times = arcs_of(solution, "u")
    assert kinds == ["lower", "upper", "lower"]
    assert times == pytest.approx([centre - 1e-3, centre + 1e-3], abs=1e-4)


@pytest.mark.parametrize("relation", ["==", "<="])
def test_the_gap_at_a_vertex_of_a_shared_effort_counts_in_full(relation):
    """The mesh misplaces the switches. At best the cosine gains 0.3 times its mean size."""
    shared = {"controls": {"v": [0, 1]}, "constraints": {"effort": f"u + v {relation} 0.6"}}
    running = "2 - u - v + 0.5*cos(2*pi*5*t + 1)*(u - v)"
    reading = on_uniform_mesh(scalar("u", running, x=0, bounds=(0, 1), **shared)._model, 23, 3)
    excess = 1 - (1.4 - 0.6 / np.pi) / reading.residuals.cost
    assert reading.residuals.gaps.sum() == pytest.approx(excess, rel=0.2)
