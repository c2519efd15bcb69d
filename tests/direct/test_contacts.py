"""Curved controls that share a constraint. Each cost is minimised time by time."""

import numpy as np
import pytest
from scipy.integrate import quad

import tbopt
from tests.helpers import arcs_of, assert_optimum, scalar

WAVES = 6


def crossings(level):
    """Of sin(2πt)."""
    first = np.arcsin(level) / (2 * np.pi)
    return np.sort(np.add.outer(np.arange(WAVES), [first % 1, 0.5 - first]).ravel())


def solved(running, limit):
    sections = {"controls": {"v": [0, 0.9]}, "constraints": {"effort": limit}}
    sections["definitions"] = {"s": "sin(2*pi*t)"}
    return tbopt.solve(scalar("u - x", running, bounds=(0, 1), horizon=WAVES, **sections))


def total(cost, *corners):
    within = np.concatenate(corners)[np.concatenate(corners) < 1]
    return WAVES * quad(lambda t: cost(np.sin(2 * np.pi * t)), 0, 1, points=within, epsabs=1e-13)[0]


def test_a_bound_is_placed_while_an_equality_ties_the_controls():
    def cost(wave):
        u = np.clip(wave + 0.5, 0.1, 1)
        return (u - 2 * wave) ** 2 + (1 - u) ** 2

    solution = solved("(u - 2*s)^2 + v^2", "u + v == 1")
    corners = crossings(0.5), crossings(-0.4)
    assert_optimum(solution, total(cost, *corners))
    assert arcs_of(solution, "v")[1] == pytest.approx(np.union1d(*corners), abs=1e-7)


def test_a_contact_begins_and_ends_where_its_multiplier_is_zero():
    def cost(wave):
        return 1 + 2 * max(0.3 * wave - 0.1, 0) ** 2

    solution = solved("1 + (u - 0.4 - 0.3*s)^2 + (v - 0.4 - 0.3*s)^2", "u + v <= 1")
    assert_optimum(solution, total(cost, crossings(1 / 3)))
    contacts = np.ravel(solution.constraints["effort"].intervals)
    assert contacts == pytest.approx(crossings(1 / 3), abs=1e-7)


@pytest.mark.parametrize(
    ("cap", "kinds"), [("1", ["constrained"]), ("if(t < 2, 1, 3)", ["constrained", "interior"])]
)
def test_a_cap_on_a_stepped_control_holds_no_other(cap, kinds):
    controls = {"v": {"bounds": [-5, 5], "step": 1}}
    sections = {"controls": controls, "constraints": {"cap": f"v <= {cap}"}}
    solution = tbopt.solve(scalar("u + v", "(u - 2)^2 + (v - 2)^2", horizon=4, **sections))
    assert arcs_of(solution, "u")[0] == ["interior"]
    assert arcs_of(solution, "v")[0] == kinds
