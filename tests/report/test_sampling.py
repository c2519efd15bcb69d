import pytest

import tbopt
from tbopt._report.sampling import plotting_times
from tests.helpers import scalar


def test_a_figure_shows_a_state_that_rises_for_a_moment():
    run = tbopt.simulate(scalar("-2*(t - 0.3333)/1e-10*exp(-((t - 0.3333)/1e-5)^2)", x=0))
    assert run.state("x", plotting_times(run)).max() == pytest.approx(1, abs=2e-3)
