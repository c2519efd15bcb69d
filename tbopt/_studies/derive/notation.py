"""The names that Pontryagin's conditions add to a problem's own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from tbopt._language.groups.keys import Shape
from tbopt._problem import Problem


@dataclass(frozen=True)
class Notation:
    costates: Mapping[str, str]  # by state
    multipliers: Mapping[str, str]  # by constraint
    inside: str  # inside(t + tau) is 1 while that time is within the horizon, and 0 after
    taken: frozenset[str]
    shapes: Mapping[str, Shape]  # the groups of all these
    slopes: Mapping[str, str]  # by definition: a name for the derivative of H in it


def notation(problem: Problem) -> Notation:
    """lambda_S, mu_beds, nu_budget and chi, each lengthened if the problem has that name."""
    spec, grouping, shapes = problem._spec, problem._spec.grouping, {}
    taken = {*spec.formulas, *(v.name for v in spec.variables), *(s.name for s in spec.series)}
    stems = {*taken, *grouping.shapes, *grouping.groups}

    @cache
    def unused(prefix: str, own: str, shape: Shape = ()) -> str:
        name = prefix + re.sub(r"\W", "_", own)
        while name in stems:
            name += "_"
        stems.add(name)
        shapes[name] = shape
        return name

    def named(prefix: str, member: str, known: Mapping[str, Shape]) -> str:
        stem, bracket, index = member.partition("[")
        if bracket and stem in known:
            return unused(prefix, stem, known[stem]) + bracket + index
        return unused(prefix, member)

    keys = grouping.own_keys(problem._document["constraints"], "")
    limited = {key.name: key.shape for key in keys if key.shape}
    costates = {s.name: named("lambda_", s.name, grouping.shapes) for s in spec.states}
    multipliers = {
        c.name: named("mu_" if c.on_path else "nu_", c.name, limited) for c in spec.constraints
    }
    inside = unused("", "chi")
    taken |= {*costates.values(), *multipliers.values(), inside}
    defined = [n for n in spec.formulas if n not in spec.parameters and grouping.groups]
    slopes = {name: named("H_", name, grouping.shapes) for name in defined}
    return Notation(costates, multipliers, inside, frozenset(taken), shapes, slopes)
