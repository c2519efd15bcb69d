"""The age-structured model of tests/cases/ages.toml: six classes in each group, and all mix."""

import math
import tomllib

from benchmarks.timed import HERE


def indexed(groups, **sections):
    document = tomllib.loads((HERE / "tests" / "cases" / "ages.toml").read_text(encoding="utf-8"))
    document["parameters"]["n"] = groups
    return document | sections


def written_out(groups):
    """The same without [groups], for a release that has none."""
    ages, ageing = range(groups), groups / 80
    states, dynamics = {}, {}
    definitions = {"N": " + ".join(f"{kind}{a}" for a in ages for kind in "SVELIR")}
    for a in ages:
        mixing = " + ".join(f"{math.exp(-4 * abs(a - b) / groups)!r}*I{b}" for b in ages)
        definitions[f"force{a}"] = f"20*(1 - u)*({mixing})/N"
        flows = {
            "S": f"-force{a}*S{a} + 0.05*V{a}",
            "V": f"-(0.4*force{a} + 0.05)*V{a}",
            "E": f"force{a}*(S{a} + 0.4*V{a} + 0.2*(L{a} + R{a})) - (1 + v)*E{a}",
            "L": f"(0.9 + v)*E{a} - (0.002 + 0.2*force{a})*L{a}",
            "I": f"0.1*E{a} + 0.002*L{a} + 0.01*R{a} - (0.6 + w)*I{a}",
            "R": f"(0.5 + w)*I{a} - (0.01 + 0.2*force{a})*R{a}",
        }
        for kind, share in zip("SVELIR", (0.5, 0.2, 0.02, 0.25, 0.005, 0.025), strict=True):
            births = {"S": 6000, "V": 14000}.get(kind, 0)
            inflow = f"{ageing}*{kind}{a - 1}" if a else births
            states[f"{kind}{a}"] = 1e6 * share / groups
            dynamics[f"{kind}{a}"] = f"{flows[kind]} + {inflow} - {ageing + 0.005}*{kind}{a}"
    sick = " + ".join(f"I{a}" for a in ages)
    return {
        "horizon": 20,
        "states": states,
        "controls": {"u": [0, 0.5], "v": [0, 1], "w": [0, 1]},
        "definitions": definitions,
        "dynamics": dynamics,
        "objective": {"running": f"{sick} + 3000*u^2 + 1000*v^2 + 1000*w^2"},
    }
