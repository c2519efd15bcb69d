"""The equilibrium to which a state moves, keeping whatever the equations conserve.

A row c is conserved if c f(x) = 0 for all values of the states that are free to move. With
delays the quantity that stays constant includes the people in transit, so we solve

    f(x) = 0,      C (x + in transit) = C x₀.

Newton's method comes first. If it ends at a negative or repelling state, implicit Euler steps of
growing length follow the flow instead (pseudo-transient continuation).
"""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError
from tbopt._steady.frozen import FrozenModel, Linearisation

_ROUNDING = 1e-13  # of a net flow, relative to the gross flows
_RANK = 1e-12  # singular values below this, in rows scaled by their gross size, are rounding
_NEUTRAL = 1e-7  # a double root at 0 is computed only to the root of rounding
_SMALL_STATE = 1e-2  # of the largest: the size by which a state near 0 is judged
_NEWTON_STEPS = 30
_FLOW_STEPS = 300
_FIRST_STEP = 0.1  # of the fastest time scale
_LENGTHENING = 1.5
_STALLED = 1e-6  # of the first step: the flow itself is leaving the positive states


def conserved_rows(matrix: Array, gross: Array) -> Array:
    """Orthonormal rows c with c @ matrix = 0, up to the rounding of rows of size `gross`."""
    scale = np.where(gross > 0, gross, 1.0)
    left, singular, _ = np.linalg.svd(matrix / scale[:, None])
    null = left[:, np.count_nonzero(singular > _RANK) :]
    null = np.where(np.abs(null) > _RANK, null, 0.0) / scale[:, None]
    return np.asarray(np.linalg.qr(null)[0].T)


def imbalance(point: Linearisation, floor: Array | float = 0.0) -> Array:
    """The net flow of each state relative to its gross flows, with `floor` added to the states."""
    gross = point.gross + np.abs(point.system.total) @ (np.abs(point.state) + floor)
    return np.asarray(np.abs(point.rates) / np.where(gross > 0, gross, 1.0))


def grows(rate: float, matrices: Array) -> bool:
    """Whether a root is positive by more than rounding."""
    return bool(rate > _NEUTRAL * np.abs(matrices.diagonal(0, -2, -1)).max(initial=0.0))


def counters(model: FrozenModel) -> Mask:
    """The states that no equation reads, such as the doses given. They need not be at rest."""
    read = np.isin(np.arange(model.size), model.slopes.column)
    return ~(read | model.proportions)


def equilibrium(
    model: FrozenModel, start: Array, free: Mask, controls: Array, time: float
) -> Linearisation:
    """Where the `free` states settle from `start`, once the controls change from off."""
    point = model.linearised(start, controls, time)
    search = _Search(model, start, free & ~counters(model), controls, time)
    if search.at_rest(point) and not search.excess(point)[0].any():
        return point
    point = search.settled(point)
    counting = _Search(model, start, free, controls, time)
    if (counting.free != search.free).any() and counting.at_rest(point):
        return counting.iterated(point, counting.conserved(), np.inf) or point
    return point


