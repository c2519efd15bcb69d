"""First guesses, each a simulation under a simple policy, and the coarse mesh they suggest."""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import SolverError
from tbopt._direct.programme.mesh import Mesh, top_degree
from tbopt._hamiltonian.barriers import GUESSES, guess_policy
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._hamiltonian.sizes import Sizes, measure
from tbopt._integration.forward import simulate
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import filled, fixed_knots, gauss, merged, shifted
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


def coarse_mesh(model: Model, guesses: list[Guess], fineness: int) -> Mesh:
    """A few intervals, with points on known breakpoints and more where the guesses move fast."""
    stepwise = control_hamiltonian(model).linear.any()
    knots = model.derived(fixed_knots)
    for delay in model.delays:
        if delay > model.duration / 12:
            multiples = delay * np.arange(1, 4)
            knots = merged(model, knots, model.start + multiples, shifted([model.end], -multiples))
    breaks = filled(model, knots, (32 if stepwise else 8) * fineness)
    degree = 3 if stepwise else 5 if len(breaks) <= 10 * fineness else 4
    degree = min(degree, top_degree(model.nx) - 2)
    for _ in range(12):
        mesh = Mesh(breaks, np.full(len(breaks) - 1, degree))
        rough = np.max([_misfit(model, mesh, guess) for guess in guesses], axis=0) > 0.02 / fineness
        if not rough.any() or len(breaks) > 200 * fineness:
            break
        breaks = merged(model, breaks, mesh.middles[rough])
    return mesh


def _misfit(model: Model, mesh: Mesh, guess: Guess) -> Array:
    """How badly each interval's polynomial would represent a guess."""
    states = guess.path.states
    rule = gauss(mesh.breaks, 4)
    errors = mesh.state_curve(model.initial, states(mesh.times))(rule.times) - states(rule.times)
    misfit: Array = rule.by_segment(np.abs(errors) / guess.sizes.states).max(axis=(1, 2))
    return misfit
