"""All or nothing: minima at which some decisions lie on their bounds.

A set-up cost or an economy of scale makes such a minimum narrow, and IPOPT's barrier keeps it from
ever getting there. So each decision in turn is held on each bound, along with those that lie on one
already, and the rest is drafted. A move that gains is kept. Once none does, whole corners are
tried, since decisions that need each other or share a budget gain only by moving together. Of many
decisions only two corners are, and then each in use is swapped for each that is not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from tbopt._certificate.decisions import scale_of
from tbopt._language.spec import Decision
from tbopt._solve.decisions.held import HeldDrafts
from tbopt._solve.decisions.posing import Values
from tbopt._solve.optimum import Optimum
from tbopt._solve.sensitivity import slope_in

_ROUNDS = 3  # over all decisions; one move can make another pay
_FEW = 4  # decisions, whose 16 corners take about as long as a solve
_ON_BOUND = 1e-6  # of a decision's scale: a barrier leaves less


@dataclass
class Corners:
    drafts: HeldDrafts
    decisions: Sequence[Decision]
    values: Values  # of the best so far
    cost: float
    draft: Optimum | None = None  # if that is one

    def held(self, values: Values) -> dict[str, float]:
        """The decisions that lie on a bound, with that bound."""
        return {
            d.name: bound
            for d in self.decisions
            for bound in (d.lower, d.upper)
            if abs(values[d.name] - bound) <= _ON_BOUND * scale_of(d)
        }

    def pressed(self) -> list[str]:
        """Those of the draft's decisions on bounds that no slope draws off."""
        assert self.draft
        held = self.held(self.values)
        inward = {
            d.name: 1 if held[d.name] == d.lower else -1 for d in self.decisions if d.name in held
        }
        return [name for name, side in inward.items() if not side * slope_in(self.draft, name) < 0]

    def consider(self, values: Values) -> bool:
        held = self.held(values)
        draft = self.drafts.at({**values, **held}, list(held)) if held else None
        if not draft or not draft.undercuts(self.cost):
            return False
        self.draft, self.values, self.cost = draft, draft.decisions, draft.cost
        return True

    def descend(self) -> None:
        moves = [(d.name, b) for d in self.decisions for b in (d.lower, d.upper) if np.isfinite(b)]
        for _ in range(_ROUNDS):
            gains = [self._move({name: bound}) for name, bound in moves]
            if not any(gains):
                gains = [self._move(corner) for corner in _corners(self.decisions)]
            if not any(gains) and not any(map(self._move, self._swaps())):
                return

    def _swaps(self) -> list[Values]:
        """One decision from its upper bound to its lower, and another the opposite way."""
        held = self.held(self.values)
        finite = [d for d in self.decisions if np.isfinite(d.upper - d.lower)]
        high, low = (
            [d for d in finite if held.get(d.name) == getattr(d, side)]
            for side in ("upper", "lower")
        )
        pairs = product(high, low) if len(finite) > _FEW else ()
        return [{out.name: out.lower, instead.name: instead.upper} for out, instead in pairs]

    def _move(self, bounds: Values) -> bool:
        new = not bounds.items() <= self.held(self.values).items()
        return new and self.consider({**self.values, **bounds})


def _corners(decisions: Sequence[Decision]) -> list[Values]:
    """Every one if they are few, or else all decisions low and all high."""
    ranges = {d.name: (d.lower, d.upper) for d in decisions if np.isfinite(d.upper - d.lower)}
    corners = (product if len(ranges) <= _FEW else zip)(*ranges.values())
    return [dict(zip(ranges, corner, strict=True)) for corner in corners]
