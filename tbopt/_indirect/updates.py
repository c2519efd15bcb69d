"""How a sweep moves from the control u to the next, given the minimiser u* of the Hamiltonian.

    undamped         u*
    convex           (u + u*)/2
    time-weighted    (1 - t/T) u₀ + (t/T) u*, u₀ being the first guess. Its fixed point is
                     in general not the optimum.
    anderson         the combination of recent iterates whose residual u* - u is least. If that
                     raises the cost or the bounds leave nothing of it, a halved step towards u*
                     is taken instead.

Controls are (samples, controls).
"""

from collections.abc import Callable, Iterator

import numpy as np

from tbopt._common.arrays import Array

UPDATES = ("anderson", "undamped", "convex", "time-weighted")
_MEMORY = 6
_HEADWAY = 1e-6  # of a plain step towards u*: a mix that makes less would pass for having settled

Update = Callable[[Array, Array], Iterator[Array]]  # proposals, each tried if the last is refused


def make_update(
    name: str, first: Array, progress: Array, metric: Array, bounds: tuple[Array, Array]
) -> Update:
    """`progress` is t/T at the samples; `metric` weighs them into an L2 norm without units."""
    if name == "anderson":
        return _Anderson(metric, bounds)
    share = progress[:, None] if name == "time-weighted" else 0.5 if name == "convex" else 1.0

    def blend(controls: Array, target: Array) -> Iterator[Array]:
        yield share * target + (1 - share) * (first if name == "time-weighted" else controls)

    return blend


class _Anderson:
    def __init__(self, metric: Array, bounds: tuple[Array, Array]) -> None:
        self.metric, self.bounds, self.damping = metric, bounds, 1.0
        self.past: list[tuple[Array, Array]] = []

    def __call__(self, controls: Array, target: Array) -> Iterator[Array]:
        residual = target - controls
        self.past = [*self.past[-_MEMORY:], (controls, residual)]
        if len(self.past) > 1:
            steps, changes = (np.diff(part, axis=0) for part in zip(*self.past, strict=True))
            matrix = (changes * self.metric).reshape(len(changes), -1).T
            mix = np.linalg.lstsq(matrix, (residual * self.metric).ravel(), rcond=1e-10)[0]
            correction = np.tensordot(mix, steps + self.damping * changes, 1)
            mixed = np.clip(controls + self.damping * residual - correction, *self.bounds)
            made, whole = (np.linalg.norm(m * self.metric) for m in (mixed - controls, residual))
            if made > _HEADWAY * self.damping * whole:
                yield mixed
            self.past = self.past[-1:]
        self.damping = min(1.0, 2 * self.damping)
        while self.damping > 1e-9:
            yield controls + self.damping * residual
            self.damping /= 2
