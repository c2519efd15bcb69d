"""Look for flat directions, by solving again with a cost that is tilted very slightly:

    J + ε · stake · ∫ Σⱼ (wⱼ(t) δⱼ + δⱼ²/2) dt/T,        δ = (u - u*)/size.

The tilt pushes a control far among the values that cost the same, and the opposite tilt the other
way. It moves a control that the cost determines by only about ε. The waves wⱼ are slow, and differ
between controls, so that no plausible flat direction is at right angles to them. The square keeps
Newton's steps along such a direction finite.
"""

from dataclasses import replace

import numpy as np

from tbopt._common.arrays import summed
from tbopt._common.watch import allowing
from tbopt._direct.arcs.controls import plain_policy
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.nodal import warm_iterate
from tbopt._direct.programme.transcription import tilted, transcribe
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy

_TILT = 1e-6  # ε, the minimum condition's threshold
_ACCURACY, _BARRIER = 1e-10, 1e-7  # the barrier must end well below the tilt
# A curved valley is followed in short steps, so a small programme gets as many as this work buys.
_ITERATIONS, _WORK = (40, 400), 5e4
_MOST_WORK = 5e5  # of a large one: its first steps along a flat direction already show
_PACE, _PHASE = 5.0, 1.3  # of the waves, in radians over the horizon and from control to control


def tilted_policy(model: Model, reading: MeshSolution, sign: float) -> Policy | None:
    """None if the Hamiltonian determines each control: by its curvature, or by its slope's sign."""
    hamiltonian = control_hamiltonian(model)
    loose = (hamiltonian.linear | model.stepped | hamiltonian.coupled) & ~model.slacks
    kinds = [[arc.kind for arc in reading.arcs[j]] for j in np.flatnonzero(loose)]
    if all(own in (["lower"], ["upper"]) for own in kinds):
        return None
    tied = (model.stepped | hamiltonian.coupled) & ~model.slacks
    if reading.switching.bang_bang and not tied.any():
        return None
    mesh = replace(reading.nodal.mesh, impulses=())
    nlp, elapsed = transcribe(model, mesh, reading.residuals.sizes), mesh.times - model.start
    start = warm_iterate(nlp, reading.extremal, False)
    slopes, bends = np.zeros((2, len(start.variables)))
    for j in np.flatnonzero(model.free & ~model.slacks).tolist():
        wave = np.cos((j + 1) * (_PACE * elapsed / model.duration + _PHASE))
        columns, forces = nlp.layout.controls[j].columns, _TILT * mesh.weights / model.duration
        slopes += summed(columns, sign * wave * forces, len(slopes))
        bends += summed(columns, forces, len(slopes))
    programme = tilted(nlp.programme, slopes - bends * start.variables, bends)
    # A line search would refuse every step along a flat valley that curves.
    iterations = int(np.clip(_WORK / len(slopes), *_ITERATIONS))
    with allowing(None, _MOST_WORK):
        ended = Ipopt(programme, _ACCURACY, iterations, _BARRIER, full_steps=True).solve(start)
    return plain_policy(nlp, ended.variables) if ended.usable else None
