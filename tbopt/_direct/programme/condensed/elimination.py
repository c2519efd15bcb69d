"""A chain of intervals, presented as the programme that it replaces.

Its expressions have the usual unknowns and rows, so that whatever is added to a programme or read
from its solution needs no second version. But they ignore the states, and their collocation rows
are empty. IPOPT is given the rest, and those two parts of its result are filled in afterwards.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._direct.programme.condensed.chain import Chain
from tbopt._direct.programme.condensed.interval import Unsolved
from tbopt._direct.programme.nlp import Expressions, IpoptExit, Iterate, Programme, Solve
from tbopt._model.batch import Symbolic

# A large model gets as many iterations and meshes as a small one, however long they take. This is
# the work of a node in a model of about eight states, up to so many free unknowns.
_NODE_WORK, _MANY_UNKNOWNS = 8.0, 300


class _Callback(ca.Callback):  # type: ignore[misc]
    """A dense function of vectors, which is NaN where the states cannot be found."""

    def __init__(
        self,
        compute: Callable[..., Array],
        sizes: Sequence[int],
        shape: tuple[int, int],
        faults: list[BaseException],
    ) -> None:
        super().__init__()
        self._compute, self._sizes, self._shape, self._faults = compute, sizes, shape, faults
        self.construct("condensed", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> Symbolic:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> Symbolic:
        return ca.Sparsity.dense(*self._shape)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Sequence[memoryview], outputs: Sequence[memoryview]) -> int:
        result = np.frombuffer(outputs[0])
        result[:] = np.nan
        try:
            if not self._faults:
                with np.errstate(all="ignore"):
                    result[:] = self._compute(*(np.frombuffer(v).copy() for v in inputs)).ravel("F")
        except Unsolved:
            pass
        except BaseException as fault:  # such as Ctrl-C, which CasADi would swallow
            self._faults.append(fault)
        return 0


class Eliminated:
    def __init__(self, chain: Chain, nodes: int) -> None:
        self._chain, self._faults = chain, list[BaseException]()
        free, outputs = chain.free, chain.outputs
        self.work = _NODE_WORK * nodes * max(free / _MANY_UNKNOWNS, 1)
        self._values = _Callback(chain.values, [free], (outputs, 1), self._faults)
        self._slopes = _Callback(chain.slopes, [free], (free, outputs), self._faults)
        self._hessian = _Callback(chain.hessian, [free, outputs], (free, free), self._faults)

    def expressions(self) -> Expressions:
        split, rows = self._chain.eliminated, self._chain.outputs - 1
        v, y = ca.MX.sym("v", split + self._chain.free), ca.MX.sym("y", split + rows)
        factor, w, gap = ca.MX.sym("sigma"), v[split:, :], ca.MX(split, split)
        values, slopes = self._values(w), self._slopes(w)
        return Expressions(
            v,
            factor,
            y,
            values[0],
            ca.vertcat(ca.MX(split, 1), values[1:, :]),
            ca.vertcat(ca.MX(split, 1), slopes[:, 0]),
            ca.diagcat(gap, slopes[:, 1:].T),
            ca.diagcat(gap, ca.triu(self._hessian(w, ca.vertcat(factor, y[split:, :])))),
            self,
        )

    def reduced(self, whole: Programme) -> Programme:
        e, rest = whole.expressions, slice(self._chain.eliminated, None)
        w, y = (ca.MX.sym("free", len(own[rest])) for own in (whole.lower, whole.floor))
        gap = ca.MX(rest.start, 1)
        v, weights = ca.vertcat(gap, w), (e.cost_weight, ca.vertcat(gap, y))
        expressions = Expressions(
            w,
            e.cost_weight,
            y,
            e.substituted(e.objective, v),
            e.substituted(ca.densify(e.constraints[rest, :]), v),
            e.substituted(e.gradient[rest, :], v),
            e.substituted(e.jacobian[rest, rest], v),
            e.substituted(e.hessian[rest, rest], v, *weights),
        )
        lower, upper, floor, ceiling = (
            own[rest] for own in (whole.lower, whole.upper, whole.floor, whole.ceiling)
        )
        return Programme(expressions, lower, upper, floor, ceiling)

    def solve(
        self, reduced: Solve, start: Iterate, lower: Array | None, dropped: Mask | bool
    ) -> IpoptExit:
        """The multipliers of the collocation rows are those of the plain cost and constraints.

        No `lower` bound reaches the states, which always follow the dynamics.
        """
        chain, split = self._chain, self._chain.eliminated
        chain.restart(start.variables[: split + chain.free])
        v, y, bounds = (
            None if own is None else own[split:]
            for own in (start.variables, start.multipliers, start.bound_multipliers)
        )
        assert v is not None
        box = start.box and (start.box[0][split:], start.box[1][split:])
        ended = reduced(
            Iterate(v, y, bounds, box),
            None,
            dropped if isinstance(dropped, bool) else dropped[split:],
        )
        if self._faults:
            raise self._faults.pop()
        w, gap = ended.variables[: chain.free], np.zeros(split)
        try:
            with np.errstate(all="ignore"):
                states = chain.variables(w)[:split]
                costates = chain.multipliers(
                    w, np.append(1, ended.multipliers[: chain.outputs - 1])
                )
        except Unsolved:
            states, costates = gap, gap
            ended = replace(ended, status="Invalid_Number_Detected")
        return replace(
            ended,
            variables=np.append(states, ended.variables),
            multipliers=np.append(costates, ended.multipliers),
            bound_multipliers=np.append(gap, ended.bound_multipliers),
            constraints=np.append(gap, ended.constraints),
        )
