import numpy as np

import tbopt
from tests.helpers import assert_optimum, scalar


def assert_fills_the_best_first(waves, limit, years):
    """Three efforts with seasonal yields share a limit, which goes to the best ones that pay."""
    rate = "".join(
        f" - {name}*({mean} + {swing}*cos(2*pi*({pace}*t - {phase})))"
        for name, (mean, swing, pace, phase) in zip("uvw", waves, strict=True)
    )
    sections = {
        "controls": {"v": [0, 1], "w": [0, 1]},
        "constraints": {"effort": f"u + v + w <= {limit}"},
        "objective": {"terminal": "x"},
    }
    solution = tbopt.solve(scalar(rate, "0", bounds=(0, 1), horizon=years, **sections))
    mean, swing, pace, phase = np.transpose(waves)
    times = (np.arange(10**6) + 0.5) * years / 10**6
    yields = mean + swing * np.cos(2 * np.pi * (np.outer(times, pace) - phase))
    gains = np.sort(yields.clip(0))[:, ::-1] @ (limit - np.arange(3)).clip(0, 1)
    assert_optimum(solution, 1 - years * gains.mean(), reference_error=1e-9)


def test_an_arc_hidden_in_a_jump_of_two_controls_is_found():
    waves = [
        (0.523, 0.369, 0.559, 0.302),
        (0.409, 0.99, 0.712, 0.073),
        (0.072, 0.786, 0.416, 0.053),
    ]
    assert_fills_the_best_first(waves, 1.0995, 5)


def test_jumps_in_nearly_every_interval_of_the_first_mesh_do_not_mislead():
    waves = [
        (0.149, 0.782, 0.966, 0.576),
        (0.513, 0.889, 0.86, 0.753),
        (0.136, 0.598, 0.471, 0.827),
    ]
    assert_fills_the_best_first(waves, 0.77, 20)
