"""One policy for many draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tbopt._common.arrays import Array
from tbopt._report import charts, classes, phrases
from tbopt._report.bands import band_chart
from tbopt._report.blocks import Block, Heading, Table, number, percent
from tbopt._report.files import Rows
from tbopt._report.sampling import plotting_times, trajectory_rows
from tbopt._report.views.solve import headline, policy_blocks, verdict_blocks
from tbopt._studies.robust.plan import OnDraws, RobustPlan, spread_of
from tbopt._studies.scan.statistics import PERCENTILES

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas

_SHOWN = ("mean", "least", "5", "50", "95", "most")
_NAMED_DRAWS = 8


def _word(plan: RobustPlan) -> str:
    return f"{plan.risk} {phrases.objective_word(plan.problem)}"


def _policies(plan: RobustPlan) -> dict[str, OnDraws]:
    found = {"shared": plan.shared, "nominal": plan.nominal, "shared, held out": plan.held_out}
    return {name: own for name, own in found.items() if own}


def blocks(plan: RobustPlan) -> Iterator[Block]:
    count = len(plan.draws)
    yield Heading(plan.problem.title)
    yield f"One policy for {count:,} draw{'s' * (count > 1)} of {', '.join(plan.draws[0])}."
    yield headline(plan, _word(plan))
    if plan.nominal:
        yield f"The policy that is best at the file's own values: {_against(plan, plan.nominal)}."
    if plan.held_out:
        how = f"{count:,} fresh ones"
        if plan._cross_validated:
            how = "each half, under the policy for the other"
        yield f"On draws that were not optimised over ({how}): {_against(plan, plan.held_out)}."
    yield from policy_blocks(plan)
    for name, draws in plan.binding.items():
        if draws:
            listed = ", ".join(map(str, draws[:_NAMED_DRAWS])) + " and others" * (
                len(draws) > _NAMED_DRAWS
            )
            yield f"{name} binds in draw{'s' * (len(draws) > 1)} {listed}."
    yield Heading("Over the draws")
    header = ["", "policy", *(f"{key}%" if key.isdigit() else key for key in _SHOWN)]
    yield Table(header, list(_spread_rows(plan)))
    if plan.shared.broken:
        policies = _policies(plan)
        rows = [
            [name, *(percent(own.broken[name]) for own in policies.values())]
            for name in plan.shared.broken
        ]
        yield Table(["draws that break", *policies], rows)
    yield from verdict_blocks(plan)


def _against(plan: RobustPlan, other: OnDraws) -> str:
    change = (other.objective - plan.objective) / abs(plan.objective or 1.0)
    size = f"{percent(abs(change))} {'more' if change > 0 else 'less'}"
    breaks = ", but it breaks a constraint" * any(other.broken.values())
    return f"{number(other.objective, 7)}, which is {size}{breaks}"


def _spread_rows(plan: RobustPlan) -> Iterator[list[str]]:
    policies = _policies(plan)
    tables = [
        (phrases.objective_word(plan.problem), {k: own.objectives for k, own in policies.items()})
    ]
    for kind in classes.classes(plan.problem, plan.shared.outcomes):
        tables += [
            (name, {k: own.outcomes[name] for k, own in policies.items() if own.outcomes})
            for name in (() if kind.large else kind.members)
        ]
    for name, table in tables:
        for k, (policy, values) in enumerate(table.items()):
            spread = spread_of(values)
            yield [name * (k == 0), policy, *(number(spread[key], 5) for key in _SHOWN)]


def figures(plan: RobustPlan) -> charts.Figures:
    problem = plan.problem
    made = charts.pages("controls", problem.controls_in_use, partial(_controls, plan))
    draw = partial(band_chart, problem, partial(_bands, plan))
    made |= charts.pages("bands", problem.states, draw)
    return made | {"spread": partial(_distribution, plan)}


def _controls(plan: RobustPlan, names: Sequence[str]) -> Canvas:
    lines = [charts.run_line("shared policy", plan)]
    if nominal := plan._nominal:
        times = plotting_times(nominal)
        values = {name: nominal.control(name, times) for name in names}
        lines.append(charts.Line("nominal policy", times, values, muted=True))
    return charts.member_chart(plan.problem, names, lines)


def _bands(plan: RobustPlan, kind: classes.Class) -> tuple[Array, Array]:
    curves = dict(zip(plan.problem.states, np.moveaxis(plan._curves, 2, 0), strict=True))
    bands = np.percentile(classes.pooled(plan.problem, kind, curves), PERCENTILES, axis=0)
    return np.linspace(*plan.problem.horizon, bands.shape[1]), bands


def _distribution(plan: RobustPlan) -> Canvas:
    label = "share of the draws below"
    lines = [
        charts.Line(
            name, np.repeat(np.sort(own.objectives), 2), {label: _stairs(len(own.objectives))}
        )
        for name, own in _policies(plan).items()
    ]
    return charts.line_chart(
        plan.problem.title, phrases.objective_word(plan.problem), {label: label}, lines
    )


def _stairs(count: int) -> Array:
    return np.repeat(np.linspace(0, 1, count + 1), 2)[1:-1]


def tables(plan: RobustPlan) -> dict[str, Rows]:
    columns = {"objective": plan.shared.objectives, **plan.shared.outcomes}
    if plan.nominal:
        columns["nominal_objective"] = plan.nominal.objectives
    values = np.column_stack(list(columns.values())).tolist()
    rows = [
        [k, *draw.values(), *own]
        for k, (draw, own) in enumerate(zip(plan.draws, values, strict=True), 1)
    ]
    kinds = classes.classes(plan.problem, plan.problem.states)
    bands = [_bands(plan, kind) for kind in kinds]
    return {
        "trajectory.csv": trajectory_rows(plan),
        "by_draw.csv": [["draw", *plan.draws[0], *columns], *rows],
        "bands.csv": [
            ["t", *(f"{kind.name}_{level}" for kind in kinds for level in PERCENTILES)],
            *np.vstack([bands[0][0], *(own for _, own in bands)]).T.tolist(),
        ],
    }
