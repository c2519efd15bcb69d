"""A cap on lagged states alone, enforced when those states occur:

    g(x(t - τ), t) ≤ 0 on [t₀ + τ, T]        is        g(x(t), t + τ) ≤ 0 on [t₀, T - τ].

As written, the rows of one interval bear on the unknowns of another. Where its mesh is finer they
outnumber them and the multipliers spike, and where it is coarser they let violations through.

A series that drops from 1 to 0 at T - τ lifts the advanced cap. The states and costates are those
of the problem as written, and its multiplier is the same measure τ later. The cap on the history
is left to `check_start`.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.candidate import Candidate
from tbopt._language.spec import Series
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged, shifted
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.trajectory import Prices


@dataclass(frozen=True, eq=False)
class Advanced:
    model: Model
    leads: Array  # τ for each path constraint; 0 if it is left as written

    def restored(self, answer: Candidate) -> Candidate:
        """An answer of `model`, with its multipliers and contacts at the times as written."""
        if not self.leads.any():
            return answer
        contacts = tuple(
            tuple((a + lead, min(b + lead, self.model.end)) for a, b in own)
            for own, lead in zip(answer.contacts, self.leads.tolist(), strict=True)
        )
        extremal = replace(answer.extremal, prices=self._delayed(answer.extremal.prices))
        return replace(answer, extremal=extremal, contacts=contacts)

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


def advanced(model: Model) -> Advanced:
    leads = np.array([_lead(model, k) for k in range(len(model.paths))])
    if not leads.any():
        return Advanced(model, leads)
    stacked, point, series = ca.SX(model.stacked), model.point, model.series
    present = ca.SX(point)
    for column, state in model.state_columns.items():
        present[column] = point[state]
    for k in np.flatnonzero(leads).tolist():
        row, gate, last = model.path_rows.start + k, ca.SX.sym("gate"), model.end - leads[k]
        present[model.nz] = model.point[model.nz] + leads[k]
        cap = ca.substitute(stacked[row], model.point, present)
        stacked[row] = gate * cap - (1 - gate) * (model.paths[k].size or 1.0)
        point = ca.vertcat(point, gate)
        series += ((Series("", (model.start, last, last, model.end), (1.0, 1.0, 0.0, 0.0)), 0.0),)
    gated = replace(model, stacked=stacked, point=point, series=series, _derived={})
    return Advanced(_without_idle_lags(gated), leads)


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
