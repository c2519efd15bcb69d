"""The iterates of earlier starts on one programme. A start that runs into them can stop there.

Starts in one valley meet on the barrier's central path, about halfway through their iterations,
and from there on they would repeat each other. Once a minimum is known, a start that has lost
its way stops too.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.batch import Symbolic

_MULTIPLIERS = ca.nlpsol_out().index("lam_g")
_MET = 0.02  # of its size, in every unknown
_LOST = 1e8  # a multiplier of 100,000 times the objective's size


class Trails(ca.Callback):  # type: ignore[misc]
    """IPOPT's callback after each iteration, for `width` unknowns and `height` rows."""

    def __init__(self, width: int, height: int) -> None:
        super().__init__()
        self.joined, self._height = False, height
        self.optional = False  # whether a minimum is known without the present start
        self._kept: Array = np.empty((0, width))
        self._latest: list[Array] = []
        self.construct("trails", {})

    def finish(self, keep: bool) -> None:
        """End a start. Its trail is worth keeping if it led to a minimum."""
        if keep:
            self._kept = np.vstack([self._kept, *self._latest])
        self.joined, self._latest = False, []

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Symbolic:
        size = {"x": self._kept.shape[1], "lam_g": self._height}.get(ca.nlpsol_out(index))
        return ca.Sparsity.dense(size) if size else ca.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Sequence[memoryview], outputs: Sequence[memoryview]) -> int:
        iterate = np.frombuffer(inputs[0]).copy()
        self._latest.append(iterate)
        self.joined = bool((np.abs(self._kept - iterate) < _MET).all(axis=1).any())
        multipliers = np.frombuffer(inputs[_MULTIPLIERS] or b"")
        lost = self.optional and np.abs(multipliers).max(initial=0.0) > _LOST
        np.frombuffer(outputs[0])[0] = self.joined or lost
        return 0
