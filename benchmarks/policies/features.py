"""The features that make policy problems hard. To add one, write its functions and a row.

A feature may `ask` for a kind of model, `alter` the model once built, and `limit` it once the
costs are set. Within each stage features act in the order of the table. Limits come from a
simulation of the witness, with a margin, so the witness is admissible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.policies.draft import Flow, rounded
from benchmarks.policies.models import cured

MARGIN = (1.02, 1.1)  # of a limit over the witness's value; rounding takes up to 0.5% of it
CHEAP, DEAR = (0.03, 0.4), (2, 10)  # prices at which resources, or else caps, tend to bind


@dataclass(frozen=True)
class Feature:
    ask: Callable | None = None
    alter: Callable | None = None
    limit: Callable | None = None
    clashes: tuple = ()  # features beside which it makes no sense


def along_witness(draft, expression):
    run = draft.simulate()
    return run.values(expression, run.times(4))


def above(draft, value):
    return f"{rounded(value * draft.between(*MARGIN)):g}"


def cheap_effort(draft):
    draft.price = CHEAP


def several_controls(draft):
    draft.fewest_controls, draft.price = 2, CHEAP


def several_treatments(draft):
    several_controls(draft)
    draft.barred.add("distancing")


def whole_effort(draft):
    """Half the time the total is 1, so that a control can reach its bound as the total binds."""
    if draft.chance(0.5):
        total = sum(draft.witness.values())
        *first, last = draft.witness
        draft.witness = {control: round(draft.witness[control] / total, 2) for control in first}
        draft.witness[last] = round(1 - sum(draft.witness.values()), 2)


def effort_limit(relation):
    def limit(draft):
        total = sum(draft.witness.values())
        draft.constraints["effort"] = f"{' + '.join(draft.controls)} {relation} {total:g}"

    return limit


def shared_capacity(draft):
    load = " + ".join(draft.flows[control].rate for control in draft.controls)
    draft.constraints["capacity"] = f"{load} <= {above(draft, along_witness(draft, load).max())}"


def delay(draft):
    """In transmission, in progression, or in the effect of a control."""
    tau, place = draft.parameter("tau", 0.1, 2), draft.pick(["force", "progression", "control"])
    control = draft.pick(draft.controls)
    if place == "progression":
        draft.change("progression", arrival=f"exp(-mu*{tau})*k*E(t - {tau})")
    elif place == "control" and control in draft.flows:
        rate = draft.flows[control].rate
        draft.change(control, rate=rate.replace(control, f"{control}(t - {tau})"))
    else:
        name = "I" if place == "force" else control
        draft.definitions["force"] = draft.definitions["force"].replace(name, f"{name}(t - {tau})")


def linear_cost(draft):
    """Diminishing returns at a linear cost, over a long time, favour an interior effort."""
    draft.cost_form, draft.price, draft.years = "linear", (0.7, 1.4), (15, 40)
    draft.required = ["case finding"]


def measured_contact(draft):
    spacing = draft.pick([1, 2, 5])
    times = list(range(draft.start, draft.start + draft.duration + spacing, spacing))
    walk = np.cumsum(draft.rng.normal(0, 0.03 * spacing**0.5, len(times)))
    draft.series["contact"] = {"times": times, "values": [rounded(v) for v in np.exp(walk)]}
    draft.definitions["force"] = f"contact*{draft.definitions['force']}"


def saturating_treatment(draft):
    """The clinics fill at a level that the witness passes through."""
    cases = along_witness(draft, "I") / draft.states["I"]
    farthest = cases.max() if cases.max() * max(cases.min(), 0.3) > 1 else max(cases.min(), 0.3)
    level = draft.states["I"] * farthest ** draft.rng.uniform(0.2, 0.6)
    share = draft.parameters[draft.parameter("p", 0.3, 0.7)]  # the others need no clinic
    draft.parameters["clinics"] = rounded(share * draft.parameters["r"] * level)
    draft.change("treatment", rate="min(p*r*I, clinics)")
    draft.flows["self-cure"] = Flow("I", cured(draft), "(1 - p)*r*I")


def growing_epidemic(draft):
    draft.reproduction, draft.progression, draft.price = (2.5, 5), (0.3, 1.5), DEAR
    draft.years = (10, 40)


def overflow_cost(draft):
    """Steep enough that holding the cases at capacity tends to pay."""
    peak = along_witness(draft, "I").max() * draft.between(0.6, 0.95)
    draft.parameters["beds"] = float(above(draft, max(peak, draft.states["I"])))
    draft.running.append(f"{draft.parameter('W', 20, 200)}*max(0, I - beds)")


def no_reservoir(draft):
    draft.barred |= {"L", "M", "relapse", "second-line treatment"}
    draft.required = ["case finding"]
    draft.reproduction, draft.progression, draft.price = (1.1, 1.6), (1.5, 4), (1, 10)


def time_to_eliminate(draft):
    """Strong case finding, and a horizon in which the witness cuts I by 12 to 14 orders."""
    draft.parameters["e1"] = rounded(draft.between(2.5, 4) / draft.witness["u1"])
    goal, draft.duration = draft.states["I"] * 10 ** -draft.rng.uniform(12.1, 14), 120
    run, years = draft.simulate(), np.arange(1, draft.duration + 1)
    reached = years[run.values("I", draft.start + years) < goal]
    draft.duration = int(reached.min(initial=draft.duration))


def elimination_target(draft):
    left = draft.pick(["I", "E + I"])
    draft.constraints["target"] = f"final({left}) <= {above(draft, draft.simulate().at_end(left))}"


def seasons(draft):
    """The slowest of the usual cycles that comes round at least a hundred times."""
    draft.parameters["f"] = next(f for f in (1, 4, 12, 26, 52) if f * draft.duration >= 100)
    cycle = f"(1 + {draft.parameter('a', 0.1, 0.6)}*cos(2*pi*f*t))"
    draft.definitions["force"] = f"{cycle}*{draft.definitions['force']}"


def upstream_levers(draft):
    """No control appears in I', so a cap on I is of order 2, or 3 under vaccination."""
    growing_epidemic(draft)
    draft.barred |= {"case finding", "second-line treatment"}


