"""A cap on lagged states alone, enforced when those states occur:

    g(x(t - τ), t) ≤ 0 on [t₀ + τ, T]        is        g(x(t), t + τ) ≤ 0 on [t₀, T - τ].

As written, the rows of one interval bear on the unknowns of another. Where its mesh is finer they
outnumber them and the multipliers spike, and where it is coarser they let violations through.

A series that drops from 1 to 0 at T - τ lifts the advanced cap. The states and costates are those
of the problem as written, and its multiplier is the same measure τ later. The cap on the history
is left to `check_start`.
"""

from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.loop.turning import earlier_arcs, turned, turned_policy, with_gate
from tbopt._hamiltonian.candidate import Candidate
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged, shifted
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Prices


@dataclass(frozen=True, eq=False)
class Advanced:
    model: Model
    leads: Array  # τ for each path constraint; 0 if it is left as written
    turns: Array  # the same for each control

    def posed(self, policy: Policy) -> Policy:
        """A policy as written, for `model`."""
        return turned_policy(self.model, policy, self.turns)

    def written(self, policy: Policy) -> Policy:
        return turned_policy(self.model, policy, -self.turns)

    def restored(self, answer: Candidate) -> Candidate:
        """An answer of `model`, with everything at the times as written."""
        extremal, contacts = answer.extremal, answer.contacts
        if self.leads.any():
            extremal = replace(extremal, prices=self._delayed(extremal.prices))
            contacts = tuple(
                tuple((a + lead, min(b + lead, self.model.end)) for a, b in own)
                for own, lead in zip(contacts, self.leads.tolist(), strict=True)
            )
        arcs = list(map(partial(earlier_arcs, self.model), answer.arcs, self.turns.tolist()))
        extremal = replace(extremal, policy=self.written(extremal.policy))
        return replace(answer, extremal=extremal, arcs=arcs, contacts=contacts)

    def _delayed(self, prices: Prices) -> Prices:
        model, old = self.model, prices.density

        def density(times: Array) -> Array:
            earlier = times - self.leads[:, None]
            columns = [old(own.clip(model.start))[:, k] for k, own in enumerate(earlier)]
            return np.where(earlier < model.start, 0.0, columns).T

        breaks = merged(model, shifted(old.breaks, np.unique(self.leads)))
        atoms, paths = np.nonzero(prices.atom_masses)
        times = np.minimum(prices.atom_times[atoms] + self.leads[paths], model.end)
        masses = prices.atom_masses[atoms] * np.eye(len(self.leads))[paths]
        order = np.argsort(times)
        curve = fitted(density, breaks, old.degree)
        return Prices(prices.totals, curve, times[order], masses[order])


def advanced(written: Model) -> Advanced:
    """The problem without those delays that a change of time removes; see also `turning`."""
    model, turns = turned(written)
    leads = np.array([_lead(model, k) for k in range(len(model.paths))])
    for k in np.flatnonzero(leads).tolist():
        model, gate = with_gate(model, model.end - leads[k])
        present, stacked, row = ca.SX(model.point), ca.SX(model.stacked), model.path_rows.start + k
        for column, state in model.state_columns.items():
            present[column] = model.point[state]
        present[model.nz] += leads[k]
        cap = ca.substitute(stacked[row], model.point, present)
        stacked[row] = gate * cap - (1 - gate) * (model.paths[k].size or 1.0)
        model = replace(model, stacked=stacked, _derived={})
    return Advanced(written if model is written else _without_idle_lags(model), leads, turns)


def _lead(model: Model, path: int) -> float:
    """τ, if the constraint is an inequality on states that all lag by τ, and on time; else 0."""
    if not model.lags or model.paths[path].equality:
        return 0.0
    row, first = model.stacked[model.path_rows.start + path], model.control_columns.stop
    columns = set(np.flatnonzero(ca.which_depends(row, model.point)).tolist()) - {model.nz}
    if not all(column >= first and column in model.state_columns for column in columns):
        return 0.0
    delays = {model.lags[column - first].delay for column in columns}
    return min(delays) if len(delays) == 1 and min(delays) < model.duration else 0.0


def _without_idle_lags(model: Model) -> Model:
    first = model.control_columns.stop
    used = ca.which_depends(ca.vertcat(model.stacked, model.terminal), model.point)
    kept = [i for i, own in enumerate(used) if own or not first <= i < model.nz]
    lags = tuple(lag for i, lag in enumerate(model.lags, first) if used[i])
    return replace(model, point=model.point[kept], lags=lags, _derived={})
