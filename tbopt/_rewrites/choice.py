"""Which rewrites a problem gets, judged from rough runs under the starts' policies.

The likeliest formulation comes first. The others are tried only if it gives no verified optimum.
"""

from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import SolverError
from tbopt._hamiltonian.poles import GUESSES, guess_policy
from tbopt._integration.backward import integrate_costates
from tbopt._integration.forward import Simulated
from tbopt._integration.rough import ROUGH_TOLERANCE, gross_cost, outline, rough_run, sampled
from tbopt._model.batch import kink_nodes
from tbopt._model.compiled import Model
from tbopt._model.kinks import find_kinks
from tbopt._rewrites.final_kinks import with_final_kinks
from tbopt._rewrites.kinks import kink_prices, sides_at, with_slacks
from tbopt._rewrites.rewrite import Rewrite
from tbopt._rewrites.scalings import FAINT, scalings
from tbopt._rewrites.signed_parts import with_signed_parts
from tbopt._rewrites.split_limits import with_split_limits
from tbopt._trajectories.policy import Policy, constant_policy, working_range
from tbopt._trajectories.trajectory import Extremal, no_prices, points, weights

_FIRM = 1e4  # the penalty on a kink's slacks that makes its rounding vanish in the tolerance
# A kink's net gain over its gross. With less it also costs for a while, and may be rested on then.
_MOSTLY = 0.8


def formulations(model: Model, policies: Sequence[Policy]) -> Iterator[Rewrite]:
    parts = with_signed_parts(model)
    signed = parts.then(with_split_limits(parts.core))
    final = with_final_kinks(signed.core, [signed.to_core(policy) for policy in policies])
    if final.core is not signed.core:
        yield from _formulations(signed.then(final), policies)
    yield from _formulations(signed, policies)
    if parts.core is not model:  # where abs(u) pays, both of its parts would be used at once
        yield from _formulations(Rewrite(model), policies)


def _formulations(signed: Rewrite, policies: Sequence[Policy]) -> Iterator[Rewrite]:
    core, starts = signed.core, [signed.to_core(policy) for policy in policies]
    scaled = [signed.then(rewrite) for rewrite in scalings(core, starts)]
    for rewrite in scaled:
        yield _lifted(rewrite, starts, likely=True)
    if core.derived(find_kinks):
        yield _lifted(scaled[0], starts, likely=False)
        yield scaled[0]


def _lifted(rewrite: Rewrite, starts: Sequence[Policy], likely: bool) -> Rewrite:
    """With slacks for the kinks that an optimum is `likely` to rest on, or else for all."""
    model = rewrite.core
    chosen = np.ones(len(model.derived(find_kinks)), dtype=bool)
    if not len(chosen):
        return rewrite
    # The starts reach from off to full, which leaves out the negative half of a signed control.
    lowest = [constant_policy(model, working_range(model)[0])] * bool(any(model.lower < model.off))
    # A lone guess may keep to one side of a kink that the optimum rests on.
    usual = [guess_policy(model, guess) for guess in GUESSES] if len(starts) == 1 else []
    samples = [sampled(model, policy) for policy in (*starts, *lowest, *usual)]
    if likely:
        apart = np.diff(sides_at(model, np.vstack([*samples, *_swung(model, samples[0])])))[:, :, 0]
        chosen = (apart.min(axis=0) <= 0) & (apart.max(axis=0) >= 0)
        chosen &= ~_swamps(model, np.vstack(samples), np.abs(apart).max(axis=0))
        chosen &= ~_pays(model, starts[0]) if chosen.any() else False
    runs = [rough_run(model, policy)[0] for policy in starts]
    cost = min((gross_cost(model, run) for run in runs if isinstance(run, Simulated)), default=0.0)
    penalty = (cost or 1.0) / model.duration * (1.0 if likely else _FIRM)
    return rewrite.then(with_slacks(model, np.flatnonzero(chosen).tolist(), samples, penalty))


def _swung(model: Model, along: Array) -> Iterator[Array]:
    """With one control, or one lagged value of it, at either end. The starts move all alike."""
    read = ca.which_depends(kink_nodes(model.values.function), model.point[: model.nz], 1, False)
    for column, source in enumerate(model.sources.tolist()):
        if source >= model.nx and read[column] and model.free[source - model.nx]:
            for end in working_range(model):
                swung = along.copy()
                swung[:, column] = end[source - model.nx]
                yield swung


def _swamps(model: Model, along: Array, spans: Array) -> Mask:
    """The kinks in the rate of a population that gets faint beside them.

    IPOPT's barrier keeps a slack off zero by a share of its span, which would be a torrent there.
    """
    gains = np.zeros(len(spans))
    for state in np.flatnonzero(model.logarithms).tolist():
        weight = np.tile(np.eye(model.weights.numel())[state], (len(along), 1))
        slopes = np.nan_to_num(model.derived(kink_prices)(along, weight))
        gains = np.maximum(gains, np.abs(slopes).max(axis=0))
    return np.asarray(FAINT * gains * spans * model.duration > 1)


def _pays(model: Model, policy: Policy) -> Mask:
    """The kinks at which a larger maximum mostly lowers the cost, along a policy."""
    path, prices = rough_run(model, policy)[0], no_prices(model)
    rule = outline(model, path)
    along = points(model, path, rule.times)
    cost = gross_cost(model, path) if isinstance(path, Simulated) else 0.0
    sizes = (cost or 1.0) / (np.abs(along[:, : model.nx]).max(axis=0) + 1e-300).clip(1e-100)
    try:
        costates = integrate_costates(model, path, prices, sizes, ROUGH_TOLERANCE)
    except SolverError:
        return np.zeros(len(model.derived(find_kinks)), dtype=bool)
    weight = weights(Extremal(path.states, policy, costates, prices), rule.times)
    prices_along = np.nan_to_num(model.derived(kink_prices)(along, weight))
    return np.asarray(rule.weights @ (prices_along + _MOSTLY * np.abs(prices_along)) < 0)
