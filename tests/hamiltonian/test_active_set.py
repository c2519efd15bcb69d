import numpy as np
import pytest

from tbopt._hamiltonian.active_set import held_multipliers
from tests.helpers import scalar


def multipliers(controls, free, active, price=0.0, unit=1.0):
    """K = (u - 2)² + 3v² + μ(u + v - 1), with the cost in some unit."""
    running = f"{unit}*((u - 2)^2 + 3*v^2)"
    model = scalar("0", running, controls={"v": [0, 1]}, constraints={"e": "u + v <= 1"})._model
    context = np.array([[1.0, *controls, 0.0, 0.0, 1.0, price * unit]])
    return held_multipliers(model, context, np.array([free]), np.array([[active]]))[0] / unit


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("price", [0.0, 7.0])
def test_a_constraint_is_priced_wherever_the_step_starts(price, unit):
    """2(u - 2) = 6v = -μ and u + v = 1 give μ = 3/2."""
    found = multipliers([0.3, 0.2], [True, True], True, price, unit)
    assert found == pytest.approx([0, 0, 1.5], abs=1e-9)


def test_a_bound_is_priced_with_the_other_control_on_the_constraint():
    """With v = 0, u is 1 and μ is 2, which is all of v's slope."""
    assert multipliers([0.8, 0.0], [True, False], True) == pytest.approx([0, 2, 2], abs=1e-9)


def test_nothing_moves_while_no_constraint_binds():
    assert multipliers([0.5, 0.0], [True, False], False) == pytest.approx([-3, 0, 0])
