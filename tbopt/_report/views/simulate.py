"""A simulation."""

from collections.abc import Iterator
from functools import partial

from tbopt._report import charts, classes, phrases
from tbopt._report.blocks import Block, Heading, Table, number
from tbopt._report.files import Rows
from tbopt._report.sampling import trajectory_rows
from tbopt._solve.simulation import Simulation


def blocks(run: Simulation) -> Iterator[Block]:
    problem = run.problem
    yield Heading(problem.title)
    policy = "under this policy" if problem.controls_in_use else "with no control"
    if problem._spec.has_objective:
        yield f"The {phrases.objective_word(problem)} {policy} is {number(run.objective, 9)}."
    if run.decisions:
        yield f"Decisions: {', '.join(f'{k} = {number(v, 7)}' for k, v in run.decisions.items())}."
    yield Heading("States")
    initial = {state.name: state.initial for state in problem._spec.states}
    rows = [
        [charts.described(problem, name), *map(number, values)]
        for name, values in classes.digest(problem, [initial, run.final_state])
    ]
    yield Table(["state", "at the start", "at the end"], rows)
    yield from phrases.outcome_blocks(run, None)
    yield from phrases.warning_lines(run.warnings)


def figures(run: Simulation) -> charts.Figures:
    problem = run.problem
    draw = partial(charts.member_chart, problem, lines=[charts.run_line("simulation", run)])
    made = charts.pages("states", problem.states, draw)
    return made | charts.pages("controls", problem.controls_in_use, draw)


def tables(run: Simulation) -> dict[str, Rows]:
    return {"trajectory.csv": trajectory_rows(run)}
