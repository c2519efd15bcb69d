"""Drafts with some decisions held at given values, and the others free."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from tbopt._common.errors import InputError, SolverError
from tbopt._problem import Problem
from tbopt._rewrites.core.passage import into_core
from tbopt._solve.decisions.drafts import Drafter
from tbopt._solve.decisions.posing import Starts, Values, pose_near
from tbopt._solve.optimum import Optimum


@dataclass
class HeldDrafts:
    problem: Problem
    movable: Sequence[str]
    starts: Starts
    drafter: Drafter
    _made: dict[tuple[object, ...], Optimum | None] = field(default_factory=dict)

    def at(self, values: Values, held: Sequence[str]) -> Optimum | None:
        """None if there is none, or no work is left."""
        key = (*values.values(), *held)
        if key not in self._made and not self.drafter.exhausted:
            self._made[key] = None
            with suppress(InputError, SolverError):
                posed = pose_near(self.problem, values, [n for n in self.movable if n not in held])
                policies = [into_core(posed.lowered, p) for p in self.starts(posed.problem)]
                self._made[key] = self.drafter.direct(posed, policies)
        return self._made.get(key)

    @property
    def ranked(self) -> list[Optimum]:
        """All so far, the best first."""
        return sorted(filter(None, self._made.values()), key=lambda draft: draft.cost)
