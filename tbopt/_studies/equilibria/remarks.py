"""What was searched, what was assumed, and what may be missing."""

from collections.abc import Iterator, Sequence

import numpy as np

from tbopt._common.arrays import Array
from tbopt._steady.equilibria.balance import Balance
from tbopt._steady.equilibria.diagram import Diagram
from tbopt._steady.equilibria.newton import LARGEST
from tbopt._steady.equilibria.search import MOST_FACES, Found
from tbopt._steady.equilibria.stability import Stability, index, is_singular


def searched(balance: Balance, found: Found, name: str | None, drawn: Diagram | None) -> str:
    signs = "of either sign" if balance.signed[: balance.states].all() else "from 0"
    limit = "" if balance.shares else f" up to {LARGEST * balance.population:.0e}"
    text = (
        f"Searched states {signs}{limit} by Newton's method, from {found.starts} starts on "
        f"{found.faces} set{'s' * (found.faces > 1)} of non-empty states."
    )
    if drawn:
        text += f" Branches start from such searches at {len(drawn.searches)} values of {name}."
    return text + " This does not prove that there are no others."


def notes(balance: Balance, found: Found, judged: Sequence[Stability]) -> Iterator[str]:
    if unread := [name for name in balance.problem.states if name not in balance.names]:
        yield f"No equation reads {', '.join(unread)}: left out, and not required to be at rest."
    yield from _totals(balance)
    if balance.shares:
        yield "The states are shares of a population that grows at a steady rate."
    elif not len(balance.conserved) and not found.points[found.isolated].any():
        yield from _advice_on_shares(balance)
    if _varies_with_time(balance, found.points):
        yield (
            f"Coefficients that vary with time were frozen at t = {balance.model.spec.start:g}. "
            "A seasonal or changing model does not rest at these states."
        )
    if not found.isolated.all():
        yield (
            "There is a continuum of equilibria, and the start decides which is reached. One of "
            "them is shown, and its stability holds for it alone."
        )
    if (found.points[:, : balance.states][:, balance.stages] < 0).any():
        yield "A stage of fixed length ends below 0: it starts with fewer than its history sent in."
    for doubt in dict.fromkeys(verdict.doubt for verdict in judged if verdict.doubt):
        yield f"Stability was not judged where {doubt}"
    if judged and all(verdict.stable is False for verdict in judged) and found.isolated.all():
        yield "None is stable: the states may cycle, or grow or shrink without end."


def warnings(balance: Balance, found: Found) -> Iterator[str]:
    if not found.exhausted:
        yield f"Only {MOST_FACES} sets of non-empty states were searched, so some may be missing."
    elif not len(found.points):
        yield "No equilibrium was found. The states may grow or shrink without end."
    elif not _indices_add_up(balance, found):
        yield (
            "The indices of these equilibria do not add up to 1. Either one is missing, or some "
            "paths grow without bound, turn negative or end where the equations are undefined."
        )


def diagram_warnings(name: str, drawn: Diagram) -> Iterator[str]:
    for level in drawn.lost:
        yield f"A branch could not be followed beyond {name} = {level:.7g}."
    if not all(found.exhausted for found in drawn.searches.values()):
        yield f"Only {MOST_FACES} sets of non-empty states were searched for branches."
    if levels := [p for p, found in drawn.searches.items() if not found.isolated.all()]:
        yield f"A continuum of equilibria, as at {name} = {min(levels):.4g}, is not in the diagram."
    if not drawn.branches:
        yield f"No branch was found in this range of {name}."


def _totals(balance: Balance) -> Iterator[str]:
    own = balance.totals
    for row, transit, value in zip(balance.conserved, own.transit, own.values, strict=True):
        terms = [
            f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):.6g}*'}{name}"
            for name, c in zip(balance.names, row, strict=True)
            if c
        ]
        moving = ", adjusted for those in transit through a delay," * bool(transit.any())
        total = " ".join(terms).removeprefix("+ ")
        yield f"{total}{moving} is conserved, and stays at {value:.7g}."


def _advice_on_shares(balance: Balance) -> Iterator[str]:
    if balance.states > 1 and balance.scales_with_population():
        yield (
            "Every flow scales with the population, so it may have steady shares and no steady "
            "size. For those, set proportions = true in [reproduction]."
        )


def _varies_with_time(balance: Balance, points: Array) -> bool:
    model, controls = balance.model, balance.controls
    states = [*balance.whole(points), balance.initial]
    return any(
        model.varies_with_time(point, controls)
        for state in states
        if (point := model.linearised(state, controls, model.spec.start)).finite
    )


def _indices_add_up(balance: Balance, found: Found) -> bool:
    """Also true where the theorem does not apply."""
    if balance.signed[: balance.states].any() or any(is_singular(balance, p) for p in found.points):
        return True
    return bool(np.sum([index(balance, point) for point in found.points]) == 1)
