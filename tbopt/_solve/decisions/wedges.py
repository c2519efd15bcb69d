"""A minimum on a kink of the optimum V(p), where two events meet and no slope vanishes.

With the slopes g₋ < 0 < g₊ at p ∓ δ, the two tangents cross below V, by O(δ²) if the kink is there.
A value that near their crossing is a minimum, if the mixture of both sides' slopes that is 0 in
this decision is stationary in the others too. A control's steps repeat the kink in every period,
so the same places in the next periods are tried too.
"""

from collections.abc import Callable
from dataclasses import replace

from tbopt._certificate.decisions import scale_of
from tbopt._certificate.verdict import THRESHOLDS
from tbopt._solve.decisions.cells import gains
from tbopt._solve.decisions.posing import at_values
from tbopt._solve.optimum import Optimum

Tried = Callable[[float], Optimum | None]  # the optimum at a value, with its slope

_BESIDE = 2e-5  # δ, of the decision's scale: its square is usually below the cost's tolerance
_BRACKETS, _NARROWER = 3, 30.0  # for steep sides: each takes three digits off their curvature
_SETTLED = 1e-8  # of the cost: less is within the solves' errors
_OPENED = 2e-4  # of that scale: enough of a period for its control to be determined


def end_in_next_period(found: Optimum) -> float | None:
    """An end just past its lower bound, if it is on that bound and a period begins there.

    The slope that counts is then the one under that period's control, which is yet to be chosen.
    """
    problem = found.posed.problem
    end = next(d for d in problem._spec.decisions if d.name == "horizon")
    if end.value > end.lower or not any(control.step for control in problem._spec.controls):
        return None
    later = end.value + _OPENED * scale_of(end)
    model, longer = problem._model, at_values(problem, {"horizon": later})._model
    begun = (len(longer.period_edges(j)) > len(model.period_edges(j)) for j in range(model.nu))
    return later if any(begun) else None


def lowest_period(found: Optimum, name: str, tried: Tried) -> Optimum:
    """Move by whole periods of the stepped controls, for as long as that gains."""
    steps = {control.step for control in found.posed.problem._spec.controls if control.step}
    for stride in (sign * step for step in sorted(steps) for sign in (1, -1)):
        while (other := tried(found.decisions[name] + stride)) and gains(other, found):
            found = other
    return found


def wedged(found: Optimum, name: str, stake: float, tried: Tried) -> Optimum:
    """The minimum on a kink beside this optimum, or else this optimum as it is."""
    decision = next(d for d in found.posed.problem._spec.decisions if d.name == name)
    reach, best = _BESIDE * scale_of(decision), found
    for _ in range(_BRACKETS):
        value = found.decisions[name]
        left, right = (tried(value + side * reach) for side in (-1, 1))
        if not (left and right and (down := left.slopes[name]) < 0 < (up := right.slopes[name])):
            break
        offset = (left.cost - right.cost + (down + up) * reach) / (up - down)
        floor = right.cost + up * (offset - reach)
        if abs(offset) < reach and (tip := tried(value + offset)) and gains(tip, found):
            best = found = tip
        if abs(found.cost - floor) <= THRESHOLDS["cost_mismatch"] * stake:
            mixed = {
                n: (up * g - down * right.slopes[n]) / (up - down) for n, g in left.slopes.items()
            }
            best = replace(found, slopes=mixed | {name: 0.0}, level=True, wedged=True)
        if abs(found.cost - floor) <= _SETTLED * abs(found.cost):
            break
        reach /= _NARROWER
    return best
