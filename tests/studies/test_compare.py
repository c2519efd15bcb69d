import pytest

import tbopt
from tests.helpers import load


@pytest.mark.slow
def test_the_sweep_from_no_control_ends_in_the_worse_minimum():
    comparison = tbopt.compare(load("elkihal2016").with_scenario("two_minima"))
    rows = {row.method: row for row in comparison.rows}
    assert rows["direct"].objective == pytest.approx(766.5026467, rel=2e-8)
    assert rows["direct"].distance < 1e-4
    assert rows["sweep"].objective == pytest.approx(788.1944162, rel=2e-8)
    assert rows["sweep"].verdict == "worse local optimum"
    assert rows["sweep"].distance > 0.5
    for name in ("controls", "convergence", "error_against_time"):
        assert len(comparison.plot(name).axes[0].lines) >= 5


@pytest.mark.slow
def test_a_method_that_fails_or_does_not_apply_is_a_row():
    verdicts = {row.method: row.verdict for row in tbopt.compare(load("singular_curved")).rows}
    assert verdicts["direct"] == "optimal"
    assert verdicts["sweep, undamped"] == "cycling"
    assert verdicts["bvp"] == "does not apply"
