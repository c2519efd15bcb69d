"""A problem with `questions`, at given decisions, in the few forms that `equations` reads.

Dates, windows and switches become series that rise from 0 to 1 within an instant.
"""

import copy
import re

EDGE = 1e-8  # of the horizon: too short to change a cost, and longer than the simulation's instant
PEAK = re.compile(r" \+ (\S+)\*peak\(I\)")


def restated(problem, decisions):
    """Without its peak, whose weight comes second. Rates stay, though `equations` ignores them."""
    problem = copy.deepcopy(problem)
    horizon = problem["horizon"]
    start, end = horizon if isinstance(horizon, list) else (0, horizon)
    edge, series = EDGE * (end - start), problem.setdefault("series", {})

    def gate(opens, closes):
        """Of the same area as a sharp one. If it closes as it opens, it is 1 at that time alone."""
        name = f"gate{len(series)}"
        tops = [opens + edge, closes - edge] if closes > opens else [opens]
        times = [start - 2, opens - edge, *tops, closes + edge, end + 2]
        series[name] = {"times": times, "values": [0, 0, *(1 for _ in tops), 0, 0]}
        return name

    problem["horizon"] = [start, decisions.get("horizon", end)]
    if "begin" in problem.pop("decisions", {}):
        begun = gate(decisions.get("begin", problem["parameters"]["begin"]), end + 1)
        for section, key in (("definitions", "force"), ("objective", "running")):
            problem[section][key] = problem[section][key].replace("if(t >= begin, 1, 0)", begun)
    limits = problem.get("constraints", {})
    if found := re.fullmatch(r"I\((\S+)\)(.*)", limits.get("milestone", "")):
        date = float(found[1])
        limits["milestone"] = f"I*{gate(date, date)}{found[2]}"
    if found := re.fullmatch(r"integral\((.*), \S+, (\S+)\)(.*)", limits.get("early", "")):
        limits["early"] = f"integral(({found[1]})*{gate(start - 1, float(found[2]))}){found[3]}"
    terminal = problem["objective"].get("terminal", "0")
    problem["objective"]["terminal"] = PEAK.sub("", terminal)
    return problem, float(found[1]) if (found := PEAK.search(terminal)) else 0.0


def for_referee(problem, witness, decisions):
    """With the peak as a ceiling that is a control, and each ramp as a state that is 1 + u."""
    (problem, weight), witness = restated(problem, decisions), dict(witness)
    controls, limits = problem["controls"], problem.setdefault("constraints", {})
    if weight:
        (start, end), first = problem["horizon"], problem["states"]["I"]
        controls["roof"], witness["roof"] = {"bounds": [1, 1e9], "step": end - start + 1}, 2.0
        limits["peak"] = f"I/{first}/roof <= 1"
        problem["objective"]["terminal"] += f" + {weight * first}*roof"
    for name in [name for name, control in controls.items() if "rate" in control]:
        ramp = controls.pop(name)
        lower, upper = ramp["bounds"]
        controls[f"{name}_slope"] = {"bounds": [-ramp["rate"], ramp["rate"]]}
        problem["states"][f"{name}_level"], witness[f"{name}_slope"] = 1 + ramp["history"], 0.0
        problem["dynamics"][f"{name}_level"] = f"{name}_slope"
        problem["definitions"][name] = f"{name}_level - 1"
        limits[f"{name}_low"] = f"{name}_level >= {1 + lower}"
        limits[f"{name}_high"] = f"{name}_level <= {1 + upper}"
    return problem, witness
