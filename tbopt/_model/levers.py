"""The numbers that a sensitivity is taken in: each parameter, or a large table as a whole.

Every lever costs new compilations, so one for each entry of a mixing matrix would be quartic.
A large table has one lever, a factor on all its entries, whose elasticity is the sum of theirs.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._language.groups.keys import general_key, split
from tbopt._model.problem import Problem

_MOST_ENTRIES = 10  # of a table whose entries are moved one by one


@dataclass(frozen=True)
class Lever:
    problem: Problem
    name: str
    level: float
    table: bool = False

    def moved(self, level: float) -> Problem:
        if not self.table:
            return self.problem.with_values({self.name: level})
        key, values = self.problem._spec.grouping.key(self.name), self.problem.parameters
        entries = np.array([values[member] for member in key.members()])
        shape = [len(group.labels) for group in key.shape]
        return self.problem.with_values({self.name: level * entries.reshape(shape)})


def levers(problem: Problem) -> dict[str, Lever]:
    """By name. A parameter that counts a group cannot move a little, and has none."""
    grouping, found = problem._spec.grouping, {}
    for name in dict.fromkeys(split(text)[0] for text in problem._document["parameters"]):
        members = grouping.select(name)
        if len(members) > _MOST_ENTRIES:
            whole = general_key(name, grouping.shapes[name])
            found[whole] = Lever(problem, name, 1.0, table=True)
        elif name not in grouping.counting:
            found |= {m: Lever(problem, m, problem.parameters[m]) for m in members}
    return found