def cap(draft):
    draft.constraints["cap"] = f"I <= {above(draft, along_witness(draft, 'I').max())}"


def lagged_cap(draft):
    lagged = f"I(t - {draft.parameter('wait', 0.1, 2)})"
    load = draft.pick([lagged, lagged, f"I + {lagged}"])
    peak = along_witness(draft, "I").max() * (1 if load == lagged else 2)
    draft.constraints["wards"] = f"{load} <= {above(draft, peak)}"


def terminal_cost_only(draft):
    draft.cost_form, draft.years = "terminal", (5, 25)


def scant_effort(draft):
    """Only late effort counts at the end, so a budget must be small to bind."""
    draft.witness = {control: round(value / 3, 2) for control, value in draft.witness.items()}


def terminal_cost_on_budget(draft):
    draft.running, draft.terminal = [], draft.pick(["I", "E + I", " + ".join(_infected(draft))])
    budget(draft)


def _infected(draft):
    return [name for name in draft.states if name in "EILM"]


def budget(draft):
    power = draft.pick(["", "", "^2"])
    spending = " + ".join(f"{draft.between(0.5, 5):g}*{u}{power}" for u in draft.controls)
    spent = draft.simulate([spending]).integrals[1]
    draft.constraints["budget"] = f"integral({spending}) <= {above(draft, spent)}"


def stepped_controls(draft):
    step = draft.pick(s for s in (0.5, 1, 2, 5) if 3 <= draft.duration / s <= 60)
    for control in draft.controls if draft.chance(0.6) else [draft.pick(draft.controls)]:
        draft.controls[control]["step"] = step


def discounting(draft):
    elapsed = f"(t - {draft.start})" if draft.start else "t"
    draft.discount = f"exp(-{draft.parameter('rho', 0.03, 0.1)}*{elapsed})"


def long_horizon(draft):
    draft.years = (20, 100)


SINGULAR = ("singular_delay", "singular_series")
CAPS = ("overflow", "high_order_cap", "lagged_cap")
FEATURES = {
    "discounting": Feature(long_horizon, discounting),
    "budget": Feature(cheap_effort, limit=budget),
    "shared_effort": Feature(several_controls, whole_effort, effort_limit("<=")),
    "divided_effort": Feature(
        several_controls, whole_effort, effort_limit("=="), ("shared_effort",)
    ),
    "shared_capacity": Feature(several_treatments, limit=shared_capacity),
    "delay": Feature(alter=delay),
    "singular_delay": Feature(linear_cost, delay, clashes=("delay", "stepped", "high_order_cap")),
    "saturation": Feature(alter=saturating_treatment),
    "elimination": Feature(no_reservoir, time_to_eliminate, elimination_target, CAPS + SINGULAR),
    "singular_series": Feature(linear_cost, measured_contact, None, ("stepped", "high_order_cap")),
    "seasons": Feature(alter=seasons),
    "stepped": Feature(alter=stepped_controls),
    "overflow": Feature(growing_epidemic, limit=overflow_cost),
    "high_order_cap": Feature(upstream_levers, limit=cap, clashes=("overflow", "lagged_cap")),
    "lagged_cap": Feature(growing_epidemic, limit=lagged_cap, clashes=("overflow",)),
    "flat": Feature(
        terminal_cost_only,
        scant_effort,
        terminal_cost_on_budget,
        clashes=("budget", "discounting", "overflow", "elimination", *SINGULAR),
    ),
}
