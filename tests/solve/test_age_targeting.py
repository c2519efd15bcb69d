"""The bundled example, against its equations typed again in NumPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tbopt
from tests.helpers import load, solved

AGEING, MU = np.array([1 / 5, 1 / 10, 1 / 20, 1 / 30, 0]), np.array([12, 1, 3, 12, 80]) / 1000
FAST, FATAL = np.array([20, 3, 7, 6, 8]) / 100, np.array([30, 8, 12, 15, 30]) / 100
LIFE, INFECTIOUS = np.array([63, 59, 46, 27, 10]), np.array([0, 0.2, 1, 1, 0.9])
CONTACTS = np.array(load("age_targeting").to_dict()["parameters"]["C[age, age]"]["value"])
TURNOVER = np.diag(AGEING[:-1], -1) - np.diag(AGEING + MU)
BIRTHS = np.array([15500, 0, 0, 0, 0])


def rates(people, u, v):
    """Of the four classes, then of the years lost and the money."""
    healthy, recent, remote, ill = people
    total = people.sum(axis=0)
    force = 1.5 * CONTACTS @ (INFECTIOUS * ill / total)
    flows = [
        BIRTHS - force * healthy,
        force * (healthy + 0.4 * remote) - (FAST + 0.8 + u) * recent,
        (0.8 + u) * recent + (0.7 + v) * ill - (0.001 + 0.4 * force) * remote,
        FAST * recent + 0.001 * remote - (0.7 + v + FATAL) * ill,
    ]
    money = 400 * (u + u**2) @ recent + 4 * (v + v**2) @ total + 200 * v @ ill
    return np.r_[(flows + people @ TURNOVER.T).ravel(), LIFE * FATAL @ ill, money]


def test_the_policy_has_its_cost_and_spends_the_budget():
    solution = solved("age_targeting")
    start = [state.initial for state in solution.problem._spec.states]

    def slope(time, y):
        return rates(y[:20].reshape(4, 5), *solution._path.policy(np.array([time])).reshape(2, 5))

    run = solve_ivp(slope, (0, 15), [*start, 0, 0], rtol=1e-9, atol=1e-6)
    assert solution.verified
    assert run.y[20:, -1] == pytest.approx([solution.objective, 2e7], rel=1e-6)


def test_r0_is_that_of_the_next_generation_matrix():
    healthy = np.linalg.solve(-TURNOVER, BIRTHS)
    recent = np.linalg.inv(np.diag(FAST + 0.8) - TURNOVER)
    one = np.eye(5)
    later = np.block(
        [[0.001 * one - TURNOVER, -0.7 * one], [-0.001 * one, np.diag(0.7 + FATAL) - TURNOVER]]
    )
    years_ill = np.linalg.solve(later, np.vstack([0.8 * one, np.diag(FAST)]) @ recent)[5:]
    generation = 1.5 * healthy[:, None] * CONTACTS * INFECTIOUS / healthy @ years_ill
    document = load("age_targeting").to_dict() | {"outcomes": {"threshold": "R0"}}
    found = tbopt.simulate(tbopt.Problem.from_dict(document)).outcomes["threshold"]
    assert found == pytest.approx(np.abs(np.linalg.eigvals(generation)).max())
