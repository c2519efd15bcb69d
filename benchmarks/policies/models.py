"""TB-like models: S, E and I, any of five more compartments, and one to three levers.

Every outflow is at most proportional to the compartment it leaves, so populations stay positive.
"""

from dataclasses import dataclass

from benchmarks.policies.draft import Flow, rounded


@dataclass(frozen=True)
class Lever:
    reaches: str | None  # the compartment whose people it acts on
    effect: tuple  # range of its effect at full effort: a share, or a rate per year


LEVERS = {
    "distancing": Lever(None, (0.5, 0.95)),
    "case finding": Lever("I", (0.5, 3)),
    "preventive therapy": Lever("E", (0.2, 1.5)),
    "vaccination": Lever("S", (0.05, 0.4)),
    "second-line treatment": Lever("M", (0.3, 1.5)),
}


def cured(draft):
    return "R" if "R" in draft.states else "S"


def treated(draft):
    return "T" if "T" in draft.states else cured(draft)


def late_latency(draft):
    draft.flows["stabilisation"] = Flow("E", "L", f"{draft.parameter('kappa', 0.2, 1.5)}*E")
    draft.flows["reactivation"] = Flow("L", "I", f"{draft.parameter('nu', 5e-4, 5e-3)}*L")
    if draft.chance(0.5):
        draft.flows["reinfection"] = Flow("L", "E", f"{draft.parameter('chi', 0.2, 0.5)}*force*L")


def on_treatment(draft):
    draft.flows["completion"] = Flow("T", cured(draft), f"{draft.parameter('gamma', 1.5, 2)}*T")
    draft.flows["dropout"] = Flow("T", "I", f"{draft.parameter('phi', 0.05, 0.3)}*T")


def recovered(draft):
    if "relapse" not in draft.barred:
        draft.flows["relapse"] = Flow("R", "I", f"{draft.parameter('omega', 2e-3, 2e-2)}*R")
    draft.flows["recurrence"] = Flow("R", "E", f"{draft.parameter('sigma', 0.2, 0.9)}*force*R")


def vaccinated(draft):
    draft.change("births", rate=f"(1 - {draft.parameter('bcg', 0.3, 0.9)})*births")
    draft.flows["vaccinated births"] = Flow(None, "V", "bcg*births")
    draft.flows["waning"] = Flow("V", "S", f"{draft.parameter('w', 0.03, 0.2)}*V")
    draft.flows["breakthrough"] = Flow("V", "E", f"{draft.parameter('leak', 0.1, 0.5)}*force*V")


def resistant(draft):
    origin = "T" if "T" in draft.states else "I"
    draft.flows["resistance"] = Flow(origin, "M", f"{draft.parameter('q', 0.01, 0.1)}*{origin}")
    draft.flows["resistant cure"] = Flow("M", cured(draft), f"{draft.parameter('rM', 0.1, 0.4)}*M")
    draft.flows["resistant infection"] = Flow(
        "S", "M", f"{draft.parameter('betaM', 0.1, 0.5)}*S*M/N"
    )
    draft.flows["resistant deaths"] = Flow("M", None, "d*M")


# Each with its flows and the range of its initial size, as a multiple of I.
COMPARTMENTS = {
    "L": (late_latency, (3, 12)),
    "T": (on_treatment, (0.2, 0.6)),
    "R": (recovered, (1, 5)),
    "V": (vaccinated, (0.5, 5)),
    "M": (resistant, (0.02, 0.15)),
}


def build_model(draft):
    draft.start, draft.duration = draft.pick([0, 0, 2025]), round(draft.between(*draft.years))
    draft.parameter("mu", 1 / 80, 1 / 50)
    draft.parameter("k", *draft.progression)
    draft.parameter("r", 0.3, 1.2)
    draft.parameter("d", 0.03, 0.25)
    levers = _choose_levers(draft)
    needed = {"V"} if "vaccination" in levers else set()
    needed |= {LEVERS[lever].reaches for lever in levers}
    richness = draft.rng.uniform(0.1, 0.9)
    extra = [
        c for c in COMPARTMENTS if c in needed or (c not in draft.barred and draft.chance(richness))
    ]
    size = _populate(draft, extra)
    draft.flows["births"] = Flow(None, "S", "births")
    draft.flows["infection"] = Flow("S", "E", "force*S")
    draft.flows["progression"] = Flow("E", "I", "k*E")
    draft.flows["treatment"] = Flow("I", treated(draft), "r*I")
    draft.flows["TB deaths"] = Flow("I", None, "d*I")
    for name in extra:
        COMPARTMENTS[name][0](draft)
    draft.flows |= {f"deaths in {name}": Flow(name, None, f"mu*{name}") for name in draft.states}
    _transmission(draft, size)
    for number, lever in enumerate(levers, 1):
        _add_lever(draft, lever, number)
    draft.running = ["I + M" if "M" in extra else draft.pick(["I", "I", "E + I"])]


def _choose_levers(draft):
    count = max(draft.fewest_controls, draft.pick([1, 2, 2, 3]))
    others = [name for name in LEVERS if name not in draft.barred and name not in draft.required]
    if count == 1 or draft.chance(0.5):  # a lone lever must act on the main strain
        others = [name for name in others if name != "second-line treatment"]
    return [*draft.required, *map(str, draft.rng.permutation(others))][:count]


def _populate(draft, extra):
    size = 1.0 if draft.chance(0.15) else draft.between(1e4, 1e9)
    rates, prevalence = draft.parameters, draft.between(*draft.prevalence)
    balance = (rates["r"] + rates["d"]) / rates["k"]  # the ratio E/I at which I is steady
    shares = {"E": balance * draft.between(0.8, 1.4) * prevalence, "I": prevalence}
    shares |= {name: draft.between(*COMPARTMENTS[name][1]) * prevalence for name in extra}
    shares = {"S": max(1 - sum(shares.values()), 0.4)} | shares
    draft.states = {name: rounded(size * share) for name, share in shares.items()}
    return size


def _transmission(draft, size):
    rates = draft.parameters
    progressing = rates["k"] / (rates["k"] + rates["mu"] + rates.get("kappa", 0))
    removal = rates["r"] + rates["d"] + rates["mu"]
    rates["beta"] = rounded(draft.between(*draft.reproduction) * removal / progressing)
    rates["births"] = rounded(rates["mu"] * size)
    if draft.chance(0.5):
        rates["N"] = size
    else:
        draft.definitions["N"] = " + ".join(draft.states)
    draft.definitions["force"] = "beta*I/N"


def _add_lever(draft, lever, number):
    control, upper = f"u{number}", draft.pick([1, 1, 1, 0.9])
    draft.controls[control] = {"bounds": [0, upper], "description": lever}
    draft.levers[control] = LEVERS[lever]
    draft.witness[control] = round(draft.rng.uniform(0.25, 0.65), 2)
    effect = f"{draft.parameter(f'e{number}', *LEVERS[lever].effect)}*{control}"
    if origin := LEVERS[lever].reaches:
        target = {"S": "V", "I": treated(draft)}.get(origin, cured(draft))
        draft.flows[control] = Flow(origin, target, f"{effect}*{origin}")
    else:
        draft.definitions["force"] = f"(1 - {effect})*{draft.definitions['force']}"
