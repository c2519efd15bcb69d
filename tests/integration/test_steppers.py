import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tbopt._integration.steppers import Span, explicit_steps
from tbopt._trajectories.piecewise import Piecewise


def forced(time, state):
    return np.array([state[1], 3 * (1 - state[0] ** 2) * state[1] - state[0] + np.cos(2 * time)])


def steps_of(rate, first, stop, rtol):
    def rates(times):
        assert times[0] == times.min()
        assert times[-1] == times.max()
        return lambda k, state: rate(times[k], state)

    span = Span(rates, 0.0, stop, np.inf, rtol, np.full(len(first), rtol))
    with np.errstate(all="ignore"):
        return map(np.array, zip(*explicit_steps(span, np.array(first), 1.0), strict=True))


@pytest.mark.parametrize(("method", "rtol"), [("RK45", 1e-3), ("DOP853", 1e-7)])
def test_the_steps_and_the_curve_between_them_are_those_of_scipy(method, rtol):
    ends, _, pieces = steps_of(forced, [2.0, 0.0], 8.0, rtol)
    expected = solve_ivp(
        forced, (0, 8), [2.0, 0.0], method, rtol=rtol, atol=rtol, first_step=1.0, dense_output=True
    )
    assert ends == pytest.approx(expected.t[1:], rel=1e-5)
    times = np.linspace(0, 8, 500)
    curve = Piecewise(np.append(0.0, ends), pieces)
    assert curve(times) == pytest.approx(expected.sol(times).T, abs=1e-3 * rtol)


def test_the_steps_end_where_the_rate_has_no_value():
    ends, states, _ = steps_of(lambda time, _: np.sqrt([1 - time]), [0.0], 2.0, 1e-10)
    assert (ends[-1], states[-1, 0]) == pytest.approx((1, 2 / 3), rel=1e-8)
