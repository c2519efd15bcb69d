"""A validated problem: its numbers evaluated and its formulas parsed."""

from collections.abc import Mapping
from dataclasses import dataclass

from tbopt._language.syntax import Node


@dataclass(frozen=True)
class State:
    name: str
    initial: float
    history: Node
    derivative: Node
    logarithm: bool = False  # a rewrite has put its logarithm in its place


@dataclass(frozen=True)
class Control:
    name: str
    lower: float
    upper: float
    off: float
    history: Node
    step: float | None
    slack: bool = False  # added by a rewrite, to tell the sides of a kink apart


@dataclass(frozen=True)
class Series:
    """Linear between rows; a repeated time is a jump."""

    name: str
    times: tuple[float, ...]
    values: tuple[float, ...]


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
    formulas: Mapping[str, Node]  # of the parameters, the definitions and `horizon`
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

    @property
    def variables(self) -> tuple[State | Control, ...]:
        return (*self.states, *self.controls)
