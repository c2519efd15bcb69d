"""The kinks of min, max and abs, as bounds on two slack controls.

    max(a, b) = a + D·q,          a - b = D·(p - q),          p, q ≥ 0,   p·q = 0

D is the size of a - b. Each side of the kink is then an arc on which one slack is at its bound.
Where the optimum rests on the kink both are, and the equality's multiplier picks the subgradient.

If a larger maximum costs more, p·q = 0 holds at the optimum by itself. The penalty ρ·p·q keeps it
where the cost is indifferent. If a larger maximum pays, the penalty rounds the kink over a width
of about 1/ρ instead; no optimum rests on such a kink, so it can as well be left alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._hamiltonian.candidate import Candidate
from tbopt._integration.rough import outline, rough_run
from tbopt._language.spec import Control
from tbopt._language.syntax import Number
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.compiled import Limit, Model
from tbopt._rewrites.rewrite import Rewrite, changed
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import fitted, linear
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal, points, weights

_SIGNS = {ca.OP_FMAX: 1.0, ca.OP_FMIN: -1.0, ca.OP_FABS: 1.0}


@dataclass(frozen=True, eq=False)
class Kink:
    """sign · max(first, second), where these are expressions of the point."""

    node: Symbolic
    sign: float
    first: Symbolic
    second: Symbolic


def _sides(operation: int, operands: Sequence[Symbolic]) -> tuple[Symbolic, Symbolic]:
    if operation == ca.OP_FABS:
        return operands[0], -operands[0]
    return _SIGNS[operation] * operands[0], _SIGNS[operation] * operands[1]


def replayed(model: Model, values: Pointwise, at_kink: Callable[[int, Kink], Symbolic]) -> Symbolic:
    """F or φ built anew, with what `at_kink` gives for each kink that moves with the solution."""
    function, rows = values.function, ca.SX.zeros(values.width)
    registers: dict[int, Symbolic] = {}
    moves: dict[int, bool] = {}
    count = 0
    for k in range(function.n_instructions()):
        operation, reads = function.instruction_id(k), function.instruction_input(k)
        writes = function.instruction_output(k)[-1]
        if operation == ca.OP_OUTPUT:
            rows[writes] = registers[reads[0]]
        elif operation == ca.OP_INPUT:
            registers[writes], moves[writes] = model.point[reads[-1]], reads[-1] < model.nz
        elif operation == ca.OP_CONST:
            registers[writes], moves[writes] = ca.SX(function.instruction_constant(k)), False
        else:
            operands = [registers[register] for register in reads]
            value = (ca.SX.binary if len(reads) > 1 else ca.SX.unary)(operation, *operands)
            moves[writes] = any(moves[register] for register in reads)
            if operation in _SIGNS and moves[writes]:
                value = at_kink(count, Kink(value, _SIGNS[operation], *_sides(operation, operands)))
                count += 1
            registers[writes] = value
    return rows


def find_kinks(model: Model) -> list[Kink]:
    return kinks_of(model, model.values)


def kinks_of(model: Model, values: Pointwise) -> list[Kink]:
    found: list[Kink] = []

    def noted(_: int, kink: Kink) -> Symbolic:
        found.append(kink)
        return kink.node

    function = values.function
    if any(function.instruction_id(k) in _SIGNS for k in range(function.n_instructions())):
        replayed(model, values, noted)
    return found


def kink_prices(model: Model) -> Pointwise:
    """What a larger maximum at each kink adds to H, as a function of (p, W)."""
    nudges = ca.SX.sym("nudge", len(model.derived(find_kinks)))
    stacked = replayed(
        model, model.values, lambda index, kink: kink.node + kink.sign * nudges[index]
    )
    slopes = ca.gradient(ca.dot(model.weights, stacked), nudges)
    return Pointwise([model.point, model.weights], ca.substitute(slopes, nudges, 0 * nudges))


def ever_pays(model: Model, extremal: Extremal) -> bool:
    """Whether a larger maximum at some kink lowers H at some time."""
    if not model.derived(find_kinks):
        return False
    times = outline(model, extremal).times
    prices = model.derived(kink_prices)(points(model, extremal, times), weights(extremal, times))
    return bool((prices < 0).any())


def _both_sides(model: Model) -> Pointwise:
    kinks = model.derived(find_kinks)
    return Pointwise([model.point], column([s for k in kinks for s in (k.first, k.second)]))


def sides_at(model: Model, along: Array) -> Array:
    """(points, kinks, first | second)."""
    return np.nan_to_num(model.derived(_both_sides)(along)).reshape(len(along), -1, 2)


def with_slacks(
    model: Model, chosen: Sequence[int], samples: Sequence[Array], penalty: float
) -> Rewrite:
    """`samples` are points along the starts, and `penalty` is ρ in units of the running cost."""
    if not chosen:
        return Rewrite(model)
    sides = [sides_at(model, along) for along in samples]
    spans = np.median([np.abs(np.diff(s)[:, :, 0]).max(axis=0) for s in sides], axis=0)
    spans, every = np.where(spans > 0, spans, 1.0), np.concatenate(sides)
    # Built on the side that holds where the value is smallest, it loses no digits there.
    smallest = np.abs(every.max(axis=2)).argmin(axis=0)
    again = partial(
        _core, chosen, spans, every[smallest, np.arange(len(spans))].argmax(axis=1), penalty
    )
    core = again(model)
    return Rewrite(
        core, partial(_to_core, model, core, chosen, spans), partial(_restored, model), again
    )


def _core(
    chosen: Sequence[int], spans: Array, bases: Indices, penalty: float, model: Model
) -> Model:
    slacks, equalities = ca.SX.sym("slack", 2, len(chosen)), list[Symbolic]()

    def lifted(index: int, kink: Kink) -> Symbolic:
        if index not in chosen:
            return kink.node
        p, q = ca.vertsplit(slacks[:, chosen.index(index)])
        equalities.append((kink.first - kink.second) / spans[index] - p + q)
        if bases[index]:
            return kink.sign * (kink.second + spans[index] * p)
        return kink.sign * (kink.first + spans[index] * q)

    stacked = replayed(model, model.values, lifted)
    stacked[model.nx] += penalty * ca.dot(slacks[0, :], slacks[1, :])
    added, split = slacks.numel(), model.control_columns.stop
    control = Control("slack", 0.0, np.inf, 0.0, Number(0.0), None, slack=True)
    return changed(
        model,
        spec=replace(model.spec, controls=model.spec.controls + (control,) * added),
        lower=np.append(model.lower, np.zeros(added)),
        upper=np.append(model.upper, np.full(added, np.inf)),
        off=np.append(model.off, np.zeros(added)),
        paths=model.paths + (Limit("", True, 1.0, 1.0),) * len(chosen),
        point=ca.vertcat(model.point[:split], ca.vec(slacks), model.point[split:]),
        stacked=ca.vertcat(stacked, *equalities),
    )


def _to_core(
    model: Model, core: Model, chosen: Sequence[int], spans: Array, policy: Policy
) -> Policy:
    """The policy, with slacks that follow its rough run by straight lines."""
    path = rough_run(model, policy)[0]
    times = merged(model, outline(model, path).times)
    apart = (-np.diff(sides_at(model, points(model, path, times)))[:, :, 0] / spans)[:, chosen]
    values = np.stack([apart, -apart], axis=2).reshape(len(times), -1)
    slacks = linear(times, values[:-1], values[1:])
    curve = fitted(
        lambda t: np.hstack([policy.curve(t), slacks(t)]),
        merged(model, times, policy.curve.breaks),
        max(policy.curve.degree, 1),
    )
    lower, upper = core.lower.copy(), core.upper.copy()
    lower[: model.nu], upper[: model.nu] = policy.lower, policy.upper
    return Policy(curve, lower, upper)


def _restored(model: Model, answer: Candidate) -> Candidate:
    extremal, nu, paths = answer.extremal, model.nu, len(model.paths)
    policy, prices = extremal.policy, extremal.prices
    policy = Policy(policy.curve.columns(slice(nu)), policy.lower[:nu], policy.upper[:nu])
    prices = replace(
        prices,
        density=prices.density.columns(slice(paths)),
        atom_masses=prices.atom_masses[:, :paths],
    )
    return replace(
        answer,
        extremal=replace(extremal, policy=policy, prices=prices),
        arcs=answer.arcs[:nu],
        contacts=answer.contacts[:paths],
    )
