"""The names that Pontryagin's conditions add to a problem's own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from tbopt._language.spec import Spec


@dataclass(frozen=True)
class Notation:
    costates: Mapping[str, str]  # by state
    multipliers: Mapping[str, str]  # by constraint
    inside: str  # inside(t + tau) is 1 while that time is within the horizon, and 0 after
    taken: frozenset[str]


def notation(spec: Spec) -> Notation:
    """lambda_S, mu_beds, nu_budget and chi, each lengthened if the problem has that name."""
    taken = {*spec.formulas, *(v.name for v in spec.variables), *(s.name for s in spec.series)}

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    costates = {state.name: unused(f"lambda_{state.name}") for state in spec.states}
    multipliers = {
        c.name: unused(("mu_" if c.on_path else "nu_") + re.sub(r"\W", "_", c.name))
        for c in spec.constraints
    }
    return Notation(costates, multipliers, unused("chi"), frozenset(taken))
