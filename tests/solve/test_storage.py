import json

import numpy as np
import pytest

import tbopt
from tbopt._certificate.certificate import certify
from tests.helpers import ROOT, changed, solved

SAVED = ROOT / "tests" / "saved" / "format1"


def recertified(solution):
    model = solution.problem._model
    return certify(model, solution._path, model.sign * solution.objective)


@pytest.mark.parametrize("name", ["bryson_denham", "singular_harvest", "delay_analytic"])
@pytest.mark.usefixtures("unrendered")
def test_a_saved_result_reloads_whole(name, tmp_path):
    solution = solved(name)
    solution.save(tmp_path)
    loaded, t = tbopt.load_solution(tmp_path), np.linspace(*solution.problem.horizon, 333)
    assert loaded.problem == solution.problem
    assert loaded.to_dict() == solution.to_dict()
    assert loaded.certificate == solution.certificate == recertified(loaded)
    for read, variable in (("state", "x"), ("costate", "x"), ("control", "u")):
        assert (getattr(loaded, read)(variable, t) == getattr(solution, read)(variable, t)).all()


@pytest.mark.usefixtures("unrendered")
def test_a_result_carries_its_series_and_its_choice_of_controls(tmp_path):
    (tmp_path / "data.csv").write_text("year,b\n0,1\n10,2\n")
    series = {"b": {"file": str(tmp_path / "data.csv")}}
    problem = changed(
        "mlay2015", series=series, definitions={"progression": "(1 - u2)*b*epsilon*L"}
    )
    solution = tbopt.solve(problem.with_controls("u2"))
    solution.save(tmp_path / "run")
    (tmp_path / "data.csv").unlink()
    loaded = tbopt.load_solution(tmp_path / "run")
    assert loaded.problem.controls_in_use == ("u2",)
    assert tbopt.solve(loaded.problem).objective == solution.objective


@pytest.mark.quick
def test_format_1_still_opens():
    """Never regenerate this file. It is Bryson and Denham's problem, with the wall at l = 0.1."""
    solution = tbopt.load_solution(SAVED)
    assert solution.objective == pytest.approx(40 / 9, rel=1e-8)
    assert solution.state("x", 0.15) == pytest.approx(0.1 * (1 - 0.5**3), rel=1e-6)
    assert solution.sensitivities["l"].elasticity == pytest.approx(-1, rel=1e-5)
    assert solution.outcomes["effort"] == pytest.approx(80 / 9, rel=1e-6)
    assert solution.constraints["wall"].active
    assert solution.verified
    assert recertified(solution).passed


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record: json.dumps(record | {"format": 2}), "format 2; this tbopt reads format 1"),
        (lambda record: json.dumps(record)[:500], "damaged"),
        (lambda record: json.dumps(record | {"curves": {}}), "damaged"),
        (lambda record: "[]", "damaged"),
    ],
)
def test_what_cannot_be_opened_is_refused_by_name(damage, message, tmp_path):
    (tmp_path / "result.json").write_text(damage(json.loads((SAVED / "result.json").read_text())))
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.load_solution(tmp_path)
