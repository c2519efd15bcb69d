"""A problem as pointwise functions, in the one form that every method uses.

    minimise    ∫ r₀ dt + φ₀(x(T))          subject to   x' = f,  lower ≤ u ≤ upper,
                ∫ rₖ dt + φₖ(x(T)) ≤ 0 or = 0  (k ≥ 1: the `totals`),   g ≤ 0 or = 0  (the `paths`)

A maximised objective is negated (`sign`). All functions take one vector, the point

    p = [ x | u | w: lagged values | t | s: series values ],      z = [ x | u | w ]

and their stacked values F = [ f | r | g ] pair with the weights W = [ λ | 1, ν | μ ],
so that the Hamiltonian is H = W · F.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._common.caching import cached_property
from tbopt._language.spec import WHOLE, Series, Spec
from tbopt._model.batch import Pointwise, Symbolic
from tbopt._model.hubs import Hubs, find_hubs
from tbopt._model.reductions import Reductions

Derived = TypeVar("Derived")

_FEW_STATES = 30  # up to here, dense derivatives cost less than finding their structure


@dataclass(frozen=True)
class Lag:
    """Entry `source` of [x | u], `delay` earlier; before the start it follows `history`(t)."""

    source: int
    delay: float
    history: Pointwise


@dataclass(frozen=True)
class Limit:
    """A constraint, as `direction` · (left - right) ≤ 0 or = 0."""

    name: str
    equality: bool
    direction: float
    size: float  # of its constant side, or 0 if it has none
    bounds_ramp: bool = False  # it is a bound of a control that a rate has made a state

    @property
    def is_own(self) -> bool:
        """Whether the user wrote it. A rewrite's has no name, or one in brackets."""
        return self.name[:1] not in ("", "(")


