"""The kinks of min, max and abs, as bounds on two slack controls.

    max(a, b) = a + D·q,          a - b = D·(p - q),          p, q ≥ 0,   p·q = 0

D is the size of a - b. Each side of the kink is then an arc on which one slack is at its bound.
Where the optimum rests on the kink both are, and the equality's multiplier picks the subgradient.

If a larger maximum costs more, p·q = 0 holds at the optimum by itself. The penalty ρ·p·q keeps it
where the cost is indifferent. If a larger maximum pays, the penalty rounds the kink over a width
of about 1/ρ instead; no optimum rests on such a kink, so it can as well be left alone.
"""

from collections.abc import Sequence
from dataclasses import replace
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
from tbopt._model.kinks import Kink, find_kinks, replayed
from tbopt._rewrites.rewrite import Rewrite, changed
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import fitted, linear
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal, points, weights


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
