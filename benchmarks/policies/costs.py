"""The cost of effort, weighted so that the controls are neither free nor useless."""

from benchmarks.policies.draft import rounded

COST_FORMS = {
    "quadratic": "{u}^2",
    "linear": "{u}",
    "mixed": "({u} + {u}^2/2)",
    "per person": "({u}*{share} + {u}^2/2)",
}
USUAL_FORMS = ("quadratic",) * 4 + ("linear",) * 3 + ("mixed", "per person")
EASED = 0.7  # marginal values are differences between the witness and this share of it
LEAST_BENEFIT = 3e-3  # of the burden: a lever that hardly helps still has a cost


def add_costs(draft):
    """Weigh each effort so that its marginal cost is `price` times its marginal benefit."""
    draft.cost_form = draft.cost_form or draft.pick(USUAL_FORMS)
    if draft.cost_form == "terminal":
        return
    if draft.chance(0.2):
        draft.terminal = f"{draft.parameter('C', 0.3, 3)}*(E + I)"
    efforts = [_effort(draft, control) for control in draft.controls]
    integrands = [f"{draft.discount or 1}*{effort}" for effort in efforts]
    witness, price, weights = draft.simulate(integrands), draft.between(*draft.price), []
    for number, (control, value) in enumerate(draft.witness.items(), 1):
        eased = draft.simulate(integrands, **{control: EASED * value})
        benefit = max(eased.cost - witness.cost, LEAST_BENEFIT * witness.cost)
        effort = witness.integrals[number] * (1 - EASED ** (2 if "^2" in efforts[0] else 1))
        weights.append(rounded(price * draft.between(0.7, 1.4) * benefit / effort))
    for number, (weight, effort) in enumerate(zip(weights, efforts, strict=True), 1):
        draft.parameters[f"A{number}"] = weight
        draft.running.append(f"A{number}*{effort}")


def _effort(draft, control):
    people = draft.levers[control].reaches or "S"
    return COST_FORMS[draft.cost_form].format(u=control, share=f"{people}/{draft.states[people]:g}")
