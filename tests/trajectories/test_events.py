import numpy as np
import pytest

from tbopt._trajectories.knots import first_knots, fixed_knots, timed_knots
from tests.helpers import load, scalar


def test_kinks_are_fixed_knots():
    assert fixed_knots(load("campaign")._model).tolist() == [0, 7.92, 8, 8.08, 20]
    waves = scalar("abs(sin(pi*t)) + min(t^2, 2) - x", horizon=3)._model
    assert fixed_knots(waves) == pytest.approx([0, 1, np.sqrt(2), 2, 3], abs=1e-11)


def test_a_kink_does_not_move_the_edge_of_a_period():
    controls = {"u": {"bounds": [0, 1], "step": "1/3"}}
    model = scalar("abs(t - 1/3) - u", controls=controls)._model
    assert fixed_knots(model).tolist() == model.period_edges(0).tolist()


def test_a_discount_factor_and_the_outcomes_add_no_knots():
    outcomes = {"survey": "integral(max(0, sin(100*t)))"}
    model = scalar("u - x", "exp(-0.03*t)*(x^2 + u^2)", horizon=50, outcomes=outcomes)._model
    assert first_knots(model).tolist() == [0, 50]
    assert len(timed_knots(model)) == 0


@pytest.mark.parametrize("periods", [13, 100, 240, 777])
def test_a_period_takes_an_interval_or_two(periods):
    model = scalar(f"cos(2*pi*{periods}*t) - x", horizon=[2020, 2021])._model
    for knots in (first_knots(model), timed_knots(model)):
        assert 0.9 * periods < len(knots) < 2.3 * periods


def test_a_long_series_gives_the_mesh_its_spike_but_not_its_noise():
    times, values = np.linspace(0, 1, 5001), np.random.default_rng(0).normal(10, 1, 5001)
    values[3000] = 500
    series = {"s": {"times": times.tolist(), "values": values.tolist()}}
    knots = first_knots(scalar("s - x", series=series)._model)
    assert knots == pytest.approx([0, *times[2999:3002], 1])


def test_a_pulse_has_echoes_under_a_delay_but_a_season_among_many_needs_none():
    def knots(forcing, lag):
        model = scalar(f"{forcing} - x(t - {lag})", horizon=10)._model
        return len(np.unique(timed_knots(model)))

    assert knots("cos(100*t)", 0.77) == knots("cos(100*t)", 0)
    assert knots("exp(-((t - 3)/0.01)^2)", 0.77) > 5 * knots("exp(-((t - 3)/0.01)^2)", 0)


@pytest.mark.parametrize("periods", [100, 136, 276])
def test_seasons_need_no_echoes_beside_a_series(periods):
    series = {"s": {"times": [0, 1.3, 4.1, 7.7, 10], "values": [1, 2, 1, 3, 1]}}
    rate = f"s - (1 + 0.24*cos(2*pi*{periods / 10}*t))*x(t - 0.77)"
    assert len(timed_knots(scalar(rate, horizon=10, series=series)._model)) < 2.3 * periods
