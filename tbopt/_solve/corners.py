"""The parameters in which the optimum has a corner, because a limit's multiplier is not unique.

Its shadow price is then that of relaxing it, and differs from the multiplier that the method found.
The envelope theorem would use the second, which can be a million times larger.
"""

from collections import defaultdict
from dataclasses import replace
from math import isclose

from tbopt._rewrites.draws import is_own, reached
from tbopt._solve.optimum import Optimum
from tbopt._solve.solution import Solution

_SAME_PRICE = 1e-3  # relative; choosing a unique multiplier anew moves it by far less
_NO_PRICE = 1e-6  # of the cost, for the whole limit: what the barrier leaves on one that is slack


def cornered(found: Optimum, solution: Solution, names: list[str]) -> set[str]:
    """Those of the parameters that appear in such a limit."""
    spec, repriced = replace(solution.problem._spec, states=()), _repriced(found, solution)
    limits = [constraint for constraint in spec.constraints if constraint.name in repriced]
    moved = {name: reached(spec, spec.grouping.select(name)) for name in names} if limits else {}
    return {name for name, own in moved.items() if any(is_own(limit, own) for limit in limits)}


def _repriced(found: Optimum, solution: Solution) -> set[str]:
    core, prices = found.posed.lowered.core, found.checked.written.extremal.prices
    masses = prices.masses if core.paths else ()
    limits, claimed = (*core.totals, *core.paths), defaultdict[str, float](float)
    for limit, price in zip(limits, (*prices.totals, *masses), strict=True):
        claimed[limit.name] -= core.sign * limit.direction * price
    return {
        limit.name
        for limit in limits
        if limit.name in solution.constraints
        and not isclose(
            claimed[limit.name],
            solution.constraints[limit.name].shadow_price,
            rel_tol=_SAME_PRICE,
            abs_tol=_NO_PRICE * abs(solution.objective) / (limit.size or 1.0),
        )
    }
