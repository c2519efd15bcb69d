"""Pins for the last node, where they are known before anything is solved.

With no terminal cost, a control whose own cost is flat at a bound ends exactly on it. That bound
is degenerate, as at a corner: IPOPT would spend its last iterations halving the distance to it.
"""

from dataclasses import replace

import numpy as np

from tbopt._direct.arcs.corner_nodes import corner_pins
from tbopt._direct.arcs.reading import has_junctions
from tbopt._direct.loop.starts import Guess
from tbopt._direct.programme.mesh import Mesh
from tbopt._hamiltonian.minimiser import context_at, control_hamiltonian
from tbopt._integration.backward import final_costate
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import constant
from tbopt._trajectories.policy import constant_policy
from tbopt._trajectories.trajectory import Arc, Extremal, no_prices


def with_final_pins(model: Model, mesh: Mesh, guess: Guess) -> Mesh:
    hamiltonian = control_hamiltonian(model)
    if has_junctions(model) or not hamiltonian.separable or model.control_delays:
        return mesh
    # A slope that vanishes at these prices does so at any.
    prices = replace(no_prices(model), totals=np.sqrt(2 + np.arange(len(model.totals))))
    costates = constant(model.start, model.end, final_costate(model, guess.path, prices))
    rest = np.where(np.isfinite(model.lower), model.lower, model.off)
    ending = Extremal(guess.path.states, constant_policy(model, rest), costates, prices)
    _, slopes, bends = hamiltonian.derivatives(
        rest[None], context_at(model, ending, np.array([model.end]))
    )
    flat = (slopes[0] == 0) & (bends[0] > 0) & (rest == model.lower) & model.free & ~model.stepped
    arcs = {j: [Arc("interior", model.start, model.end)] for j in np.flatnonzero(flat).tolist()}
    return replace(mesh, pins=tuple(corner_pins(model, ending, arcs, guess.sizes.controls)))
