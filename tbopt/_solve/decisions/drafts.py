"""Drafts: optima on the first mesh alone, unchecked. They cost a tenth of a solve or less.

The search over decisions runs on drafts, and only where it ends is anything solved in full.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbopt._certificate.verdict import judged
from tbopt._common.errors import SolverError, foremost
from tbopt._direct.loop.method import first_minimum
from tbopt._rewrites.choice import formulations
from tbopt._solve.checker import UNCHECKED, Checked
from tbopt._solve.optimum import Optimum, Posed, Solver
from tbopt._trajectories.policy import Policy

DRAFT_SHARE = 0.12  # of one solve's work: a start that needs more for one mesh is astray
_PATIENCE = 0.3  # of the drafts' work, spent on a start that is still behind an earlier one


@dataclass
class Drafter(Solver):
    share: float = DRAFT_SHARE  # for each draft
    record: float = np.inf  # the lowest cost from earlier starts
    lowest: float = np.inf  # and from this one
    began: float = 0.0

    @property
    def exhausted(self) -> bool:
        behind = self.record < self.lowest and self.spent - self.began > _PATIENCE * self.cap
        return behind or super().exhausted

    def direct(self, posed: Posed, starts: Sequence[Policy]) -> Optimum:
        found = drafted(self, posed, starts, self.share)
        self.lowest = min(self.lowest, found.cost)
        return found

    def start_anew(self, record: float) -> None:
        self.record, self.lowest, self.began = record, np.inf, self.spent


def drafted(solver: Solver, posed: Posed, starts: Sequence[Policy], share: float = 1.0) -> Optimum:
    """From the first start, in the first formulation that gives one within a `share` of the work.

    The other starts only help to choose the formulation, by the kinks that they cross.
    """
    core, errors = posed.lowered.core, list[SolverError]()
    with solver.working(core, share):
        for rewrite in formulations(core, starts):
            try:
                best = first_minimum(rewrite.core, [rewrite.to_core(starts[0])])
            except SolverError as error:
                errors.append(error)
                if error.status in ("infeasible", "unbounded", "time_limit", "mesh_limit"):
                    break
                continue
            unchecked = judged({"minimum_condition": np.inf}, UNCHECKED)
            checked = Checked(rewrite, replace(best, status="optimal"), unchecked)
            return Optimum(posed, checked)
    raise foremost(errors)
