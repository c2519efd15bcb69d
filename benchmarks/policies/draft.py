"""A problem while it is being drawn: what its features ask for, and its parts so far."""

from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.policies.equations import Equations
from benchmarks.policies.simulation import Policy, Simulation

ROUGH = 1e-5  # tolerance of the simulations that set weights and limits, far inside their margins


def rounded(value):
    """Three digits, as a modeller would type."""
    return float(f"{value:.3g}")


@dataclass(frozen=True)
class Flow:
    origin: str | None
    target: str | None
    rate: str
    arrival: str | None = None  # the rate at the target, if it differs


@dataclass
class Draft:
    rng: np.random.Generator
    # What features may ask for before the model is built. Pairs are ranges to draw from.
    barred: set = field(default_factory=set)  # compartments and levers
    required: list = field(default_factory=list)  # levers
    fewest_controls: int = 1
    reproduction: tuple = (1.2, 4)  # R0 with every control off
    progression: tuple = (0.1, 1.5)  # per year
    prevalence: tuple = (1e-3, 2e-2)
    years: tuple = (5, 40)
    price: tuple = (0.3, 3)  # marginal cost over marginal benefit of a control, at the witness
    cost_form: str | None = None
    # The problem so far.
    start: int = 0
    duration: int = 0
    parameters: dict = field(default_factory=dict)
    states: dict = field(default_factory=dict)
    controls: dict = field(default_factory=dict)
    levers: dict = field(default_factory=dict)  # by control
    witness: dict = field(default_factory=dict)
    series: dict = field(default_factory=dict)
    definitions: dict = field(default_factory=dict)
    flows: dict = field(default_factory=dict)
    discount: str | None = None
    running: list = field(default_factory=list)
    terminal: str | None = None
    constraints: dict = field(default_factory=dict)
    decisions: dict = field(default_factory=dict)
    yearly_cost: float = 0.0  # of the witness

    def between(self, low, high):
        """A log-uniform draw."""
        return rounded(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def pick(self, options):
        options = list(options)
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def parameter(self, name, low, high):
        self.parameters[name] = self.between(low, high)
        return name

    def change(self, flow, **changes):
        self.flows[flow] = replace(self.flows[flow], **changes)

    def problem(self):
        dynamics = dict.fromkeys(self.states, "")
        for flow in self.flows.values():
            if flow.target:
                dynamics[flow.target] += f" + {flow.arrival or flow.rate}"
        for flow in self.flows.values():
            if flow.origin:
                dynamics[flow.origin] += f" - {flow.rate}"
        running = " + ".join(self.running)
        if running and self.discount:
            running = f"{self.discount}*({running})"
        objective = {"running": running, "terminal": self.terminal}
        sections = {
            "time_unit": "years",
            "horizon": [self.start, self.start + self.duration] if self.start else self.duration,
            "parameters": self.parameters,
            "states": self.states,
            "controls": self.controls,
            "decisions": self.decisions,
            "series": self.series,
            "definitions": self.definitions,
            "dynamics": {name: rate.removeprefix(" + ").strip() for name, rate in dynamics.items()},
            "objective": {key: text for key, text in objective.items() if text},
            "constraints": self.constraints,
        }
        return {key: section for key, section in sections.items() if section}

    def simulate(self, integrands=(), **controls):
        """Under the witness but for `controls`. The given integrals follow the running cost."""
        wanted = {text: f"integral({text}) <= 0" for text in integrands}
        equations = Equations(self.problem() | {"constraints": wanted})
        return Simulation(equations, Policy.constant((self.witness | controls).values()), ROUGH)
