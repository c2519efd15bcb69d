"""Time and peak memory against the number of nodes, or of states.

    python -m benchmarks.growth nodes
    python -m benchmarks.growth states [--released CHECKOUT]

Each size runs in a process of its own. Memory is the rise of the peak over that of a small solve.
A released version is timed by its sweep, on the model written out, up to 480 states.
"""

from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from matplotlib.figure import Figure

import tbopt
from benchmarks.ages import indexed, written_out
from benchmarks.common import machine, report, save_figure, seconds
from benchmarks.timed import checkout, peak_megabytes
from tbopt._direct.loop.starts import simulated_guess, start_policies
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import first_iterate
from tbopt._direct.programme.transcription import transcribe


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


def by_nodes():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return list(pool.map(on_nodes, (100, 300, 1000, 3000, 10000)))


def by_states(released):
    rows = []
    for groups in (16, 40, 80, 160):
        with checkout() as ask:
            found = ask(indexed(groups))
        row = {"states": 6 * groups, "seconds": found["seconds"], "of which check": found["check"]}
        row |= {key: round(found[key]) for key in ("nodes", "MB", "whole process MB")}
        first = rows[0] if rows else row
        row["mixing matrix grew by"] = round((row["states"] / first["states"]) ** 2, 2)
        row |= {f"{key} grew by": row[key] / first[key] for key in ("seconds", "MB")}
        if released and groups <= 80:
            with checkout(released) as ask:
                row["released sweep"] = ask(written_out(groups), method="sweep")["seconds"]
        rows.append(row)
    return rows


def main(against, released):
    print(machine())
    rows = by_nodes() if against == "nodes" else by_states(released)
    report(f"growth_{against}", rows)
    figure = Figure(figsize=(7, 2.7), layout="constrained")
    for panel, key in zip(figure.subplots(1, 2), ("seconds", "MB"), strict=True):
        values = [max(row[key], 1e-2 if key == "seconds" else 1) for row in rows]
        panel.loglog([row[against] for row in rows], values, "o-")
        panel.set(xlabel=against, ylabel=key)
    save_figure(f"growth_{against}", figure)


if __name__ == "__main__":
    parser = ArgumentParser()
    parser.add_argument("against", choices=("nodes", "states"))
    parser.add_argument("--released", help="a checkout whose sweep is timed too")
    main(**vars(parser.parse_args()))
