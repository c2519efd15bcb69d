"""An upper bound on the optimal cost, from a solver that shares no code with tbopt.

Shooting only proposes a policy. Its cost and its violations come from an accurate simulation of
the true equations, between the nodes too. A constraint that it breaks is tightened and the
problem solved again. What little violation remains is charged at more than its multipliers' price.
"""

import hashlib
import json
import time
from bisect import bisect_right
from dataclasses import asdict, dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks.common import RESULTS
from benchmarks.policies.equations import Equations
from benchmarks.policies.shooting import Shooting
from benchmarks.policies.simulation import Policy, Simulation

CACHE = RESULTS / "referee"
SOURCES = ("equations", "simulation", "step", "shooting", "referee")
STEPS = (200, 1200)  # fewest and most: accuracy against time
STEPS_PER_ADAPTIVE_STEP = 3  # RK4 against DOP853 on the witness, which senses seasons and stiffness
LONGEST_STEP = 0.15  # years: RK4 is then stable at the rates of TB models
ROUNDINGS = (3e-2, 6e-3, 1e-3)  # of kinks, in turn: IPOPT needs a good start for a sharp one
# On a singular arc a zigzag is nearly free, and IPOPT may wander among zigzags. These prices on
# them are then tried in turn. They only shape the policy: its cost is simulated without them.
SMOOTHINGS = (1e-5, 1e-4, 1e-3)
ATTEMPTS = 3
TINY = 1e-5  # relative violations up to this are within the reach of first-order prices
ROUND_OFF = 1e-12  # and up to this they need no price
SURCHARGE = 2  # on the prices, which are only estimates


@dataclass(frozen=True)
class Verdict:
    cost: float | None  # of the best admissible policy found, violations charged
    violation: float | None = None
    prices: tuple[float, ...] = ()  # by constraint, relative to the cost
    converged: bool = False  # if not, the cost is still an upper bound, but a poor one
    seconds: float = 0.0  # of processor time


def referee(problem, witness):
    began, equations = time.process_time(), Equations(problem)
    run = Simulation(equations, Policy.constant(witness[u] for u in equations.controls), 1e-6)
    steps = (
        STEPS_PER_ADAPTIVE_STEP * len(run.ends),
        (equations.end - equations.start) / LONGEST_STEP,
    )
    shooting = Shooting(run, np.clip(max(steps), *STEPS))
    guess, margins = shooting.guess, np.zeros(len(equations.constraints))
    for rounding in ROUNDINGS[:-1] if equations.kinked else ():
        guess = shooting.solve(guess, rounding, margins).unknowns
    for _ in range(ATTEMPTS):
        shot = _settled(shooting, guess, margins)
        run = Simulation(equations, _piecewise_constant(shooting.grid, shot.controls))
        violations = np.maximum(run.excesses(), 0)
        worst = float(violations.max(initial=0))
        if worst <= (TINY if shot.converged else ROUND_OFF):
            cost = run.cost + SURCHARGE * float(shot.prices @ violations) * shot.converged
            prices = tuple((shot.prices / abs(cost)).tolist())
            return Verdict(cost, worst, prices, shot.converged, time.process_time() - began)
        guess, margins = shot.unknowns, margins + 1.1 * violations
    return Verdict(None, worst, seconds=time.process_time() - began)


def cached_referee(problem, witness):
    """The key covers the referee's own code, so that no verdict outlives it."""
    code = [(Path(__file__).parent / f"{name}.py").read_text() for name in SOURCES]
    key = hashlib.sha256(json.dumps([problem, witness, code]).encode()).hexdigest()
    path = CACHE / f"{key[:24]}.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{time.time_ns()}")  # a killed run must leave no half a file
        draft.write_text(json.dumps(asdict(referee(problem, witness))))
        draft.replace(path)
    saved = json.loads(path.read_text())
    return Verdict(**saved | {"prices": tuple(saved["prices"])})


def _settled(shooting, guess, margins):
    """The least smoothed shot that converges, or else the plain one."""
    plain = shooting.solve(guess, ROUNDINGS[-1], margins)
    smoothed = (shooting.solve(plain.unknowns, ROUNDINGS[-1], margins, s) for s in SMOOTHINGS)
    return next((shot for shot in chain([plain], smoothed) if shot.converged), plain)


def _piecewise_constant(grid, controls):
    changes = np.flatnonzero(np.diff(controls, axis=0).any(axis=1)) + 1
    breaks, values = grid[changes].tolist(), controls[[0, *changes]].tolist()
    return Policy(lambda t: values[bisect_right(breaks, t)], breaks)
