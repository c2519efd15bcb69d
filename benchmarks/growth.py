"""Time and peak memory against the number of nodes, and of states.

    python -m benchmarks.growth

Each size runs in a process of its own. Memory is the rise of the peak over that of a small solve.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from matplotlib.figure import Figure

import tbopt
from benchmarks.common import machine, report, save_figure, seconds
from tbopt._direct.loop.starts import simulated_guess, start_policies
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import first_iterate
from tbopt._direct.programme.transcription import transcribe


def age_structured(groups):
    """Six classes in each age group. All groups mix, less so across a wide age gap."""
    ages, ageing = range(groups), groups / 80
    states, dynamics = {}, {}
    definitions = {"N": " + ".join(f"{kind}{a}" for a in ages for kind in "SVELIR")}
    for a in ages:
        contacts = np.exp(-4 * np.abs(np.arange(groups) - a) / groups)
        mixing = " + ".join(f"{c:.5g}*I{b}" for b, c in enumerate(contacts / contacts.mean()))
        definitions[f"force{a}"] = f"8*(1 - u)*({mixing})/N"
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
    return tbopt.Problem.from_dict(
        {
            "horizon": 20,
            "states": states,
            "controls": {"u": [0, 0.5], "v": [0, 1], "w": [0, 1]},
            "definitions": definitions,
            "dynamics": dynamics,
            "objective": {"running": f"{sick} + 3000*u^2 + 1000*v^2 + 1000*w^2"},
        }
    )


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def on_nodes(nodes):
    """mlay2015 on a uniform mesh of degree 5, built and solved from a cold start."""
    model = tbopt.solve(tbopt.load("mlay2015")).problem._model
    guess, before, outcomes = (
        simulated_guess(model, start_policies(model, 1)[0]),
        peak_megabytes(),
        [],
    )

    def run():
        mesh = Mesh(np.linspace(model.start, model.end, nodes // 5 + 1), np.full(nodes // 5, 5))
        nlp = transcribe(model, mesh, guess.sizes)
        outcomes.append(Ipopt(nlp.programme, 1e-9, 200).solve(first_iterate(nlp, guess.path)))

    elapsed = seconds(run)
    assert outcomes[0].converged
    return {
        "nodes": nodes,
        "seconds": elapsed,
        "iterations": outcomes[0].iterations,
        "MB": round(peak_megabytes() - before),
    }


def on_states(states):
    tbopt.solve(tbopt.load("mlay2015"))
    before, solution = peak_megabytes(), tbopt.solve(age_structured(states // 6))
    return {
        "states": states,
        "seconds": sum(solution.seconds.values()),
        "of which check": solution.seconds["check"],
        "nodes": solution.nodes,
        "MB": round(peak_megabytes() - before),
        "whole process MB": round(peak_megabytes()),
        "status": solution.status,
    }


def main():
    print(machine())
    figure = Figure(figsize=(7, 5), layout="constrained")
    studies = {
        "nodes": (on_nodes, (100, 300, 1000, 3000, 10000)),
        "states": (on_states, (6, 24, 96)),
    }
    for panels, (name, (measure, sizes)) in zip(
        figure.subplots(2, 2), studies.items(), strict=True
    ):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            rows = list(pool.map(measure, sizes))
        report(f"growth_{name}", rows)
        for panel, key in zip(panels, ("seconds", "MB"), strict=True):
            panel.loglog(
                sizes, [max(row[key], 1e-2 if key == "seconds" else 1) for row in rows], "o-"
            )
            panel.set(xlabel=name, ylabel=key)
    save_figure("growth", figure)


if __name__ == "__main__":
    main()
