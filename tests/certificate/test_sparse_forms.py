"""The forms for many states give what the dense ones do."""

import numpy as np
import pytest

from tbopt._certificate.certificate import way_down
from tbopt._certificate.second_order import curvature, hessian, response
from tbopt._model import hubs
from tests.helpers import load, solved


@pytest.mark.parametrize("name", ["ages", "elhia2021"])
def test_the_second_variation(name, monkeypatch):
    solution, variations, original = solved(name), [], curvature.second_variation

    def recorded(*arguments):
        variations.append(original(*arguments))
        return variations[-1]

    monkeypatch.setattr(curvature, "second_variation", recorded)
    way_down(load(name)._model, solution._path, solution.objective)
    count = len(variations)
    for module, limit in ((hessian, "_DENSE"), (response, "_DENSE"), (hubs, "_WIDE")):
        monkeypatch.setattr(module, limit, 3)
    monkeypatch.setattr(response, "_combined", None)  # which only the dense form calls
    way_down(load(name)._model, solution._path, solution.objective)
    dense, sparse = variations[0], variations[count]
    for found, expected in ((sparse.form, dense.form), (sparse.yardstick, dense.yardstick)):
        assert found == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())
