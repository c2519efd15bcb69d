import casadi as ca
import numpy as np
import pytest

from tests.helpers import changed, load


def ages(count):
    return load("ages").with_values(n=count)


def test_a_large_models_derivatives_match_casadis_own():
    """The weighted share is a hub that depends on other hubs, and on a control."""
    running = "sum(force[a]*S[a]^2 for a in age)^2/N + u^2"
    model = changed(ages(14), objective={"running": running})._model
    assert model.is_large
    z = model.point[: model.nz]
    pairs = [
        (model.stacked_z, ca.jacobian(model.stacked, z)),
        (model.bends, ca.diag(ca.hessian(model.hamiltonian, z)[0])),
    ]
    rng = np.random.default_rng(0)
    inputs = [rng.uniform(0.1, 0.9, own.numel()) for own in (model.point, model.weights)]
    for pair in pairs:
        found, expected = ca.Function("pair", [model.point, model.weights], pair)(*inputs)
        assert found.full() == pytest.approx(expected.full(), rel=1e-10, abs=1e-12)


def test_the_total_population_does_not_make_the_jacobian_dense():
    model = ages(20)._model
    assert model.hubs.count == 20 + 2  # the forces of infection, N and the cost
    assert model.hubs.jacobian.nnz() < 20**2 + 10 * model.nx < model.stacked_z.nnz() / 5
