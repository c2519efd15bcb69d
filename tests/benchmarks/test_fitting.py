"""The bundled synthetic data, and the yardsticks of the fitting benchmarks."""

import pytest

import tbopt
from benchmarks.fitting import coverage, speed, synthetic
from tbopt._studies.fit.results import Estimate


def test_the_bundled_numbers_are_those_of_their_seed():
    bundled = tbopt.load("synthetic_reports").to_dict()
    assert synthetic.problem_with(synthetic.BUNDLED_SEED).to_dict() == bundled


def test_scipy_and_the_fit_have_the_same_likelihood():
    fit = tbopt.fit(tbopt.load("synthetic_reports"), starts=1, intervals=False, draws=0)
    values = [fit.estimates[name].value for name in synthetic.TRUTH]
    spreads = fit.noise["notified"]["dispersion"], fit.noise["deaths"]["sd"]
    expected = speed.neg_log_likelihood(values, *spreads)
    assert fit.neg_log_likelihood == pytest.approx(expected, abs=1e-5)


def test_an_interval_can_miss():
    assert coverage.covers(Estimate(2, None, 3), 1)
    assert not coverage.covers(Estimate(2, 1.5, None), 1)
