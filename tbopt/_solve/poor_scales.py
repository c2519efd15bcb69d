"""Numbers in a problem that are out of all proportion, which may be why a solve fell short."""

from collections.abc import Iterator

import numpy as np

from tbopt._hamiltonian.cost_size import effect_on_cost
from tbopt._integration.rough import outline
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Trajectory, final_point, points

_SPECK = 1e-4  # of a range. Errors relative to the whole of it then hide such values
_VAST = 1e4  # nobody writes a smaller bound for none, and an idle control has some residue
_STEEP = 10.0  # times the cost, for a nudge of 0.1%. From there on its eighth digit is in doubt


def poor_scales(model: Model, path: Trajectory, cost: float) -> Iterator[str]:
    """Warnings, each with its remedy."""
    along = np.vstack([points(model, path, outline(model, path).times), final_point(model, path)])
    values = np.abs(along[:, : model.nz])
    controls = zip(model.spec.controls, values.max(axis=0)[model.control_columns], strict=True)
    used = [(c.name, size, c.upper - c.lower) for c, size in controls]
    used += [(d.name, abs(d.value), d.upper - d.lower) for d in model.spec.decisions]
    for name, size, span in used:
        if _VAST <= span < np.inf and 0 < size < _SPECK * span:
            yield (
                f"{name} stays within {size:.2g} of 0, a speck of its range. If a bound "
                "stands for none, bring it nearer or write inf."
            )
    effect = effect_on_cost(model, along, values * (model.sources < model.nx))
    if effect > _STEEP * abs(cost):
        yield (
            f"A change of 0.1% in the states moves the cost by {effect:.2g}, far more than its "
            "value. If a heavy penalty stands for a constraint, write that constraint."
        )
