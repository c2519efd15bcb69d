import pytest

import tbopt
from benchmarks.ages import indexed, written_out
from benchmarks.timed import checkout


def test_the_model_written_out_is_the_indexed_one():
    policy = {"u": 0.2, "v": 0.3, "w": 0.4}
    first, second = (tbopt.Problem.from_dict(form(3)) for form in (indexed, written_out))
    cost = tbopt.simulate(first, policy).objective
    assert tbopt.simulate(second, policy).objective == pytest.approx(cost, rel=1e-9)


def test_a_folder_with_no_package_is_not_timed_as_this_one(tmp_path):
    with pytest.raises(SystemExit, match="not a checkout"), checkout(tmp_path):
        pass
