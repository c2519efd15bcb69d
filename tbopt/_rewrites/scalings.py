"""Whether a problem is first tried in logarithms, judged from rough runs under the starts."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._integration.rough import sampled
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._rewrites.logarithms import in_logarithms, ranges
from tbopt._rewrites.rewrite import Rewrite
from tbopt._trajectories.policy import Policy

# A value this far below a state's largest is lost in the tolerance on that state, yet matters if
# the state grows from it, or if a target lies there.
FAINT = 1e-5


def scalings(core: Model, starts: Sequence[Policy]) -> list[Rewrite]:
    """With the states as they are and, if some range widely, with their logarithms."""
    samples = [sampled(core, policy) for policy in starts]
    found, plain = ranges(core, samples), Rewrite(core)
    if not found.wide.any():
        return [plain]
    aims_low = _aims_low(core, samples, found.wide) or _caps_low(core, samples, found.wide)
    ends_low = _ends_low(core, samples, found.wide)
    logarithms = in_logarithms(core, found.wide, found.troughs * (not (aims_low or ends_low)))
    # A lagged state's logarithm needs a finer mesh, so it waits until the states have failed.
    needed = aims_low or (ends_low and not core.state_delays) or (found.rises * FAINT > 1).any()
    return [logarithms, plain] if needed else [plain, logarithms]


def _terminal_slopes(model: Model) -> Pointwise:
    return Pointwise([model.point], ca.jacobian(model.terminal, model.point[: model.nx]).T)


def _reach(model: Model, slopes: Array, wide: Mask) -> Array:
    """What the `wide` states contribute at their initial values, by row of (..., states) slopes."""
    return np.asarray(np.abs(np.nan_to_num(slopes) * wide) @ np.abs(model.initial))


def _aims_low(model: Model, samples: Sequence[Array], wide: Mask) -> bool:
    """Whether a final constraint's limit is faint beside the values that its states start from.

    So is what a terminal cost aims at, if it falls without end as they vanish.
    """
    at_zero = samples[0][-1:].copy()
    at_zero[:, : model.nx] *= ~wide
    cost, *totals = model.terminal_values(at_zero)[0]
    if cost == -np.inf or not totals:
        return bool(cost == -np.inf)
    slopes = model.derived(_terminal_slopes)(samples[0][:1]).reshape(-1, model.nx)[1:]
    limits = np.abs(totals)
    return bool(((limits < FAINT * _reach(model, slopes, wide)) | ~np.isfinite(limits)).any())


def _path_slopes(model: Model) -> Pointwise:
    return Pointwise([model.point], model.stacked_z[model.path_rows, : model.nx].T)


def _caps_low(model: Model, samples: Sequence[Array], wide: Mask) -> bool:
    """The same for a path constraint, at any time, or one on a logarithm. A limit of 0 is not."""
    if not model.paths:
        return False
    along, at_zero = samples[0], samples[0].copy()
    at_zero[:, : model.nx] *= ~wide
    limits = model.values(at_zero)[:, model.path_rows]
    slopes = model.derived(_path_slopes)(along).reshape(len(along), -1, model.nx)
    faint = (limits != 0) & (np.abs(limits) < FAINT * _reach(model, slopes, wide))
    return bool((faint | (limits == -np.inf)).any())


def _ends_low(model: Model, samples: Sequence[Array], wide: Mask) -> bool:
    """The same for a cost that is only terminal, and that some start makes faint."""
    if not model.stacked[model.nx].is_zero():
        return False
    slopes = model.derived(_terminal_slopes)(samples[0][:1]).reshape(-1, model.nx)[0]
    costs = model.terminal_values(np.array([run[-1] for run in samples]))[:, 0]
    return bool((np.abs(costs) < FAINT * _reach(model, slopes, wide)).any())
