"""The core of a problem, and the ways there and back.

The core's variables are [ the user's | those added ], in states, controls and constraints alike.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.batch import Pointwise, column
from tbopt._model.choices import Choices
from tbopt._model.compiled import Model
from tbopt._model.compiler import compiled
from tbopt._model.symbols import Symbols
from tbopt._rewrites.core import decisions
from tbopt._rewrites.core.clamps import drop_clamps
from tbopt._rewrites.core.clock import change_clock, find_anchors
from tbopt._rewrites.core.draft import Draft
from tbopt._rewrites.core.point_terms import Ceiling, Memory, add_point_terms
from tbopt._rewrites.core.rates import limit_rates
from tbopt._rewrites.core.start import held_from_the_start
from tbopt._trajectories.rates import values_before


@dataclass(frozen=True)
class Easing:
    """Each total, then each path, may miss by σ of its size, for price·σ + stiffness·σ²/2."""

    sizes: tuple[float, ...]
    prices: tuple[float, ...]
    stiffness: float


@dataclass(frozen=True, eq=False)
class Cell:
    """Functions of the decisions that are constants of the core. They are its last controls."""

    names: tuple[str, ...]
    order: tuple[object, ...]
    conditions: int  # how many of the walls, the last ones, are thresholds of conditions
    positions: Array  # of the anchors, on the core's clock
    moments: Pointwise  # and in real time
    walls: Pointwise
    wall_slopes: Pointwise
    shifts: Pointwise
    offsets: Pointwise
    scales: Pointwise

    def point(self, values: Mapping[str, float]) -> Array:
        return np.array([values[name] for name in self.names])

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Lowered:
    written: Model  # at the decisions' present values
    core: Model
    before: Mapping[int, float]  # for each control with a rate, its value before the start
    memories: tuple[Memory, ...] = ()
    ceilings: tuple[Ceiling, ...] = ()
    cell: Cell | None = None
    pinned: tuple[str, ...] = ()  # the free decisions that are not constants of the core

    @property
    def has_constants(self) -> bool:
        return self.core.nu > self.written.nu

    @property
    def ramped(self) -> list[int]:
        """The controls whose slopes stand in their place. They follow the user's states."""
        return [j for j in self.before if not self.written.stepped[j]]


def lowered(
    model: Model, movable: Collection[str] = (), easing: Easing | None = None, margin: float = 0.0
) -> Lowered:
    """The core in which the `movable` decisions are free, as far as they can be.

    They keep their events a time `margin` apart.
    """
    spec = model.spec
    before, held = model.derived(values_before), set[str]()
    values = {d.name: d.value for d in spec.decisions if d.free and d.name in movable}
    if not (before or values or model.point_terms or easing):
        return Lowered(model, model, {})
    bounds = {d.name: (d.lower, d.upper) for d in spec.decisions}
    while True:
        choices = Choices({name: values[name] for name in values if name not in held}, bounds)
        draft, symbols = draft_of(model, choices)
        limit_rates(draft, before)
        memories, ceilings = add_point_terms(draft)
        if not choices.values or not (more := decisions.pinned(draft, symbols)):
            break
        held |= more
    drop_clamps(draft)
    added = _ease(draft, easing) if easing else ca.SX(0)
    cell = _with_decisions(draft, symbols, margin) if choices.values else None
    draft.running[0] += added / model.duration
    pinned = tuple(name for name in values if name in held)
    chosen = [ceiling.control for ceiling in ceilings]
    chosen += range(len(draft.controls) - len(choices.values), len(draft.controls))
    core = held_from_the_start(draft.finished(), chosen)
    return Lowered(model, core, before, (*memories,), (*ceilings,), cell, pinned)


def draft_of(model: Model, choices: Choices) -> tuple[Draft, Symbols]:
    controls = model.spec.controls
    in_use = [
        c.name
        for c, a, b in zip(controls, model.lower, model.upper, strict=True)
        if (a, b) == (c.lower, c.upper)
    ]
    written, symbols = compiled(replace(model.spec, outcomes={}), in_use, choices)
    return Draft.of(written, choices, symbols.named("horizon")), symbols


def _ease(draft: Draft, easing: Easing) -> ca.SX:
    """The cost of the misses, which become the controls that follow the ceilings."""
    cost, model = ca.SX(0), draft.written
    places = [(draft.terminal, k + 1) for k in range(len(model.totals))]
    places += [(draft.path_values, k) for k in range(len(model.paths))]
    for (rows, k), size, price in zip(places, easing.sizes, easing.prices, strict=True):
        miss = draft.add_constant("(a miss)", (-np.inf, np.inf), 0.0)
        rows[k] -= size * miss
        cost += price * miss + easing.stiffness * miss**2 / 2
    return cost


def _with_decisions(draft: Draft, symbols: Symbols, margin: float) -> Cell:
    anchors, vector = find_anchors(draft), draft.choices.vector
    readings = decisions.move_data(draft, symbols)
    change_clock(draft, decisions.add_decisions(draft, anchors, margin))
    columns = (
        column(anchors.moments),
        column(anchors.walls),
        ca.jacobian(column(anchors.walls), vector).T,
        readings.shifts,
        readings.offsets,
        readings.scales,
    )
    functions = (Pointwise([vector], values) for values in columns)
    names, conditions = tuple(draft.choices.values), len(draft.choices.walls)
    return Cell(names, anchors.order, conditions, anchors.positions, *functions)
