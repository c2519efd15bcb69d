"""A programme's questions, added to a finished problem. The witness stays admissible.

`restated` turns them back into what the referee understands.
"""

from benchmarks.policies.draft import rounded
from benchmarks.policies.features import above, along_witness


def _date(draft, low, high):
    return round(draft.start + draft.duration * draft.rng.uniform(low, high), 1)


def milestone(draft):
    date = _date(draft, 0.2, 0.6)  # before any end time that may be chosen
    level = draft.simulate().values("I", [date])[0]
    draft.constraints["milestone"] = f"I({date}) <= {above(draft, level)}"


def early_budget(draft):
    end, effort = _date(draft, 0.2, 0.6), " + ".join(draft.controls)
    spent = sum(draft.witness.values()) * (end - draft.start)
    draft.constraints["early"] = (
        f"integral({effort}, {draft.start}, {end}) <= {above(draft, spent)}"
    )


def ramp(draft):
    """From the witness's value, on the controls that have no step and no lag."""
    text = str(draft.problem())
    for name, control in draft.controls.items():
        if "step" not in control and f"{name}(t - " not in text:
            rate = rounded(draft.between(2, 10) / draft.duration)
            control |= {"rate": rate, "history": draft.witness[name]}


def peak_cost(draft):
    weight = draft.between(0.1, 1) * draft.simulate().cost / along_witness(draft, "I").max()
    draft.terminal = f"{draft.terminal or 0} + {rounded(weight):g}*peak(I)"


def start_date(draft):
    """A further programme at a fixed yearly cost. The first guess never starts it."""
    end, share = draft.start + draft.duration, draft.parameter("cut", 0.1, 0.4)
    draft.parameters |= {"begin": end, "fee": rounded(draft.between(0.05, 0.3) * draft.yearly_cost)}
    draft.definitions["force"] = f"(1 - {share}*if(t >= begin, 1, 0))*{draft.definitions['force']}"
    draft.running.append("fee*if(t >= begin, 1, 0)")
    draft.decisions["begin"] = [draft.start, end]


def free_end(draft):
    """Each year that is given up has a price."""
    end, price = draft.start + draft.duration, rounded(draft.between(0.3, 1.5) * draft.yearly_cost)
    draft.terminal = f"{price:g}*({end} - t) + {draft.terminal or 0}"
    draft.decisions["horizon"] = [round(end - 0.35 * draft.duration, 1), end]


# Those that simulate come first, while the simulation can still read the problem.
QUESTIONS = {
    "milestone": milestone,
    "early_budget": early_budget,
    "ramp": ramp,
    "peak_cost": peak_cost,
    "start_date": start_date,
    "free_end": free_end,
}
