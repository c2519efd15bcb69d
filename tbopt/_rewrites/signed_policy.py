"""A policy of the problem as typed, in the controls of `with_signed_parts`."""

import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.policy import Policy


def parted(model: Model, split: Model, policy: Policy) -> Policy:
    """Clipping at the parts' lower bound, 0, makes u⁺ of u and u⁻ of -u."""
    if split is model:
        return policy
    pairs = zip(model.spec.controls, split.spec.controls, strict=False)
    signed = [j for j, (own, part) in enumerate(pairs) if own.name != part.name]

    def parts(times: Array) -> Array:
        values = policy(times)
        return np.hstack([values, -values[:, signed]])

    return Policy(fitted(parts, policy.knots, policy.curve.degree), split.lower, split.upper)
