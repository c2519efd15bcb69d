"""R0 at given controls, by the next-generation matrix (van den Driessche and Watmough).

The disease-free state follows the controls, the equations are linearised there and split, and
the hypotheses of the theorem are tested. Those on the healthy states are here; those on the
infected ones are in threshold.py.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError, located
from tbopt._language.syntax import Number
from tbopt._problem import Problem
from tbopt._steady.equilibrium import counters, equilibrium, grows, imbalance
from tbopt._steady.frozen import FrozenModel, Linearisation
from tbopt._steady.linear import reachable
from tbopt._steady.reproduction.splitting import Splitter
from tbopt._steady.reproduction.threshold import Threshold
from tbopt._trajectories.policy import Policy

_EQUILIBRIUM = 1e-6  # the net flow allowed, relative to the gross flows
_SAMPLES = 201
_MOST_SIDES = 1024  # each kink that can be left to either side doubles the linearisations
_SAME_SLOPE = 1e-9  # relative; the two sides of a kink meet only to rounding


@dataclass(frozen=True)
class Outbreak:
    r0: float
    growth_rate: float
    disease_free: Linearisation
    corrected: tuple[str, ...]  # the states whose inflow is not what `new_infections` says


class NextGeneration:
    def __init__(self, problem: Problem) -> None:
        spec = self.spec = problem._spec
        self.place = f"{problem._origin}: [reproduction]".removeprefix(": ")
        if spec.reproduction is None:
            raise InputError(
                f"{self.place} is missing. Add the section with infected, new_infections and "
                "disease_free; `tbopt show emvudu2011` has an example."
            )
        section, self.names = spec.reproduction, problem.states
        self.given = np.array([section.disease_free.get(name, 0.0) for name in self.names])
        self.infected = np.isin(self.names, section.infected)
        inflows = [section.new_infections.get(name, Number(0.0)) for name in self.names]
        with located(self.place):
            if not self.infected.any():
                raise InputError("infected is empty. List the states that carry the infection.")
            self.model = FrozenModel(spec, inflows, section.proportions)
        self._split = Splitter(self.model, self.infected)

    def check(self) -> None:
        """Refuse a `disease_free` that is not one, with the controls off."""
        off = np.array([control.off for control in self.spec.controls])
        point = self.model.linearised(self.given, off, self.spec.start)
        with located(f"{self.place} disease_free"):
            if not np.isfinite(point.rates).all():
                raise InputError(
                    "the equations are not finite at this state. "
                    "Give the susceptible states; those not named are 0."
                )
            for name in self._named(self.infected & (self.given != 0)):
                raise InputError(f"{name} is infected, so it must be 0. Leave it out.")
            self._check_slopes(point)
            if self.model.proportions and abs(self.given.sum() - 1) > _EQUILIBRIUM:
                raise InputError(f"the proportions add up to {self.given.sum():.7g}, not 1.")
            for i in np.flatnonzero((imbalance(point) > _EQUILIBRIUM) & ~counters(self.model)):
                raise InputError(
                    f"this is not an equilibrium, as d{self.names[i]}/dt = {point.rates[i]:.4g} "
                    "there. Correct it; for a growing population give shares and "
                    "proportions = true."
                )

    def outbreak(self, controls: Array, time: float | None = None) -> Outbreak:
        """R0 and the growth rate, with every hypothesis tested."""
        time = self.spec.start if time is None else time
        with located(self.place):
            point = self._disease_free(controls, time)
            for side in self._sides(point, controls, time):
                self._check_healthy(side)
            if self.model.proportions:
                self._check_scaling(point, controls, time)
            split = self._split(point)
            threshold = Threshold(split)
            growth = threshold.checked_growth_rate(self._named(self.infected))
            self._check_against_values(point, controls, time)
        return Outbreak(threshold.r0, growth, point, self._named(split.corrected))

    def r0(self, controls: Array, time: float | None = None) -> float:
        return self.outbreak(controls, time).r0

    def nearby_r0(self, controls: Array) -> float:
        """R0 without the tests, for a derivative at a point that has passed them."""
        point = self._disease_free(controls, self.spec.start)
        return Threshold(self._split(self._sides(point, controls, self.spec.start)[0])).r0

    def along(self, policy: Policy, horizon: tuple[float, float]) -> tuple[Array, Array]:
        """R0 as if the controls and data of each moment were kept for good."""
        times, values = np.linspace(*horizon, _SAMPLES), []
        known: dict[tuple[float, ...], float] = {}  # controls rest on their bounds for long
        for controls, time in zip(policy(times), times.tolist(), strict=True):
            key = (*controls, time if self.model.reads_time else 0.0)
            if key not in known:
                with located(f"along the policy, at t = {time:g}"):
                    known[key] = self.r0(controls, time)
            values.append(known[key])
        return times, np.array(values)

    def _named(self, states: Mask) -> tuple[str, ...]:
        return tuple(self.names[i] for i in np.flatnonzero(states))

    def _disease_free(self, controls: Array, time: float) -> Linearisation:
        with located("with these controls there is no disease-free equilibrium to use"):
            point = equilibrium(self.model, self.given, ~self.infected, controls, time)
            for name in self._named(self.infected & (imbalance(point) > _EQUILIBRIUM)):
                raise InputError(f"{name} gains people even when nobody is infected.")
        return point

    def _sides(self, point: Linearisation, controls: Array, time: float) -> list[Linearisation]:
        """The linearisations on all sides of the kinks, which must agree on the infected."""
        sides = [point, *islice(self.model.other_sides(point, controls, time), _MOST_SIDES)]
        if len(sides) > _MOST_SIDES:
            raise InputError(
                "too many of min, max and abs switch exactly at the disease-free state to try all "
                "their sides. Write the branch that holds in a small outbreak."
            )
        first = point.system.matrices
        for side in sides[1:]:
            self._check_slopes(side)
            change = np.abs(side.system.matrices - first).max(axis=(0, 2))
            differs = change > _SAME_SLOPE * np.abs(first).max(axis=(0, 2))
            for name in self._named(self.infected & differs):
                raise InputError(
                    f"a min, max or abs in d{name}/dt switches at the disease-free state, and its "
                    "side depends on the make-up of the outbreak, as that of min(E, 2*I) does. "
                    "So there is no one next-generation matrix. Write the branch that holds in a "
                    "small outbreak."
                )
        return sides

    def _check_slopes(self, point: Linearisation) -> None:
        slopes = self.model.slopes
        for i in np.flatnonzero(~np.isfinite(point.slopes)):
            name = self.names[slopes.row[i] % self.model.size]
            raise InputError(
                f"a flow of {name} has an infinite or undefined slope at the disease-free state, "
                "as sqrt(I) and I^0.9 have at 0, so there is no R0. Use a form with a finite "
                "slope, such as I/(a + I)^0.1, and write I*sqrt(I) as I^1.5."
            )

    def _check_against_values(self, point: Linearisation, controls: Array, time: float) -> None:
        """R0 and the growth rate share their slopes, so neither can show a wrong one."""
        unconfirmed = self.model.unconfirmed(point, self.infected, controls, time)
        for name in self._named(self.infected & unconfirmed):
            raise InputError(
                f"in a small outbreak d{name}/dt does not follow its linearisation, so there is "
                "no R0. Look for a term that is not smooth, or not defined, for few infected."
            )

    def _check_healthy(self, point: Linearisation) -> None:
        reach = reachable(point.system.edges)
        feeds = point.system.edges[self.infected].any(axis=0)
        for name in self._named(feeds & reach[:, self.infected].any(axis=1) & ~self.infected):
            raise InputError(
                f"infection passes through {name}, which is not listed. Add it to infected."
            )
        healthy = point.system.among(~self.infected)
        rate = healthy.rightmost_root().real
        if grows(rate, healthy.matrices):
            raise InputError(
                f"the disease-free state is unstable even without infection (growth rate "
                f"{rate:.4g}), so R0 is no threshold. Give the state at which the healthy "
                "settle, and list every strain in infected."
            )

    def _check_scaling(self, point: Linearisation, controls: Array, time: float) -> None:
        """Shares obey equations of their own only if size does not matter, or stays at 1."""
        if abs(point.growth) <= _EQUILIBRIUM * point.gross.sum():
            return
        doubled = self.model.linearised(2 * point.state, controls, time)
        matrices = point.system.matrices
        change = np.abs(doubled.system.matrices - matrices).max()
        if not change <= _EQUILIBRIUM * np.abs(matrices).max():
            raise InputError(
                "proportions = true needs flows that double when the population does, as "
                "beta*S*I/N does and beta*S*I or constant births do not. Rewrite them, or give "
                "disease_free in numbers of people."
            )


def uncontrolled_r0(problem: Problem) -> float:
    """R0 with every control off, and every hypothesis tested."""
    generation = NextGeneration(problem)
    generation.check()
    return generation.r0(np.array([control.off for control in problem._spec.controls]))
