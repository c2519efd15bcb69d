import numpy as np
import pytest

from tbopt._hamiltonian.minimiser import control_hamiltonian, local_minimum, search_box
from tbopt._hamiltonian.valleys import global_minimum
from tests.helpers import scalar


@pytest.mark.parametrize("search", [local_minimum, global_minimum])
@pytest.mark.parametrize("start", [0, 1e-14, 1e-9, 1e-7, 0.5])
def test_a_control_next_to_its_bound_does_not_hold_back_another(search, start):
    """K = (u + v - 0.3)² + u is least at u = 0, v = 0.3."""
    model = scalar("0", "(u + v - 0.3)^2 + u", bounds=(0, 1), controls={"v": [0, 1]})._model
    controls, context = np.array([[start, 0.1]]), np.zeros((1, model.point.numel() + 2))
    context[:, -1] = 1
    best, lowest = search(model, context, controls, search_box(model, controls))
    assert best[0] == pytest.approx([0, 0.3], abs=1e-9)
    assert lowest == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("running", "start", "floor", "least"),
    [
        ("u^2 - 0.81*max(u, 0.2)", 0.0, 0.405, -(0.405**2)),
        ("(u - 0.7)^2*((u + 0.8)^2 + 1e-6) - 1", -0.8, 0.7, -1),
    ],
)
def test_a_valley_is_found_though_no_grid_point_in_it_is_lower(running, start, floor, least):
    model = scalar("0", running, bounds=(-2, 2))._model
    controls, context = np.array([[start]]), np.zeros((1, model.point.numel() + 2))
    context[:, -1] = 1
    best, lowest = global_minimum(model, context, controls, search_box(model, controls))
    assert best[0] == pytest.approx([floor], abs=1e-7)
    assert lowest == pytest.approx(least, abs=1e-12)


def test_only_the_controls_in_a_product_are_coupled():
    problem = scalar("u", "u^2 + v*w + v^2 + w^2", controls={"v": [0, 1], "w": [0, 1]})
    hamiltonian = control_hamiltonian(problem._model)
    assert hamiltonian.coupled.tolist() == [False, True, True]
    assert not hamiltonian.separable