@dataclass(frozen=True, eq=False)
class Model:
    spec: Spec
    sign: float
    initial: Array
    lower: Array  # a control that is not in use has lower = upper = off
    upper: Array
    off: Array
    lags: tuple[Lag, ...]
    series: tuple[tuple[Series, float], ...]  # each with its lag
    totals: tuple[Limit, ...]
    paths: tuple[Limit, ...]
    point: Symbolic
    stacked: Symbolic  # F
    terminal: Symbolic  # φ
    outcomes: Reductions
    point_terms: Reductions | None = None  # the rest of φ, at dates and peaks; no method sees any
    # g at the very end, where it switches there. No method sees this either.
    final_paths: Mapping[Limit, Symbolic] = field(default_factory=dict)
    keeps_states: bool = False  # as unknowns of the direct method, however many they are
    straight: tuple[int, ...] = ()  # curved controls that the direct method takes to be linear
    faintly_curved: tuple[int, ...] = ()  # those of them that still are curved at the optimum
    _derived: dict[Any, Any] = field(default_factory=dict)

    def derived(self, build: Callable[["Model"], Derived]) -> Derived:
        """`build(self)`, made once: each layer keeps its own derivatives this way."""
        if build not in self._derived:
            self._derived.setdefault(build, build(self))  # of racing threads, the first wins
        result: Derived = self._derived[build]
        return result

    @property
    def start(self) -> float:
        return self.spec.start

    @property
    def end(self) -> float:
        return self.spec.end

    @property
    def duration(self) -> float:
        return self.spec.end - self.spec.start

    @property
    def resolution(self) -> float:
        """Times closer than this are the same time."""
        return max(1e-12 * self.duration, 2e-15 * max(abs(self.start), abs(self.end)))

    @property
    def nx(self) -> int:
        return len(self.initial)

    @property
    def nu(self) -> int:
        return len(self.lower)

    @property
    def nz(self) -> int:
        """The length of z, and so the index of t in a point."""
        return self.nx + self.nu + len(self.lags)

    @property
    def is_large(self) -> bool:
        return self.nx > _FEW_STATES

    @property
    def control_columns(self) -> slice:
        return slice(self.nx, self.nx + self.nu)

    @property
    def running_rows(self) -> slice:
        return slice(self.nx, self.nx + 1 + len(self.totals))

    @property
    def path_rows(self) -> slice:
        return slice(self.nx + 1 + len(self.totals), None)

    @cached_property
    def row_names(self) -> list[str]:
        """The key in the problem file of each row of F."""
        dynamics = [f"[dynamics] {state.name}" for state in self.spec.states]
        limits = [
            f"[constraints] {limit.name}" if limit.name else "a kink"
            for limit in (*self.totals, *self.paths)
        ]
        return [*dynamics, "[objective] running", *limits]

    @cached_property
    def free(self) -> Mask:
        return self.lower < self.upper

    @cached_property
    def stepped(self) -> Mask:
        return np.asarray(
            self.free & np.array([c.step is not None for c in self.spec.controls], dtype=bool)
        )

    @cached_property
    def constants(self) -> Mask:
        """The controls that have one period, and stand for a number to be chosen."""
        return np.array([c.step == WHOLE for c in self.spec.controls], dtype=bool)

    @cached_property
    def slacks(self) -> Mask:
        return np.array([control.slack for control in self.spec.controls], dtype=bool)

    @cached_property
    def logarithms(self) -> Mask:
        return np.array([state.logarithm for state in self.spec.states], dtype=bool)

    @cached_property
    def empty(self) -> Array:
        """The value of each state at which its population is 0."""
        return np.array([state.empty for state in self.spec.states])

    @cached_property
    def state_columns(self) -> dict[int, int]:
        """The state that each present or lagged state of the point is."""
        lagged = enumerate((lag.source for lag in self.lags), self.control_columns.stop)
        return {i: i for i in range(self.nx)} | {i: s for i, s in lagged if s < self.nx}

    @cached_property
    def sources(self) -> Indices:
        """For each entry of z, the entry of [x | u] that it is a value of."""
        return np.array([*range(self.nx + self.nu), *(lag.source for lag in self.lags)], dtype=int)

    @cached_property
    def lateness(self) -> Array:
        """The delay of each entry of z."""
        return np.array([0.0] * (self.nx + self.nu) + [lag.delay for lag in self.lags])

    @cached_property
    def sinks(self) -> Indices:
        """The states that only φ reads."""
        read = ca.which_depends(self.stacked, self.point, 1, False)
        return np.setdiff1d(
            np.arange(self.nx), [s for c, s in self.state_columns.items() if read[c]]
        )

    @cached_property
    def state_delays(self) -> list[float]:
        return sorted({lag.delay for lag in self.lags if lag.source < self.nx})

    @cached_property
    def control_delays(self) -> list[float]:
        return sorted({lag.delay for lag in self.lags if lag.source >= self.nx})

    @cached_property
    def delays(self) -> list[float]:
        return sorted({lag.delay for lag in self.lags})

    @cached_property
    def weights(self) -> Symbolic:
        return ca.SX.sym("W", self.stacked.numel())

    @cached_property
    def hamiltonian(self) -> Symbolic:
        return ca.dot(self.weights, self.stacked)

    @cached_property
    def hamiltonian_z(self) -> Symbolic:
        return ca.gradient(self.hamiltonian, self.point[: self.nz])

    @cached_property
    def hamiltonian_zz(self) -> Symbolic:
        return ca.jacobian(self.hamiltonian_z, self.point[: self.nz], {"symmetric": True})

    @cached_property
    def bends(self) -> Symbolic:
        """The diagonal of ∂²H/∂z²."""
        if self.is_large:
            return self.hubs.whole_bends(self.weights)
        return ca.diag(self.hamiltonian_zz)

    @cached_property
    def hubs(self) -> Hubs:
        return find_hubs(self.point, self.nz, self.stacked)

    @cached_property
    def stacked_z(self) -> Symbolic:
        if self.is_large:
            return self.hubs.whole_jacobian()
        return ca.jacobian(self.stacked, self.point[: self.nz])

    @cached_property
    def values(self) -> Pointwise:
        """F(p)."""
        return Pointwise([self.point], self.stacked)

    @cached_property
    def gradient(self) -> Pointwise:
        """∂H/∂z (p, W)."""
        return Pointwise([self.point, self.weights], self.hamiltonian_z)

    def path_gradient(self, point: Array, path: int) -> Array:
        """∂g/∂z of one path constraint."""
        weight = np.zeros((len(point), self.stacked.numel()))
        weight[:, self.path_rows.start + path] = 1
        return self.gradient(point, weight)

    @cached_property
    def terminal_values(self) -> Pointwise:
        """φ(p)."""
        return Pointwise([self.point], self.terminal)

    @cached_property
    def terminal_gradient(self) -> Pointwise:
        """∂([1, ν] · φ)/∂x (p, [1, ν])."""
        weights = ca.SX.sym("nu", self.terminal.numel())
        total = ca.dot(weights, self.terminal)
        return Pointwise([self.point, weights], ca.gradient(total, self.point[: self.nx]))

    def period_edges(self, control: int) -> Array:
        """Where a control with a `step` may change, both ends of the horizon included."""
        step = self.spec.controls[control].step or self.duration
        count = max(1, int(np.ceil(self.duration / step - 1e-9)))
        return np.append(self.start + step * np.arange(count), self.end)

    def stepped_edges(self) -> list[Array]:
        """The `period_edges` of each stepped control."""
        return [self.period_edges(j) for j in np.flatnonzero(self.stepped).tolist()]
