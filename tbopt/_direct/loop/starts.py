"""First guesses, each a simulation under a simple policy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Mask
from tbopt._common.errors import SolverError
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.poles import GUESSES, LOWEST, guess_policy
from tbopt._hamiltonian.sizes import Sizes, measure
from tbopt._hamiltonian.stakes import judging_size
from tbopt._integration.forward import Simulated
from tbopt._integration.rough import ROUGH_TOLERANCE, gross_cost, outline, rough_run
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import from_rows
from tbopt._trajectories.policy import Policy, working_range
from tbopt._trajectories.trajectory import Trajectory, final_point, points

_RANDOM_POINTS = 6  # of a random policy: enough for two pulses
_INSET = 0.02  # of the range, which keeps it off a bound with an infinite cost
_REACHES = (1.0, 10.0, 3.0, 30.0)  # in turn, of a control that has no bound to tell its size
_UNSEEN = 100.0  # constant policies may show only this small a part of the stake


@dataclass(frozen=True, eq=False)
class Guess:
    path: Trajectory
    sizes: Sizes
    populations: Mask  # the states that stay non-negative along it
    failure: SolverError | None  # of its simulation, in which case the states are held constant


def start_policies(model: Model, count: int) -> list[Policy]:
    """Middle, full and off; then seeded random policies, linear between a few points.

    Where off is the middle, the lower bounds take its place.
    """
    names = (*GUESSES, LOWEST) if np.isfinite(model.lower).all() else GUESSES
    named = [guess_policy(model, guess) for guess in names]
    policies = list({policy.curve.coefficients.tobytes(): policy for policy in named}.values())
    policies = policies[: min(count, len(GUESSES))]
    generator, times = np.random.default_rng(0), np.linspace(model.start, model.end, _RANDOM_POINTS)
    for k in range(count - len(GUESSES) if model.free.any() else 0):
        lower, upper = working_range(model, _REACHES[k % len(_REACHES)])
        values = lower + generator.uniform(_INSET, 1 - _INSET, (len(times), model.nu)) * (
            upper - lower
        )
        policies.append(Policy(from_rows(times, values), model.lower, model.upper))
    return policies


def simulated_guesses(model: Model, policies: Sequence[Policy]) -> list[Guess]:
    """Those that could be simulated, if any could. Their costs show what is at stake."""
    guesses = [simulated_guess(model, policy) for policy in policies]
    guesses = [guess for guess in guesses if not guess.failure] or guesses
    costs = [guess.path.totals[0] for guess in guesses if isinstance(guess.path, Simulated)]
    guesses = [_sized_by_gain(guess, -min(costs, default=0.0)) for guess in guesses]
    # A constraint can leave the cost itself nearly the same under every start.
    spread = float(np.ptp(costs)) if costs and not model.paths and not model.totals else 0.0
    return [
        replace(g, sizes=replace(g.sizes, stake=judging_size(g.sizes.cost, _UNSEEN * spread)))
        for g in guesses
    ]


def _sized_by_gain(guess: Guess, gain: float) -> Guess:
    """Doing nothing may be worth exactly 0, which is no measure of what other starts `gain`."""
    idle = isinstance(guess.path, Simulated) and guess.path.totals[0] == 0
    return replace(guess, sizes=replace(guess.sizes, cost=gain)) if idle and gain > 0 else guess


def simulated_guess(model: Model, policy: Policy) -> Guess:
    return guess_along(model, *rough_run(model, policy))


def guess_along(model: Model, path: Trajectory, failure: SolverError | None = None) -> Guess:
    rule = outline(model, path)
    along, final = points(model, path, rule.times), final_point(model, path)
    sizes = measure(model, along, final, gross_cost(model, path))
    populations = along[:, : model.nx].min(axis=0) >= -ROUGH_TOLERANCE * sizes.states
    # A logarithm may pass 0 by its floor. After a collapse that is harmless, but it evades a cap.
    capped = involvement(model).states.any(axis=0)
    return Guess(path, sizes, np.where(model.logarithms, capped, populations), failure)
