"""A validated problem: its numbers evaluated and its formulas parsed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tbopt._language.groups.grouping import Grouping
from tbopt._language.syntax import SWITCH, Call, Chain, Name, Node, Number

START = "@start"  # the key of the horizon's start among the formulas
WHOLE = 0.0  # the step of a control that has one period, however long the horizon


@dataclass(frozen=True)
class State:
    name: str
    initial: float
    history: Node
    derivative: Node
    logarithm: bool = False  # a rewrite has put its logarithm in its place
    empty: float = 0.0  # the value of that logarithm when the state is 0
    formula: Node | None = None  # of the initial value
    follows: int | None = None  # a rewrite has added it, to keep that state's value at a date


@dataclass(frozen=True)
class Control:
    name: str
    lower: float
    upper: float
    off: float
    history: Node
    step: float | None  # or WHOLE
    slack: bool = False  # added by a rewrite, to tell the sides of a kink apart
    rate: float | None = None
    firm: bool = False  # the slope of a ramp whose own cost is curved, which pins all its modes
    levels: tuple[float, float] | None = None  # the bounds of the ramp whose slope it is
    formulas: Mapping[str, Node] = field(default_factory=dict, compare=False)  # of those numbers


@dataclass(frozen=True)
class Decision:
    """A parameter, or `horizon`, that the optimiser chooses; or one that a fit estimates."""

    name: str
    value: float
    lower: float
    upper: float
    bounded_by: frozenset[str] = frozenset()  # the names that its bounds depend on

    @property
    def free(self) -> bool:
        return self.lower < self.upper


@dataclass(frozen=True)
class Series:
    """Linear between rows; a repeated time is a jump."""

    name: str
    times: tuple[float, ...]
    values: tuple[float, ...]


@dataclass(frozen=True)
class Observations:
    """An entry of [data]: measurements of `model`, or of its integral over a `period`."""

    name: str
    model: Node
    noise: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    period: Node | None
    spread: Node | None  # the sd or the dispersion, if it is given
    interval: tuple[tuple[float, ...], ...]  # the lower and upper ends, if they are given
    blank: tuple[float, ...]  # the times that had no number
    description: str


@dataclass(frozen=True)
class Constraint:
    name: str
    left: Node
    relation: str
    right: Node
    on_path: bool


@dataclass(frozen=True)
class Reproduction:
    infected: tuple[str, ...]
    new_infections: Mapping[str, Node]
    disease_free: Mapping[str, float]
    proportions: bool


@dataclass(frozen=True)
class Spec:
    title: str
    source: str
    time_unit: str
    start: float
    end: float
    parameters: Mapping[str, float]
    formulas: Mapping[str, Node]  # of the parameters, the definitions, `horizon` and START
    descriptions: Mapping[str, str]
    states: tuple[State, ...]
    controls: tuple[Control, ...]
    series: tuple[Series, ...]
    running: Node
    terminal: Node
    maximize: bool
    constraints: tuple[Constraint, ...]
    outcomes: Mapping[str, Node]
    reproduction: Reproduction | None
    warnings: tuple[str, ...]
    decisions: tuple[Decision, ...] = ()
    estimated: tuple[Decision, ...] = ()
    data: tuple[Observations, ...] = ()
    has_objective: bool = True
    initial_time: float | None = None  # when the initial values hold, if that is before the start
    past: Callable[[float], Any] | None = None  # the states since then, once they are integrated
    grouping: Grouping = field(default_factory=Grouping, compare=False)
    structural: frozenset[str] = frozenset()  # parameters used up in writing the groups out

    @property
    def variables(self) -> tuple[State | Control, ...]:
        return (*self.states, *self.controls)

    def history(self, index: int) -> Node:
        """A variable before the start. A control was off during the run-in."""
        variable = self.variables[index]
        if isinstance(variable, State) or self.initial_time is None:
            return variable.history
        before = Chain(("<",), (Name("t"), Number(self.initial_time)))
        off = variable.formulas.get("off", Number(variable.off))
        return off if off == variable.history else Call(SWITCH, (before, variable.history, off))


def from_initial_time(spec: Spec) -> Spec:
    """The problem with its horizon reaching back to where its initial values hold."""
    if spec.initial_time is None:
        return spec
    formulas = {**spec.formulas, START: Number(spec.initial_time)}
    return replace(spec, start=spec.initial_time, initial_time=None, formulas=formulas)
