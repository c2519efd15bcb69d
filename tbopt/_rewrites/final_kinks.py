"""The kinks of min, max and abs in the terminal cost and in final constraints, as epigraphs:

    max(a, b) = D·y,        a ≤ D·y,   b ≤ D·y        at the final time.

y is a number to be chosen, and D the size of a and b. Where the optimum rests on the kink, the two
multipliers pick the subgradient. This is exact if a larger maximum never pays. No optimum rests on
a kink that does, so that one is left alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.candidate import Candidate
from tbopt._integration.rough import sampled
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.choices import Choices
from tbopt._model.compiled import Limit, Model
from tbopt._model.kinks import Kink, kinks_of, replayed
from tbopt._rewrites.core.draft import Draft
from tbopt._rewrites.rewrite import Rewrite
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy


def with_final_kinks(model: Model, starts: Sequence[Policy]) -> Rewrite:
    kinks = kinks_of(model, model.terminal_values)
    if not kinks:
        return Rewrite(model)
    ends = np.array([sampled(model, policy)[-1] for policy in starts])
    sides = Pointwise([model.point], column([s for k in kinks for s in (k.first, k.second)]))
    sizes = np.abs(np.nan_to_num(sides(ends))).reshape(len(ends), -1, 2).max(axis=(0, 2))
    chosen = {k: float(sizes[k]) or 1.0 for k in _costly(model, len(kinks), ends)}
    if not chosen:
        return Rewrite(model)
    again = partial(_core, chosen)
    core = again(model)

    def to_core(policy: Policy) -> Policy:
        highest = np.nan_to_num(sides(sampled(model, policy)[-1:])).reshape(-1, 2).max(axis=1)
        added = np.zeros((*policy.curve.coefficients.shape[:2], len(chosen)))
        added[:, 0] = [highest[k] / size for k, size in chosen.items()]
        curve = Piecewise(policy.curve.breaks, np.dstack([policy.curve.coefficients, added]))
        far = np.full(len(chosen), np.inf)
        return Policy(curve, np.append(policy.lower, -far), np.append(policy.upper, far))

    return Rewrite(core, to_core, partial(_restored, model), again)


def _costly(model: Model, count: int, ends: Array) -> list[int]:
    """The kinks whose rise, from either side, raises some row of φ at the `ends`.

    It must lower none and move no equality. That leaves out max(0, a)², which is smooth.
    """
    nudges, shares = ca.SX.sym("nudge", count), ca.SX.sym("share", count)
    equality = np.array([False, *(limit.equality for limit in model.totals)])

    def nudged(k: int, kink: Kink) -> Symbolic:
        return kink.sign * ((1 - shares[k]) * kink.first + shares[k] * kink.second + nudges[k])

    rows = replayed(model, model.terminal_values, nudged)
    jacobian = ca.substitute(ca.jacobian(rows, nudges), nudges, 0 * nudges)
    slopes = Pointwise([model.point, shares], jacobian)

    def costly_from(k: int, side: int) -> bool:
        """The others are on that side too, or halfway, where one inside another counts."""
        settings = np.where(np.arange(count) == k, side, np.repeat([side, 0.5], len(ends))[:, None])
        found = slopes(np.vstack([ends, ends]), settings).reshape(len(settings), count, -1)[:, k]
        return bool(np.where(equality, found == 0, found >= 0).all() and (found > 0).any())

    return [k for k in range(count) if costly_from(k, 0) and costly_from(k, 1)]


def _core(chosen: dict[int, float], model: Model) -> Model:
    draft, added = Draft.of(model, Choices({}), model.end), list[Symbolic]()

    def lifted(index: int, kink: Kink) -> Symbolic:
        if index not in chosen:
            return kink.node
        level = draft.add_constant("a kink", (-np.inf, np.inf), 0.0)
        added.extend(side / chosen[index] - level for side in (kink.first, kink.second))
        return kink.sign * chosen[index] * level

    draft.terminal = [*ca.vertsplit(replayed(model, model.terminal_values, lifted)), *added]
    draft.running += [ca.SX(0)] * len(added)
    draft.totals += [Limit("", False, 1.0, 1.0)] * len(added)
    return draft.finished()


def _restored(model: Model, answer: Candidate) -> Candidate:
    old, states, nu = answer.extremal, slice(model.nx), model.nu
    extremal = replace(
        old,
        states=old.states.columns(states),
        costates=old.costates.columns(states),
        policy=Policy(
            old.policy.curve.columns(slice(nu)), old.policy.lower[:nu], old.policy.upper[:nu]
        ),
        prices=replace(old.prices, totals=old.prices.totals[: len(model.totals)]),
    )
    return replace(answer, extremal=extremal, arcs=answer.arcs[:nu])
