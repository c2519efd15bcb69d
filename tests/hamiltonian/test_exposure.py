import numpy as np
import pytest

from tbopt._hamiltonian.exposure import exposure
from tbopt._rewrites.kinks import with_slacks
from tests.helpers import scalar


def test_an_error_costs_the_kinks_change_of_slope_only_while_the_state_rests_on_it():
    model = scalar("u", "u^2 + 50*max(0, 2*x - 1)")._model
    core = with_slacks(model, [0], [np.array([[0.0, 0, 0], [3.0, 0, 1]])], 1.0).core
    resting, aside = [0.5, 0, 0, 0, 0], [1.0, 0, 0.2, 0, 0]  # x, u, the slacks, t
    weight = np.array([[0.3, 1.0, -7.0]] * 2)
    assert exposure(core, np.array([resting, aside]), weight)[:, 0] == pytest.approx([100, 0])
