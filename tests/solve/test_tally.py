import pytest

import tbopt
from tbopt._common.errors import SolverError
from tbopt._direct.loop.method import SlacksOverlap
from tbopt._direct.loop.starts import start_policies
from tbopt._rewrites.choice import formulations
from tbopt._solve import certified
from tbopt._solve.checker import Checker
from tbopt._solve.tally import Tally
from tests.helpers import scalar


def left_after(error):
    """Whether each formulation that is still tried has slacks, and logarithms."""
    model = scalar("-12*u*x", "u^2 + max(x, 0.1)", bounds=(0, 1))._model
    first, *others = formulations(model, start_policies(model, 3))
    tally = Tally(Checker(model, 1e-8))
    tally.add_failure(first, error)
    cores = [rewrite.core for rewrite in others if not tally.rules_out(rewrite)]
    return [(core.slacks.any(), core.logarithms.any()) for core in cores]


def test_slacks_that_overlap_are_not_tried_again_in_logarithms():
    assert left_after(SolverError("")) == [(True, True), (True, False), (False, False)]
    assert left_after(SlacksOverlap("")) == [(True, False), (False, False)]


@pytest.mark.parametrize(("least", "status"), [(0.2, "failed"), (2, "infeasible")])
def test_an_admissible_start_refutes_a_finding_of_infeasible(monkeypatch, least, status):
    def finds_none(*_):
        raise SolverError("", "infeasible")

    monkeypatch.setattr(certified, "solve_direct", finds_none)
    with pytest.raises(SolverError) as raised:
        tbopt.solve(scalar("-u", bounds=(0, 1), constraints={"c": f"integral(u) >= {least}"}))
    assert raised.value.status == status