@dataclass(frozen=True)
class _Search:
    model: FrozenModel
    start: Array
    free: Mask
    controls: Array
    time: float
    signed: bool = False  # whether a state that starts at 0 may turn negative

    @property
    def size(self) -> float:
        return float(np.abs(self.start).max()) or 1.0

    def at(self, state: Array) -> Linearisation:
        return self.model.linearised(state, self.controls, self.time)

    def at_rest(self, point: Linearisation) -> bool:
        floor = _SMALL_STATE * self.size * self.free
        return point.finite and bool((imbalance(point, floor)[self.free] < _ROUNDING).all())

    def arrived(self, point: Linearisation, rows: Array) -> bool:
        lost = np.abs(rows @ self.excess(point)[0]).max(initial=0.0)
        return self.at_rest(point) and bool(lost < _RANK * self.size)

    def conserved(self) -> Array:
        """From the rates at scattered states, since one Jacobian can be singular by accident."""
        count, given = np.count_nonzero(self.free), np.abs(self.start)
        sizes = np.where(given > 0, given, given[given > 0].min(initial=self.size))
        factors = np.random.default_rng(0).uniform(0.1, 1.5, (2 * count + 4, len(sizes)))
        points = [self.at(np.where(self.free, sizes * row, self.start)) for row in factors]
        points = [point for point in points if point.finite]
        if len(points) < count:
            return np.empty((0, count))
        rates, gross = np.array([(p.rates, p.gross) for p in points]).transpose(1, 2, 0)
        return conserved_rows(rates[self.free], gross[self.free].max(axis=1))

    def jacobian(self, point: Linearisation) -> Array:
        total = point.system.total
        if self.model.proportions:  # the growth of the population moves with the state
            weight = point.state + point.system.moment @ point.state
            total = total - np.outer(weight, total.sum(axis=0)) / weight.sum()
        return total[np.ix_(self.free, self.free)]

    def settled(self, point: Linearisation) -> Linearisation:
        if not point.finite:
            raise InputError("the equations are not finite at the start.")
        conserved = self.conserved()
        if self.arrived(point, conserved):
            return point
        found = self.iterated(point, conserved, np.inf)
        if (found is None or self.repels(found)) and not self.at_rest(point):
            fastest = np.abs(np.linalg.eigvals(self.jacobian(point))).max()
            fastest = max(fastest, np.abs(point.rates[self.free]).max() / self.size)
            found = self.iterated(point, conserved, _FIRST_STEP / fastest) or found
        if found is None:  # not every state counts people
            found = replace(self, signed=True).iterated(point, conserved, np.inf)
        if found is None:
            raise InputError("the states do not settle, or they turn negative.")
        jacobian = self.jacobian(found)
        if len(conserved_rows(jacobian, np.abs(jacobian).max(axis=1))) > len(conserved):
            raise InputError("there is a continuum of them, and no conserved total picks one.")
        return found

    def repels(self, point: Linearisation) -> bool:
        jacobian = self.jacobian(point)
        return grows(np.linalg.eigvals(jacobian).real.max(), jacobian)

    def iterated(self, point: Linearisation, rows: Array, length: float) -> Linearisation | None:
        """Implicit Euler steps from this length upwards; infinite ones are Newton's."""
        newton, positive = np.isinf(length), self.start > 0 if self.signed else self.start >= 0
        shortest = _STALLED * length
        for _ in range(_NEWTON_STEPS if newton else _FLOW_STEPS):
            state = point.state.copy()
            state[self.free] += self.step(point, rows, length)
            state[np.abs(state) < _ROUNDING * np.abs(state - point.state).max()] = 0.0
            state[(state < 0) & (state > -_ROUNDING * self.size)] = 0.0
            following = self.at(state)
            if following.finite and (state[positive] >= 0).all():
                point, length = following, length * _LENGTHENING
                if self.arrived(point, rows):
                    return point
            elif length <= shortest:
                break
            else:
                length /= _LENGTHENING**3
        return None

    def excess(self, point: Linearisation) -> tuple[Array, Array]:
        """x + in transit - x₀ over the free states, and its derivative."""
        past = np.append(self.start, [control.off for control in self.model.spec.controls])
        held = point.state + self.model.in_transit(point, self.controls, self.time, past)
        slope = np.eye(len(held)) + point.system.moment
        if self.model.proportions:
            scale = point.state.sum() / held.sum()
            shares = held / held.sum()
            slope = scale * (slope - np.outer(shares, slope.sum(axis=0))) + shares[:, None]
            held = scale * held
        return (held - self.start)[self.free], slope[np.ix_(self.free, self.free)]

    def step(self, point: Linearisation, rows: Array, length: float) -> Array:
        excess, slope = self.excess(point)
        flow = np.eye(len(excess)) / length - self.jacobian(point)
        matrix = np.vstack([flow, rows @ slope])
        target = np.append(point.rates[self.free], -rows @ excess)
        # Rows of one size, so that slow states count. The conserved ones of `flow` say nothing new.
        scale = np.abs(matrix).max(axis=1)
        kept = np.append(~pivots(rows), np.ones(len(rows), dtype=bool)) & (scale > 0)
        matrix, target = matrix[kept] / scale[kept, None], target[kept] / scale[kept]
        try:
            return np.asarray(np.linalg.solve(matrix, target))
        except np.linalg.LinAlgError:
            return np.asarray(np.linalg.lstsq(matrix, target, rcond=_RANK)[0])


def pivots(rows: Array) -> Mask:
    """One equation for each conserved row, such that the others imply them."""
    chosen, rest = np.zeros(rows.shape[1], dtype=bool), rows.copy()
    for row in rest:
        pivot = np.abs(row).argmax()
        chosen[pivot] = True
        rest -= np.outer(rest[:, pivot], row / row[pivot])
    return chosen
