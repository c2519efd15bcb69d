import casadi as ca
import numpy as np
import pytest

from tbopt._direct.arcs.reading import read
from tbopt._direct.loop.starts import simulated_guess, start_policies
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.lags import lag_entries, projection
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import first_iterate, read_nodal
from tbopt._direct.programme.transcription import transcribe
from tests.helpers import changed, load, scalar


def transcribed(model, mesh):
    guess = simulated_guess(model, start_policies(model, 1)[0])
    nlp = transcribe(model, mesh, guess.sizes)
    return nlp, first_iterate(nlp, guess.path)


def on_uniform_mesh(model, intervals, degree):
    nlp, start = transcribed(
        model, Mesh(np.linspace(model.start, model.end, intervals + 1), np.full(intervals, degree))
    )
    outcome = Ipopt(nlp.programme, 1e-12, 200).solve(start)
    assert outcome.converged
    return read(model, read_nodal(nlp, outcome), nlp.sizes, False)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_order_of_convergence(degree):
    """Radau collocation with d nodes has order 2d - 1, in the cost and in λ(0) = tanh 1."""
    coarse, fine = (
        on_uniform_mesh(load("hager")._model, intervals, degree) for intervals in (8, 16)
    )
    costs = [reading.nodal.cost - np.tanh(1) / 2 for reading in (coarse, fine)]
    costates = [
        reading.extremal.costates(np.zeros(1)).item() - np.tanh(1) for reading in (coarse, fine)
    ]
    for errors in (costs, costates):
        assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree - 1, abs=0.2)


def test_assembled_derivatives_match_casadis_own():
    constraints = {"a": "v1*I(t - 0.3) <= 9e4", "b": "integral(v2^2*E) + final(L*I) <= 1e9"}
    problem = changed(
        "elhia2021",
        constraints=constraints,
        definitions={"incidence": "(1 - v1(t - 0.7))*v3*I(t - 0.3)*S/N"},
    )
    nlp, start = transcribed(problem._model, Mesh(np.array([0, 0.6, 2, 5.0]), np.array([2, 4, 3])))
    e, rng = nlp.programme.expressions, np.random.default_rng(0)
    lagrangian = e.cost_weight * e.objective + ca.dot(e.multipliers, e.constraints)
    differences = [
        e.gradient - ca.gradient(e.objective, e.variables),
        e.jacobian - ca.jacobian(e.constraints, e.variables),
        e.hessian - ca.triu(ca.hessian(lagrangian, e.variables)[0]),
    ]
    function = ca.Function("differences", [e.variables, e.cost_weight, e.multipliers], differences)
    for difference in function(start.variables, 0.7, rng.normal(size=e.multipliers.numel())):
        assert np.abs(difference.full()).max() < 1e-9


def test_the_lag_matrix_shifts_polynomials_and_its_transpose_shifts_them_back():
    model, mesh = (
        load("hager")._model,
        Mesh(np.array([0, 0.13, 0.3, 0.41, 0.7, 1]), np.array([3, 5, 4, 3, 4])),
    )
    matrix, t = projection(model, mesh, 0.3), mesh.times
    assert matrix.times(t**2, mesh.size) == pytest.approx(np.maximum(t - 0.3, 0) ** 2, abs=1e-10)
    advanced = matrix.transposed().times(mesh.weights * t**2, mesh.size) / mesh.weights
    assert advanced == pytest.approx((t + 0.3) ** 2 * (t <= 0.7), abs=1e-10)


def test_a_delay_adds_work_in_proportion_to_the_nodes_within_it():
    """Ten intervals of 4 nodes: a lag of two intervals carries 4 values, and then 8 nine times."""
    mesh = Mesh(np.linspace(0, 10, 11), np.full(10, 4))
    short, long = (
        lag_entries(scalar(f"u - x(t - {lag})", horizon=10)._model, mesh) for lag in (1, 2)
    )
    assert long / short == pytest.approx((4 + 9 * 8) / (10 * 4))
    assert lag_entries(scalar("u - x", horizon=10)._model, mesh) == 0


def test_a_lagged_constant_is_exact_on_an_instant_in_calendar_years():
    model = scalar("x(t - 1) + u", horizon=[2025, 2028])._model
    mesh = Mesh(np.array([2025, 2026, 2026 + 1e-7, 2027, 2028]), np.full(4, 7))
    lagged = projection(model, mesh, 1.0).times(np.ones(mesh.size), mesh.size)
    np.testing.assert_allclose(lagged[7:], 1, rtol=1e-10)
