"""The derivative of the optimum in every parameter, from one solution (the envelope theorem).

The `lagrangian` 𝓛 is stationary in the trajectory and its multipliers. So dJ/dp = ∂𝓛/∂p with these
held, which a central difference gives wherever p appears: in an equation, a bound, a lag or the
horizon.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from tbopt._common.errors import InputError
from tbopt._common.watch import counted
from tbopt._language.spec import from_initial_time
from tbopt._language.syntax import Chain, Number
from tbopt._model.compiled import Model
from tbopt._rewrites.core.lowering import lowered
from tbopt._solve.corners import cornered
from tbopt._solve.lagrangian import lagrangian, within_bounds
from tbopt._solve.levers import levers, setting
from tbopt._solve.meetings import OptimumOf, crowding, jumps_between, parts_events, slope_by_solving
from tbopt._solve.optimum import Optimum
from tbopt._solve.retiming import retimed
from tbopt._solve.solution import Sensitivity, Solution

_STEP = 1e-5  # relative
_BENT = 1e-8  # of the cost: a kink that bends it less within a step is as good as reached
_SHORTER, _LEAST_STEP = 100.0, 2e-9  # rounding then leaves six digits of a slope
_NEAR_ZERO = 1e-2  # the size that a parameter of 0 is taken to have
_ROUNDING, _LONGER = 1e-14, 100.0  # of the Lagrangian; and how a step that this blurs grows
_LEAST_JUMP = 1e-7  # of the cost: a smaller difference may be that of the quadrature
_UNEVEN = 0.5  # of a central difference: its halves differ by all of it at a jump

_Centre = Callable[[bool], float]  # 𝓛 at the value itself, with or without new controls


@dataclass(frozen=True)
class _Ends:
    """The Lagrangian at both ends of a difference."""

    before: float
    after: float
    width: float
    central: bool
    parted: bool  # some events that coincide at the value itself
    models: tuple[Model, Model]

    @property
    def slope(self) -> float:
        return (self.after - self.before) / self.width

    def bend(self, centre: _Centre) -> float:
        return abs(self.before + self.after - 2 * centre(self.parted)) if self.central else 0.0


def sensitivities(
    found: Optimum, solution: Solution, optimum_of: OptimumOf
) -> dict[str, Sensitivity]:
    """By parameter, the largest elasticity first. NaN where the optimum has no derivative."""
    problem, objective, slopes = solution.problem, solution.objective, {}
    chosen = {decision.name for decision in problem._spec.decisions if decision.free}
    given = {name: value for name, value in levers(problem).items() if name not in chosen}
    may_part = problem._model.stepped.any() or bool(found.slopes)
    centre, corners = _centre(found), cornered(found, solution, list(given))
    for name, value in counted(given.items()):
        if name in corners:
            slopes[name] = Sensitivity(np.nan, np.nan)
            continue
        size, derivative = _size(problem._model, value), np.nan
        # A kink that a decision rests on has no multiplier, and may move with any parameter.
        if not (found.wedged or (may_part and parts_events(problem, name, value, size))):
            derivative = problem._model.sign * _slope_if_told(found, name, centre)
        if np.isnan(derivative):
            derivative = slope_by_solving(solution, name, value, size, optimum_of)
        slopes[name] = Sensitivity(
            derivative, derivative * value / objective if objective else np.nan
        )
    return ranked(slopes)


def ranked(found: dict[str, Sensitivity]) -> dict[str, Sensitivity]:
    return dict(sorted(found.items(), key=lambda item: -np.nan_to_num(abs(item[1].elasticity))))


def slope_in(found: Optimum, name: str) -> float:
    """Of the minimised cost, in a decision. The step is shortened until it spans no kink.

    The slopes of a kink's two sides would otherwise cancel a little way off it.
    """
    centre, step = _centre(found), _STEP
    while (ends := _ends(found, name, step)) and step > _LEAST_STEP:
        if ends.bend(centre) <= _BENT * abs(found.cost):
            break
        step /= _SHORTER
    return ends.slope if ends else np.nan


def _slope_if_told(found: Optimum, name: str, centre: _Centre) -> float:
    """In a parameter, a factor on a whole table, or the horizon; NaN if no multiplier tells it.

    That is so if the difference is uneven, as at a jump or a sharp crest, or if events part
    under path constraints, which have no multiplier on the time between them.
    """
    ends, core = _ends(found, name, _STEP), found.checked.rewrite.core
    if not ends or (ends.parted and core.paths):
        return np.nan
    below, above = ends.models
    if ends.central and jumps_between(below, core, above, found.checked.answer.extremal):
        return np.nan
    ends = _above_rounding(found, name, ends)
    rise = abs(ends.after - ends.before)
    at_zero = found.posed.problem.parameters.get(name) == 0  # where the step is that much shorter
    least = _LEAST_JUMP * (_NEAR_ZERO if at_zero else 1.0) * abs(ends.before)
    uneven = rise > least and ends.bend(centre) > _UNEVEN * rise
    return np.nan if uneven else ends.slope


def _above_rounding(found: Optimum, name: str, ends: _Ends) -> _Ends:
    """A value of 1e-9 may stand for 0. Its step then grows, for as long as the slopes agree."""
    step, noise = _STEP, _ROUNDING * abs(ends.before)
    while _LONGER * ends.width < _STEP and abs(ends.after - ends.before) < noise / _STEP:
        longer = _ends(found, name, step := _LONGER * step)
        if not (longer and abs(longer.slope - ends.slope) * ends.width <= noise):
            break
        ends = longer
    return ends


def _centre(found: Optimum) -> _Centre:
    return cache(partial(lagrangian, found.checked.rewrite.core, found.checked.answer.extremal))


def _ends(found: Optimum, name: str, step: float) -> _Ends | None:
    """In the innermost core, where a kink that the optimum rests on has its multiplier."""
    problem, base = found.posed.problem, found.checked.rewrite.core
    value = problem.horizon[1] if name == "horizon" else problem.parameters.get(name, 1.0)
    step *= _size(base, value)
    sides = _either_side(found, name, value, step)
    if (worst := max(crowding(model, base) for _, model in sides)) > 1:
        sides = _either_side(found, name, value, step / worst)
    (low, below), (high, above) = sides
    steps = [[control.step for control in model.spec.controls] for model in (below, above)]
    if low == high or steps[0] != steps[1] or (below.free != above.free).any():
        return None
    extremal = found.checked.answer.extremal
    carried = [retimed(model, base, extremal) for model in (below, above)]
    # On both sides alike, or what the solve left to gain would count as a difference.
    parted = None in carried
    before, after = (
        lagrangian(model, within_bounds(model, base, own or extremal), parted)
        for model, own in zip((below, above), carried, strict=True)
    )
    return _Ends(before, after, high - low, low < value < high, parted, (below, above))


def _size(model: Model, value: float) -> float:
    dated = from_initial_time(model.spec).start <= value <= model.end  # it may be a calendar year
    return min(abs(value) or _NEAR_ZERO, model.duration if dated else np.inf)


def _either_side(found: Optimum, name: str, value: float, step: float) -> list[tuple[float, Model]]:
    """The core a step below and above, or at the value itself where it cannot go."""
    base, sides = found.checked.rewrite.core, []
    bounds = {d.name: (d.lower, d.upper) for d in found.posed.problem._spec.decisions if d.free}
    for moved in np.clip(
        [value - step, value + step], *bounds.get(name, (-np.inf, np.inf))
    ).tolist():
        try:
            other = base if moved == value else _core_at(found, name, moved)
        except InputError:  # at the edge of what is allowed, as a lag of 0 is
            moved, other = value, base
        alike = (other.nu, other.weights.shape) == (base.nu, base.weights.shape)
        sides.append((moved, other) if alike else (value, base))
    return sides


def _core_at(found: Optimum, name: str, value: float) -> Model:
    posed = found.posed
    movable = posed.lowered.cell.names if posed.lowered.cell else ()
    problem = posed.problem._changed(setting(posed.problem, name, value))
    # A decision that the core does not hold stays on its bound, should that move.
    pairs = zip(posed.problem._spec.decisions, problem._spec.decisions, strict=True)
    carried = {
        old.name: new.lower if old.value == old.lower else new.upper
        for old, new in pairs
        if old.name not in (name, *movable) and old.value in (old.lower, old.upper)
    }
    problem = problem._changed(carried) if carried else problem
    if movable and name in posed.problem.parameters:
        # A parameter that is written in the decisions is shifted, and goes on following them.
        shift, formulas = Number(value - posed.problem.parameters[name]), problem._spec.formulas
        shifted_formula = Chain(("+",), (posed.problem._spec.formulas[name], shift))
        spec = replace(problem._spec, formulas={**formulas, name: shifted_formula})
        problem = replace(problem, _spec=spec)
    return found.checked.rewrite.again(lowered(problem._model, movable, posed.easing).core)
