"""The numbers that a sensitivity is taken in: each parameter, or a large table as a whole.

Every lever costs new compilations, so one for each entry of a mixing matrix would be quartic.
A large table has one lever, a factor on all its entries, whose elasticity is the sum of theirs.
"""

from typing import Any

import numpy as np

from tbopt._language.groups.keys import general_key, split
from tbopt._problem import Problem

_MOST_ENTRIES = 10  # of a table whose entries are moved one by one


def levers(problem: Problem) -> dict[str, float]:
    """Their levels, by name. A parameter that counts a group cannot move a little."""
    grouping, found = problem._spec.grouping, {}
    chosen = {decision.name for decision in problem._spec.decisions}
    for name in dict.fromkeys(split(text)[0] for text in problem._document["parameters"]):
        members = grouping.select(name)
        if len(members) > _MOST_ENTRIES and chosen.isdisjoint(members):
            found[general_key(name, grouping.shapes[name])] = 1.0
        elif name not in grouping.counting:
            found |= {member: problem.parameters[member] for member in members}
    return found


def setting(problem: Problem, name: str, level: float) -> dict[str, Any]:
    """The values that put a lever, or any other single name, at a level."""
    key, values = problem._spec.grouping.key(name), problem.parameters
    if not key.free:
        return {name: level}
    entries = np.array([values[member] for member in key.members()])
    return {name: level * entries.reshape([len(group.labels) for group in key.free])}
