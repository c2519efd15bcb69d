"""Limits g on the controls alone that share controls, so that none can be treated by itself.

As in the simplex method, take k of them with G = ∂g/∂u in some of their controls.

    A basis has k controls. Its multipliers y = -G⁻ᵀ s cancel their slopes s of K.
    A circuit has k + 1. Its direction d, with G d = 0, keeps the limits filled.

The best multipliers are those of some basis, and each edge from a vertex is some circuit.
`pushes` are all of ∂g/∂u, (times, paths, controls), and 0 where a limit has slack.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model

_MOST = 300  # bases or circuits, the smallest first: all those of four limits on six controls
_SINGULAR = 1e-10  # a determinant, over the product of its rows' lengths


@dataclass(frozen=True, eq=False)
class Block:
    """The rows and columns of G."""

    limits: Indices
    controls: Indices

    def inverse(self, pushes: Array) -> Array:
        """G⁻¹ of a basis, or NaN."""
        block = pushes[:, self.limits[:, None], self.controls]
        regular = _determinant(block) != 0
        inverse = np.full_like(block, np.nan)
        inverse[regular] = np.linalg.inv(block[regular])
        return inverse

    def direction(self, pushes: Array) -> Array:
        """d of a circuit, or 0, (times, its controls). Cofactors keep it smooth in time."""
        block, columns = pushes[:, self.limits[:, None], self.controls], range(len(self.controls))
        return np.column_stack([(-1) ** j * _determinant(np.delete(block, j, 2)) for j in columns])


@dataclass(frozen=True, eq=False)
class Overlaps:
    limits: Indices
    controls: Indices
    bases: list[Block]  # of two limits or more
    circuits: list[Block]


def own_limits(model: Model) -> Indices:
    """The user's limits on the controls alone."""
    involved = involvement(model)
    return np.flatnonzero(involved.controls_only & involved.mixed & ~involved.kinks)


def overlaps(model: Model) -> Overlaps:
    return model.derived(_overlaps)


def _overlaps(model: Model) -> Overlaps:
    own, movers = own_limits(model), involvement(model).movers
    limits = own[movers[own] @ (movers[own].sum(axis=0) > 1)]
    controls = np.flatnonzero(movers[limits].any(axis=0))
    bases = (block for block in _blocks(model, limits, 0) if len(block.limits) > 1)
    alone = (Block(limits[:0], control) for control in controls[:, None])
    circuits = chain(alone, _blocks(model, limits, 1))
    return Overlaps(limits, controls, list(islice(bases, _MOST)), list(islice(circuits, _MOST)))


def _blocks(model: Model, limits: Indices, spare: int) -> Iterator[Block]:
    """Each connected set of limits, with `spare` more of their controls than there are limits."""
    movers = involvement(model).movers
    groups: set[tuple[int, ...]] = {(k,) for k in limits.tolist()}
    while groups:
        larger = set[tuple[int, ...]]()
        for group in sorted(groups):
            moved = movers[list(group)].any(axis=0)
            for controls in combinations(np.flatnonzero(moved), len(group) + spare):
                yield Block(np.array(group), np.array(controls))
            if len(group) <= moved.sum():
                linked = set(limits[movers[limits] @ moved].tolist()).difference(group)
                larger |= {tuple(sorted((*group, k))) for k in linked}
        groups = larger


def _determinant(blocks: Array) -> Array:
    """0 where only rounding would leave one."""
    value, volume = np.linalg.det(blocks), np.linalg.norm(blocks, axis=2).prod(axis=1)
    return np.where(np.abs(value) > _SINGULAR * volume, value, 0.0)
