"""`equilibria`: search, judge and name."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError, located, suggestion
from tbopt._common.signals import interruptible
from tbopt._language.document import named_entries
from tbopt._problem import Problem
from tbopt._solve.runs import Named
from tbopt._solve.simulation import control_values
from tbopt._steady.equilibria.balance import Balance
from tbopt._steady.equilibria.bifurcations import HOPF, Station
from tbopt._steady.equilibria.diagram import Diagram, diagram
from tbopt._steady.equilibria.search import search
from tbopt._steady.equilibria.stability import Stability, stability
from tbopt._studies.equilibria import remarks
from tbopt._studies.equilibria.infected import infected_states
from tbopt._studies.equilibria.results import Bifurcation, Branch, Equilibria, Equilibrium

_SWINGS = 1e-6  # of a root: a smaller imaginary part is the rounding of a double root


@interruptible()
def equilibria(
    problem: Problem,
    *,
    at: Mapping[str, float] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
) -> Equilibria:
    """The states at which the model rests, with the controls off or `at` given values.

    vary: one parameter, initial value or control with its range (low, high), over which the
        branches of equilibria are followed.
    """
    controls = control_values(problem, at or {})
    name, drawn = _varied(problem, at or {}, vary) if vary else (None, None)
    with located(problem._origin):
        balance = Balance(problem, controls)
    found = search(balance)
    judged = [stability(balance, point) for point in found.points]
    naming = _Naming(balance, infected_states(balance, found.points))
    points = [
        replace(naming.equilibrium(point, verdict), isolated=bool(isolated))
        for point, verdict, isolated in zip(found.points, judged, found.isolated, strict=True)
    ]
    result = Equilibria(
        problem,
        Named(dict(zip(problem.controls, controls.tolist(), strict=True))),
        tuple(sorted(points, key=naming.burden)),
        naming.names,
        remarks.searched(balance, found, name, drawn),
        tuple(remarks.notes(balance, found, judged)),
        tuple(remarks.warnings(balance, found)),
    )
    return _with_diagram(result, name, drawn) if name and drawn else result


@dataclass(frozen=True)
class _Naming:
    balance: Balance
    infected: Mask

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.balance.names[i] for i in np.flatnonzero(self.infected))

    def equilibrium(self, point: Array, verdict: Stability) -> Equilibrium:
        balance, root = self.balance, verdict.root
        states = point[: balance.states] + 0.0
        kind = "endemic" if states[self.infected & ~balance.stages].any() else "disease-free"
        # Python's abs of a complex NaN can raise OverflowError, from an errno left by other code.
        swings = abs(root.imag) > _SWINGS * np.abs(root)
        return Equilibrium(
            Named(dict(zip(balance.names, states.tolist(), strict=True))),
            verdict.stable,
            kind if self.infected.any() else None,
            root.real,
            2 * np.pi / abs(root.imag) if swings else None,
            population_growth=float(point[-1]) if balance.shares else None,
        )

    def burden(self, point: Equilibrium) -> tuple[float, ...]:
        return sum(point.state[name] for name in self.names), *point.state.values()

    def branch(self, stations: list[Station]) -> Branch:
        points = (self.equilibrium(station.place[:-1], station.stability) for station in stations)
        return Branch(tuple(float(station.place[-1]) for station in stations), tuple(points))


def _varied(
    problem: Problem, at: Mapping[str, float], vary: Mapping[str, Sequence[float]]
) -> tuple[str, Diagram]:
    if len(vary) > 1:
        raise InputError("a diagram has one parameter. Vary one, and set the others.")
    ((name, ends),) = named_entries(vary).items()
    own = {state.name: state.initial for state in problem._spec.states} | dict(problem.parameters)
    own |= dict(zip(problem.controls, control_values(problem, at).tolist(), strict=True))
    name = problem._spec.grouping.spelled(name)
    first = problem._spec.grouping.select(name)[0]  # of the members that move together
    if first not in own:
        raise InputError(
            f"'{name}' is not a parameter, a state or a control. {suggestion(name, own)}"
        )
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"{name}: give a range LOW:HIGH of finite numbers, with LOW below HIGH.")
    if first in problem.controls:
        for level in (low, high):
            control_values(problem, {name: level})
    return name, diagram(partial(_balance, problem, at, name), low, high, own[first])


def _balance(
    problem: Problem, at: Mapping[str, float], name: str, level: float, like: Balance | None
) -> Balance:
    with located(f"at {name} = {level:g}"):
        if problem._spec.grouping.select(name)[0] in problem.controls:
            at = {**at, name: level}
        else:
            problem = problem.with_values({name: level})
        held = problem._by_control(at)
        controls = [held.get(control.name, control.off) for control in problem._spec.controls]
        return Balance(problem, np.array(controls, dtype=float), like)


def _with_diagram(result: Equilibria, name: str, drawn: Diagram) -> Equilibria:
    pooled = np.vstack([found.points for found in drawn.searches.values()])
    naming = _Naming(drawn.layout, infected_states(drawn.layout, pooled))
    stations = [
        own if own[0].place[-1] <= own[-1].place[-1] else own[::-1] for own in drawn.branches
    ]
    stations.sort(key=lambda own: max(map(naming.burden, naming.branch(own).equilibria)))
    branches = tuple(map(naming.branch, stations))
    events = [e for i, own in enumerate(stations) for e in _bifurcations(own, branches[i], i)]
    return replace(
        result,
        warnings=(*result.warnings, *remarks.diagram_warnings(name, drawn)),
        varied=name,
        branches=branches,
        bifurcations=tuple(sorted(events, key=lambda event: event.value)),
    )


def _bifurcations(stations: list[Station], branch: Branch, number: int) -> Iterator[Bifurcation]:
    for i, (station, point) in enumerate(zip(stations, branch.equilibria, strict=True)):
        if station.event:
            period = point.period if station.event == HOPF else None
            yield Bifurcation(
                station.event, branch.values[i], point.state, station.decisive, period, number
            )
