"""A good policy with room to spare: the optimum on a coarse mesh under g ≤ -margin.

It is for a solve that has fallen short. Where the dynamics are far from linear, an unfinished
policy can be mended only by mixing it with an admissible one that is already near it.
"""

from dataclasses import replace

import numpy as np

from tbopt._direct.arcs.controls import plain_policy
from tbopt._direct.loop.coarse_mesh import coarse_mesh
from tbopt._direct.loop.starts import simulated_guess
from tbopt._direct.programme.elastic import ROOM, row_owners
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.nodal import first_iterate
from tbopt._direct.programme.transcription import transcribe
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy

_FINENESS = 4  # of the mesh, whose error must be less than the margin
_ACCURACY, _ITERATIONS = 1e-6, 150  # the margin costs far more than this accuracy


def cautious_policy(model: Model, near: Policy) -> Policy:
    """A constraint on the controls alone needs no margin.

    The solve need not converge, since only a simulation can say if the policy is admissible.
    """
    guess = simulated_guess(model, near)
    nlp = transcribe(model, coarse_mesh(model, [guess], _FINENESS), guess.sizes)
    limits = (*model.paths, *model.totals)
    exact = np.array([limit.equality for limit in limits])
    exact[: len(model.paths)] |= involvement(model).controls_only
    owners = row_owners(nlp)
    margins = np.where((owners < 0) | exact[owners], 0.0, ROOM)
    programme = replace(nlp.programme, ceiling=nlp.programme.ceiling - margins)
    ended = Ipopt(programme, _ACCURACY, _ITERATIONS).solve(first_iterate(nlp, guess.path))
    return plain_policy(nlp, ended.variables)
