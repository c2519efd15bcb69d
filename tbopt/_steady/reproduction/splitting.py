"""Split the linearised equations into transmission and transitions, A_k = F_k + T_k.

`new_infections` says which flows are transmission; how much flows, where to and how late is read
from the dynamics. In

    E' = incidence - s incidence(t - τ) - μE,      I' = s incidence(t - τ) - γI

the lagged terms pass new infections on. Taken for transitions they would have I feed itself.

A term can be transmission if it is a contact (a healthy state times an infected one) or repeats a
term of `new_infections`. Other inflows count as far as `new_infections` names them.
Arrays hold one entry for each slope of the frozen model, or are (lags, states, states).
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._steady.frozen import FrozenModel, Linearisation
from tbopt._steady.linear import DelaySystem, reachable

_SAME = 1e-6  # `new_infections` may give a coefficient rounded


@dataclass(frozen=True)
class Split:
    transmission: DelaySystem  # over the infected states, as is the next
    transitions: DelaySystem
    corrected: Mask  # the states whose inflow is not what `new_infections` says


class Splitter:
    """For a model whose extra rows are the new infections of each state."""

    def __init__(self, model: FrozenModel, infected: Mask) -> None:
        self.model, self.infected = model, infected
        slopes, n = model.slopes, model.size
        terms = [model.terms[i] for i in slopes.term.tolist()]
        inside = infected[slopes.row % n] & infected[slopes.column]
        self._flows = inside & (slopes.row < n)
        healthy = {s.name for s, ill in zip(model.spec.states, infected, strict=True) if not ill}
        self._contact = np.array([bool(t.states & healthy) for t in model.terms])[slopes.term]
        # Terms of a kind multiply the same states, and answer to the same infected one.
        numbers = {term.states: i for i, term in enumerate(model.terms)}
        products = np.array([numbers[term.states] for term in model.terms])
        self._kind = products[slopes.term] * n + slopes.column
        members: dict[int, list[int]] = {}
        for i, kind in enumerate(self._kind.tolist()):
            members.setdefault(kind, []).append(i)
        self._named_kind, self._repeats, self._later = np.zeros((3, len(terms)), dtype=bool)
        for named in np.flatnonzero(inside & (slopes.row >= n)):
            for i in members[self._kind[named]]:
                self._named_kind[i] = True
                if not terms[i].names.isdisjoint(terms[named].names):
                    self._repeats[i] = True
                    self._later[i] |= slopes.lag[i] > slopes.lag[named]

    def __call__(self, point: Linearisation) -> Split:
        model, slopes = self.model, point.slopes
        named = model.matrices(slopes)[:, model.size :]
        candidates = self._candidates(slopes)
        in_named_entry = named[:, model.slopes.row % model.size, model.slopes.column].any(axis=0)
        chosen = self._kinds_of(candidates, self._named_kind | (in_named_entry & (slopes > 0)))
        # What is left out must count if it closes a loop that would otherwise never be counted.
        # If it does not, as when only the hosts of a vector are named, a generation is one loop.
        rest = point.system.matrices - self._transmission(slopes, chosen, named)
        edges = (np.abs(rest) > _SAME * np.abs(named)).any(axis=0)
        reach = reachable(edges & self.infected & self.infected[:, None])
        on_loop = reach[model.slopes.column, model.slopes.row % model.size]
        chosen |= self._kinds_of(candidates, on_loop & (slopes > 0))
        new = self._transmission(slopes, chosen, named)
        return Split(
            DelaySystem(model.lags, new).among(self.infected),
            DelaySystem(model.lags, point.system.matrices - new).among(self.infected),
            self._corrected(new, named),
        )

    def _candidates(self, slopes: Array) -> Mask:
        where = self.model.slopes
        # Crowding, or care that depends on a healthy state, is a contact that removes. Where a
        # state has one, its other contacts may be where those people go.
        unrelated = self._flows & self._contact & ~self._repeats
        unrelated &= (where.lag == 0) | ~self._named_kind
        removing = unrelated & (where.row == where.column) & (slopes < 0)
        contacts = self._contact & ~(unrelated & np.isin(where.column, where.column[removing]))
        return np.asarray(self._flows & (contacts | self._later | (self._repeats & (slopes > 0))))

    def _kinds_of(self, candidates: Mask, examples: Mask) -> Mask:
        return candidates & np.isin(self._kind, self._kind[candidates & examples])

    def _transmission(self, slopes: Array, chosen: Mask, named: Array) -> Array:
        found, inflows = (
            self.model.matrices(slopes * mask)[:, : self.model.size]
            for mask in (chosen, self._flows & ~chosen & (slopes > 0))
        )
        return np.asarray(found + np.clip(named - found, 0, inflows) * (named > 0))

    def _corrected(self, new: Array, named: Array) -> Mask:
        """Lagged terms that were not named are expected, and no correction."""
        compared = (named != 0) | (self.model.lags == 0)[:, None, None]
        differs = compared & ~np.isclose(new, named, rtol=_SAME, atol=0)
        return np.asarray(differs[:, :, self.infected].any(axis=(0, 2)))
