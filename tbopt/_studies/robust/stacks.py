"""The draws, and some of them side by side as a problem that can be solved or simulated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tbopt._common.arrays import Indices
from tbopt._common.errors import InputError, located
from tbopt._language.spec import START, Spec
from tbopt._language.trees import names_in
from tbopt._problem import Problem
from tbopt._rewrites.draws import Part, is_own, reached, stacked


@dataclass(frozen=True, eq=False)
class Draws:
    values: Sequence[Mapping[str, float]]
    own: frozenset[str]  # the names that differ between them
    constraints: tuple[int, ...]  # the places of those that do
    halves: Indices  # 0 or 1 for each, at random, since a table's order may follow its values

    @classmethod
    def of(cls, problem: Problem, values: Sequence[Mapping[str, float]]) -> Draws:
        spec = problem._spec
        drawn = {member for name in values[0] for member in spec.grouping.select(name)}
        own = reached(spec, drawn)
        _check_shared(spec, own)
        places = tuple(k for k, c in enumerate(spec.constraints) if is_own(c, own))
        # Equal draws go to the same half, or it would have seen the other's.
        kinds = np.unique([list(draw.values()) for draw in values], axis=0, return_inverse=True)[1]
        halves = np.random.default_rng(0).permutation(kinds.max() + 1)[kinds.ravel()] % 2
        return cls(values, own, places, halves)

    def spec(self, problem: Problem, draw: int) -> Spec:
        with located(f"draw {draw + 1}"):
            spec = problem._changed(self.values[draw])._spec
            if spec.initial_time != problem._spec.initial_time:
                raise InputError(
                    "it changes initial_time, which all draws must share. Take the earliest, and "
                    "let the model wait with if(t < date, 0, ...)."
                )
        return spec


def _check_shared(spec: Spec, own: frozenset[str]) -> None:
    places = {"the horizon": {"horizon", START}, "the size of a group": set(spec.grouping.counting)}
    places |= {f"the decision {d.name}": {d.name, *d.bounded_by} for d in spec.decisions}
    for control in spec.controls:
        trees = [control.history, *control.formulas.values()]
        places[f"the control {control.name}"] = set().union(*map(names_in, trees))
    for place, names in places.items():
        if names & own:
            raise InputError(
                f"the draws change {place}, which all of them must share. Leave that value out of "
                "them. For an uncertain limit, write a constraint."
            )


@dataclass(frozen=True, repr=False, eq=False)
class Stack(Problem):
    """`level` is as for `stacked`."""

    base: Problem = field(kw_only=True)
    draws: Draws = field(kw_only=True)
    parts: Mapping[int, Part] = field(kw_only=True)
    level: float | None = field(kw_only=True)

    def _changed(self, values: Mapping[str, Any], fixing: bool = False) -> Stack:
        return stack(self.base._changed(values, fixing), self.draws, self.parts, self.level)


def stack(base: Problem, draws: Draws, parts: Mapping[int, Part], level: float | None) -> Stack:
    drawn = {draw: (draws.spec(base, draw), part) for draw, part in parts.items()}
    spec = stacked(base._spec, draws.own, drawn, level)
    if level or any(part.weight for part in parts.values()):  # a solve reports none
        spec = replace(spec, outcomes={})
    in_use = (*base._in_use, *(c.name for c in spec.controls[len(base.controls) :]))
    return Stack(
        base._document, in_use, base._origin, spec, base=base, draws=draws, parts=parts, level=level
    )
