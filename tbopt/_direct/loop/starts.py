"""First guesses, each a simulation under a simple policy."""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Mask
from tbopt._common.errors import SolverError
from tbopt._hamiltonian.barriers import GUESSES, guess_policy
from tbopt._hamiltonian.sizes import Sizes, measure
from tbopt._integration.forward import simulate
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss, merged
from tbopt._trajectories.piecewise import constant, from_rows
from tbopt._trajectories.policy import Policy, working_range
from tbopt._trajectories.trajectory import Trajectory, final_point, points

_GUESS_TOLERANCE = 1e-3
_GUESS_STEPS = 5000


@dataclass(frozen=True, eq=False)
class Guess:
    path: Trajectory
    sizes: Sizes
    populations: Mask  # the states that stay non-negative along it
    failure: SolverError | None  # of its simulation, in which case the states are held constant


def start_policies(model: Model, count: int) -> list[Policy]:
    """Middle, full and off; then seeded random policies, linear between a few points."""
    named = [guess_policy(model, guess) for guess in GUESSES[:count]]
    policies = list({policy.curve.coefficients.tobytes(): policy for policy in named}.values())
    lower, upper = working_range(model)
    generator, times = np.random.default_rng(0), np.linspace(model.start, model.end, 6)
    for _ in range(count - len(GUESSES) if model.free.any() else 0):
        values = lower + generator.uniform(0.02, 0.98, (len(times), model.nu)) * (upper - lower)
        policies.append(Policy(from_rows(times, values), model.lower, model.upper))
    return policies


def simulated_guess(model: Model, policy: Policy) -> Guess:
    failure = None
    try:
        path: Trajectory = simulate(model, policy, _GUESS_TOLERANCE, budget=_GUESS_STEPS)
    except SolverError as error:
        path, failure = Trajectory(constant(model.start, model.end, model.initial), policy), error
    steps = path.states.breaks
    rule = gauss(
        merged(model, steps[:: 1 + len(steps) // 30], np.linspace(model.start, model.end, 9)), 2
    )
    along, final = points(model, path, rule.times), final_point(model, path)
    running, terminal = model.values(along)[:, model.nx], model.terminal_values(final)[0, 0]
    cost = np.nan_to_num(np.abs(np.append(running * rule.weights, terminal)), posinf=0).sum()
    sizes = measure(model, along, final, float(cost))
    populations = along[:, : model.nx].min(axis=0) >= -_GUESS_TOLERANCE * sizes.states
    return Guess(path, sizes, populations, failure)
