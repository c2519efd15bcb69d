"""`scan` and its result."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tbopt._common.caching import cached_property
from tbopt._common.result import Result
from tbopt._common.signals import interruptible
from tbopt._language.groups.keys import split
from tbopt._language.syntax import Number
from tbopt._problem import Problem
from tbopt._solve.options import check_count, check_tolerance
from tbopt._studies.draws import DrawSource
from tbopt._studies.scan.cluster import Runner
from tbopt._studies.scan.design import design
from tbopt._studies.scan.journal import Journal
from tbopt._studies.scan.neighbours import Neighbours
from tbopt._studies.scan.point import ScanPoint, simulate_point, solve_point
from tbopt._studies.scan.statistics import Correlation, partial_rank_correlations
from tbopt._studies.scan.workers import workers


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Result):
    problem: Problem
    points: tuple[ScanPoint, ...]
    sampled: bool
    resumed: int  # how many points came from an earlier run
    simulated: bool = False  # with the controls off, and not optimised

    @property
    def varied(self) -> tuple[str, ...]:
        return tuple(self.points[0].values)

    @property
    def solved(self) -> list[ScanPoint]:
        return [point for point in self.points if point.succeeded]

    @cached_property
    def _outcomes(self) -> list[str]:
        """With the decisions that each point made."""
        spec, given = self.problem._spec, self.varied
        made = [d.name for d in spec.decisions if d.free and d.name not in given]
        names = [*spec.outcomes, *([] if self.simulated else made)]
        # A varied count gives some points members that the file's own value does not.
        stems = {split(name)[0]: dict[str, None]() for name in names}
        for name in chain(names, *(point.outcomes for point in self.solved)):
            if name in names or ("[" in name and name not in given):
                stems.get(split(name)[0], {})[name] = None
        return list(chain(*stems.values()))

    def _outputs(self) -> dict[str, list[float]]:
        """The objective, if the problem has one, and each outcome, over the solved points."""
        solved, spec = self.solved, self.problem._spec
        # A varied count leaves some points without some members.
        outputs = {name: [p.outcomes.get(name, np.nan) for p in solved] for name in self._outcomes}
        if spec.running == spec.terminal == Number(0.0):
            return outputs
        return {"objective": [point.objective or 0.0 for point in solved]} | outputs

    @cached_property
    def prcc(self) -> dict[str, dict[str, Correlation]]:
        """For samples: by output, the partial rank correlation with each varied name."""
        if not self.sampled or not self.solved:
            return {}
        inputs = np.array([[point.values[name] for name in self.varied] for point in self.solved])
        return {
            output: dict(
                zip(self.varied, partial_rank_correlations(inputs, np.array(values)), strict=True)
            )
            for output, values in self._outputs().items()
            if np.isfinite(values).all()
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            "title": self.problem.title,
            "simulated": self.simulated,
            "points": [
                {key: value for key, value in vars(point).items() if key != "curves"}
                | {"verified": point.verified}
                for point in self.points
            ],
            "failed": len(self.points) - len(self.solved),
            "resumed": self.resumed,
            "prcc": {
                k: {name: asdict(c) for name, c in row.items()} for k, row in self.prcc.items()
            },
        }


@interruptible()
def scan(
    problem: Problem,
    vary: Mapping[str, Iterable[float]] | None = None,
    *,
    draws: DrawSource | None = None,
    samples: int | None = None,
    seed: int = 0,
    simulate: bool = False,
    tol: float = 1e-8,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Scan:
    """Solve at many values of parameters, initial values or the horizon.

    vary: the values of each name, whose combinations form a grid; or, with `samples`, its
        range (low, high), from which a Latin hypercube is drawn.
    draws: in place of `vary`, a table with a column for each name and a row for each point,
        or a list of dictionaries such as a fit's `draws`.
    simulate: only run the model at each point, with the controls off.
    jobs, scheduler: the number of processes (all cores by default), or a Dask scheduler's address.
    out: a folder in which finished points are kept, and from which a rerun resumes.
    """
    check_tolerance(tol)
    check_count("jobs", jobs, 1024)
    planned = design(problem, vary, draws, samples, seed)
    problem = problem.with_controls() if simulate else problem
    journal = None if out is None else Journal(Path(out), problem, None if simulate else tol)
    done = {
        i: found for i, values in enumerate(planned) if journal and (found := journal.find(values))
    }
    pending, resumed = {i: values for i, values in enumerate(planned) if i not in done}, len(done)
    progress(len(done), len(planned))
    with workers(len(pending), jobs, scheduler) as run:
        finished = (
            run({i: partial(simulate_point, problem, values) for i, values in pending.items()})
            if simulate
            else _optimised(problem, pending, tol, run)
        )
        for index, point in finished:
            done[index] = point
            if journal:
                journal.keep(point)
            progress(len(done), len(planned))
    points = tuple(done[i] for i in range(len(planned)))
    return Scan(problem, points, samples is not None or draws is not None, resumed, simulate)


def _optimised(
    problem: Problem, pending: Mapping[int, dict[str, float]], tol: float, run: Runner
) -> Iterator[tuple[int, ScanPoint]]:
    neighbours, solved = Neighbours(pending), list[int]()
    for indices in neighbours.rounds():
        keep = len(solved) + len(indices) < len(pending)
        tasks = {
            index: partial(solve_point, problem, tol, pending[index], guess, keep)
            for index, guess in neighbours.guesses(indices, solved).items()
        }
        for index, (point, solution) in run(tasks):
            neighbours.keep(index, solution)
            yield index, point
        solved += indices
