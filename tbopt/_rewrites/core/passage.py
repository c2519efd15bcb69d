"""Policies into a core, and its answers back into the user's variables and time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.caching import cached_property
from tbopt._hamiltonian.candidate import Candidate
from tbopt._integration.rough import sampled
from tbopt._model.compiled import Model
from tbopt._rewrites.core.lowering import Lowered
from tbopt._rewrites.core.rates import slopes
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Arc, ArcKind, Extremal, Prices

_COLLAPSED = 1e-8  # of the horizon: what is left between two anchors that have met
_PAST = 8  # roundings of the time
_ON_BOUND = 1e-5  # of a ramp's range: what the certificate allows in a state


def into_core(
    lowered: Lowered, policy: Policy, values: Mapping[str, float] | None = None
) -> Policy:
    """A policy of the written model, with some decisions at other than their present values."""
    written, core = lowered.written, lowered.core
    if core is written:
        return policy
    ramps = {j: slopes(written, policy, j, lowered.before[j]) for j in lowered.ramped}
    constants = core.off.copy()
    for j, control in enumerate(core.spec.controls[written.nu :], written.nu):
        constants[j] = (values or {}).get(control.name, constants[j])

    def controls(times: Array) -> Array:
        rows = np.tile(constants, (len(times), 1))
        rows[:, : written.nu] = policy(times)
        for j, ramp in ramps.items():
            rows[:, j] = ramp(times)[:, 0]
        return rows

    knots = merged(written, policy.knots, *(ramp.breaks for ramp in ramps.values()))
    curve = fitted(controls, knots, policy.curve.degree)
    if lowered.ceilings:
        excess = core.values(sampled(core, Policy(curve, core.lower, core.upper)))[
            :, core.path_rows
        ]
        for ceiling in lowered.ceilings:
            curve.coefficients[:, 0, ceiling.control] = np.nan_to_num(excess[:, ceiling.path]).max()
    return Policy(curve, core.lower, core.upper)


def decided(lowered: Lowered, policy: Policy) -> dict[str, float]:
    """The decisions in a policy of the core."""
    names = lowered.cell.names if lowered.cell else ()
    values = policy(np.array([lowered.core.start]))[0, lowered.core.nu - len(names) :]
    return dict(zip(names, values.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Passage:
    """Back from a core at the decisions `values`, to the `model` that is written with them."""

    lowered: Lowered
    values: Mapping[str, float]
    model: Model

    def _at(self, name: str, default: Array) -> Array:
        cell = self.lowered.cell
        given = np.array([list(self.values.values())])
        return np.asarray(getattr(cell, name)(given)[0]) if cell else default

    @cached_property
    def _anchors(self) -> tuple[Array, Array]:
        """On the core's clock, and in real time."""
        model, cell = self.model, self.lowered.cell
        ends = np.array([model.start, model.end])
        moments = np.maximum.accumulate(self._at("moments", ends).clip(*ends))
        return cell.positions if cell else ends, moments

    def time(self, clock: Array | float) -> Array:
        return np.asarray(np.interp(clock, *self._anchors))

    def span(self, start: float, end: float) -> tuple[float, float]:
        return float(self.time(start)), float(self.time(end))

    def lasts(self, start: float, end: float) -> bool:
        """Whether a stretch of the core's clock takes any real time."""
        return bool(np.diff(self.span(start, end))[0] > _COLLAPSED * self.model.duration)

    def _curve(self, function: Callable[[Array], Array], breaks: Array, degree: int) -> Piecewise:
        """A function of the core's clock, which is polynomial between `breaks`, in real time."""
        core, positions = self.lowered.core, self._anchors[0]
        curve = fitted(function, merged(core, breaks, positions), degree)
        times = self.time(curve.breaks)
        kept = np.flatnonzero(np.diff(times) > 4 * self.model.resolution)
        breaks = np.concatenate([[self.model.start], times[kept[1:]], [self.model.end]])
        return Piecewise(breaks, curve.coefficients[kept])

    def policy(self, policy: Policy) -> Policy:
        lowered, model, nu = self.lowered, self.model, self.model.nu
        offsets, scales = self._at("offsets", np.zeros(nu)), self._at("scales", np.ones(nu))
        curve = self._curve(
            lambda s: offsets + scales * policy(s)[:, :nu], policy.knots, policy.curve.degree
        )
        if lowered.ramped:
            levels = curve.integral().coefficients
            levels[:, 0, lowered.ramped] += [lowered.before[j] for j in lowered.ramped]
            coefficients = np.pad(curve.coefficients, ((0, 0), (0, 1), (0, 0)))
            coefficients[:, :, lowered.ramped] = levels[:, :, lowered.ramped]
            curve = Piecewise(curve.breaks, coefficients)
        # The core's own clipping keeps a control off a bound at which the cost is infinite.
        same = (offsets == 0) & (scales == 1) & ~np.isin(np.arange(nu), lowered.ramped)
        lower, upper = np.where(
            same, [policy.lower[:nu], policy.upper[:nu]], [model.lower, model.upper]
        )
        return Policy(curve, lower, upper)

    def _atom_times(self, clock: Array) -> Array:
        """Each stays past the anchor before it, where a cap may drop, though two anchors meet."""
        positions, moments = self._anchors
        passed = moments[positions[1:-1].searchsorted(clock)]
        earliest = np.minimum(passed + _PAST * self.model.resolution, self.model.end)
        return np.asarray(np.maximum(self.time(clock), earliest))

    def extremal(self, core: Extremal) -> Extremal:
        model, prices, memories = self.model, core.prices, self.lowered.memories
        nx, paths, shifts = model.nx, len(model.paths), self._at("shifts", np.zeros(self.model.nx))
        positions, moments = self._anchors
        stretches = np.maximum(np.diff(moments) / np.diff(positions), np.finfo(float).eps)

        def costates(clock: Array) -> Array:
            values = core.costates(clock)
            for memory in memories:
                values[:, memory.state] += values[:, memory.place] * (clock < memory.date)
            return values[:, :nx]

        def density(clock: Array) -> Array:
            stretch = stretches[positions[1:-1].searchsorted(clock), None]
            return np.asarray(prices.density(clock)[:, :paths] / stretch)

        dated = np.append(core.costates.breaks, [memory.date for memory in memories])
        states = self._curve(
            lambda s: core.states(s)[:, :nx] + shifts, core.states.breaks, core.states.degree
        )
        masses = prices.atom_masses.reshape(len(prices.atom_times), len(self.lowered.core.paths))
        own = masses[:, :paths].any(axis=1)
        return Extremal(
            states,
            self.policy(core.policy),
            self._curve(costates, dated, core.costates.degree),
            Prices(
                prices.totals[: len(model.totals)],
                self._curve(density, prices.density.breaks, prices.density.degree),
                self._atom_times(prices.atom_times[own]),
                masses[own, :paths],
            ),
        )

    def answer(self, core: Candidate) -> Candidate:
        if self.lowered.core is self.lowered.written:
            return core
        extremal = self.extremal(core.extremal)
        arcs = [self._arcs(core, extremal.policy, j) for j in range(self.model.nu)]
        contacts = tuple(
            tuple(self.span(*span) for span in spans)
            for spans in core.contacts[: len(self.model.paths)]
        )
        return replace(core, extremal=extremal, arcs=arcs, contacts=contacts)

    def _arcs(self, core: Candidate, policy: Policy, control: int) -> list[Arc]:
        arcs: list[Arc] = []
        for arc in (arc for arc in core.arcs[control] if self.lasts(arc.start, arc.end)):
            kind = (
                self._ramp_kind(policy, control, arc)
                if control in self.lowered.ramped
                else arc.kind
            )
            start = arcs[-1].end if arcs else self.model.start
            if arcs and arcs[-1].kind == kind:
                start = arcs.pop().start
            arcs.append(Arc(kind, start, float(self.time(arc.end))))
        return [*arcs[:-1], replace(arcs[-1], end=self.model.end)] if arcs else arcs

    def _ramp_kind(self, policy: Policy, j: int, arc: Arc) -> ArcKind:
        """From the values: the core's arcs are those of the slope, and its bounds constraints."""
        control, times = self.model.spec.controls[j], np.linspace(*self.span(arc.start, arc.end), 5)
        assert control.rate
        values, rate = policy(times)[:, j], control.rate
        play = _ON_BOUND * min(control.upper - control.lower, rate * self.model.duration)
        if values[1:-1].max() < control.lower + play:
            return "lower"
        if values[1:-1].min() > control.upper - play:
            return "upper"
        return "interior" if arc.kind in ("interior", "singular") else "constrained"
