"""The variations that are tried: one control on one block, or the time of one switch.

A block is left out if a multiplier holds it on its bound or its kink. One that rests on a bound
at no price is kept, and may move only inward. Vectors have the blocks first, then any shapes
within them, then the switches.
"""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._certificate.second_order.activity import NEGLIGIBLE, slopes
from tbopt._certificate.second_order.grid import BRIEF, Grid
from tbopt._certificate.second_order.hessian import (
    finite,
)
from tbopt._certificate.second_order.switches import Switch
from tbopt._common.arrays import Array, Indices, Mask, runs, summed
from tbopt._hamiltonian.sizes import Sizes
from tbopt._integration.backward import atom_gradients
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import resolution
from tbopt._trajectories.trajectory import Extremal

# A switch that a method drew as a ramp of width w has mean |σ| = σ' w/4. So this many times
# ∫ |σ| δu²/size is the Δ' ξ² that it would have as a jump. On a truly free arc σ = 0.
_RAMP = 4
# Leaving a bound costs |σ δu|. For moves up to 1% of the control's size that is at least half
# this many times |σ| δu²/size, so even a negligible price counts against a weak saddle.
_LEAVING = 200


@dataclass(frozen=True, eq=False)
class Basis:
    """A block's variation is the size of its control, and a switch's is a delay of `shift`."""

    owner: Indices  # (steps, controls): the block that moves it, or -1
    profiles: Array  # (steps, controls, variations): δu, in units of the controls' sizes
    switches: list[Switch]
    shift: float
    outward: Array  # +1 on an upper bound, -1 on a lower one, else 0
    terms: Array  # the size of the terms of the Lagrangian's slope
    ramp: Array  # curvature that stands for a slope which is not quite zero
    whole: Mask  # nothing finer exists: a switch, or one period of a stepped control

    @property
    def size(self) -> int:
        return int(self.profiles.shape[2])

    @property
    def numbered_switches(self) -> list[tuple[int, Switch]]:
        return list(enumerate(self.switches, self.size - len(self.switches)))

    def with_profiles(self, profiles: Array, blocks: list[int]) -> "Basis":
        """More variations, each within one of the `blocks`."""
        first = self.size - len(self.switches)
        like = np.array([*range(first), *blocks, *range(first, self.size)])
        return replace(
            self,
            profiles=np.dstack([self.profiles[..., :first], profiles, self.profiles[..., first:]]),
            outward=self.outward[like],
            terms=self.terms[like],
            ramp=self.ramp[like],
            whole=self.whole[like],
        )


def make_basis(
    model: Model, extremal: Extremal, sizes: Sizes, grid: Grid, switches: list[Switch]
) -> Basis:
    slope = slopes(model, extremal, sizes, grid.times[:, 1:].ravel())
    above, below, terms, loose = (
        np.einsum("sn,snc->sc", grid.weights[:, 1:], values.reshape(-1, 2, model.nu))
        * sizes.controls
        for values in (slope.above, slope.below, slope.terms, np.abs(slope.above + slope.below) / 2)
    )
    pushes = _atom_pushes(model, extremal, grid) * sizes.controls
    owner, parts, count = np.full(above.shape, -1), [], 0
    for j in np.flatnonzero(model.free).tolist():
        block = grid.block_of_step(j)
        up, down = (summed(block, side[:, j] + pushes[:, j]) for side in (above, below))
        lower, upper = (summed(block, 1.0 * on[:, j]) > 0 for on in (grid.lower, grid.upper))
        scale, lengths = summed(block, terms[:, j]), summed(block, grid.lengths)
        held = (upper | (up > NEGLIGIBLE * scale)) & (lower | (down < -NEGLIGIBLE * scale))
        whole = np.round(lengths / (model.spec.controls[j].step or np.nan)) <= 1
        held |= _tails(held, (lower | upper) & ~whole, lengths / model.duration)
        kept = ~held & (lengths > 0)
        owner[:, j] = np.where(kept, count + np.cumsum(kept) - 1, -1)[block]
        count += int(kept.sum())
        ramp = np.where(lower | upper, _LEAVING, _RAMP) * summed(block, loose[:, j])
        ramp *= not model.stepped[j]
        parts.append(np.array([1.0 * upper - lower, scale, ramp, whole])[:, kept])
    shift = model.duration / (len(grid.blocks) - 1)
    parts += [np.array([[0], [switch.terms * shift], [0], [1]]) for switch in switches]
    outward, scale, ramp, whole = np.hstack(parts)
    profiles = 1.0 * (owner[..., None] == np.arange(len(outward)))
    return Basis(owner, profiles, switches, shift, outward, scale, ramp, whole > 0)


def _tails(held: Mask, resting: Mask, shares: Array) -> Mask:
    """The brief ends of priced arcs, where the price fades only because a junction is near."""
    tails = resting & ~held
    for first, last in runs(tails):
        beside = held[max(first - 1, 0) : last + 1].any()
        tails[first:last] &= beside and shares[first:last].sum() < BRIEF
    return tails


def _atom_pushes(model: Model, extremal: Extremal, grid: Grid) -> Array:
    """What the atoms of mixed constraints add to the slope of stepped controls, by step."""
    pushes, prices = np.zeros((len(grid.lengths), model.nu)), extremal.prices
    if model.stepped.any() and len(prices.atom_times):
        steps = grid.edges[1:-1].searchsorted(prices.atom_times - resolution(model))
        gradients = finite(atom_gradients(model, extremal, prices))[:, model.control_columns]
        np.add.at(pushes, steps, gradients * model.stepped)
    return pushes
