"""Formulas that are singular with the controls off, which may be why a solve fell short."""

from collections.abc import Iterator

import numpy as np

from tbopt._hamiltonian.poles import guess_policy
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import held_at_start, points


def singularities(model: Model) -> Iterator[str]:
    """Warnings, each with its remedy."""
    path = held_at_start(model, guess_policy(model, "off"))
    point = points(model, path, np.array([model.start]))
    values = model.values(point)[0]
    limits = zip(model.paths, values[model.path_rows], strict=True)
    for name in dict.fromkeys(limit.name for limit, value in limits if not np.isfinite(value)):
        yield (
            f"The constraint '{name}' has no value at the start with the controls off. If it "
            "divides by something that can be 0, multiply it out."
        )
    slopes = model.gradient(point, np.ones((1, len(values))))[0, model.control_columns]
    steep = ~np.isfinite(slopes) & model.free & np.isfinite(values).all()
    for j in np.flatnonzero(steep).tolist():
        yield (
            f"The slope in {model.spec.controls[j].name} is infinite when it is off, as under a "
            "root. Let that root be the control, and write a power of it for the effort."
        )
