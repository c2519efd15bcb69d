import numpy as np
import pytest

from tests.direct.test_transcription import on_uniform_mesh
from tests.helpers import scalar


@pytest.mark.parametrize("relation", ["==", "<="])
def test_the_gap_at_a_vertex_of_a_shared_effort_counts_in_full(relation):
    """The mesh misplaces the switches. At best the cosine gains 0.3 times its mean size."""
    shared = {"controls": {"v": [0, 1]}, "constraints": {"effort": f"u + v {relation} 0.6"}}
    running = "2 - u - v + 0.5*cos(2*pi*5*t + 1)*(u - v)"
    reading = on_uniform_mesh(scalar("u", running, x=0, bounds=(0, 1), **shared)._model, 23, 3)
    excess = 1 - (1.4 - 0.6 / np.pi) / reading.residuals.cost
    assert reading.residuals.gaps.sum() == pytest.approx(excess, rel=0.2)
