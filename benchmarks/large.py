"""The default solve and check of 240 states, against the sweep of a released version.

    python -m benchmarks.large [--released CHECKOUT] [--repeats N]

The runs take turns. Times are the processor's, with reading and compiling the model.
"""

from argparse import ArgumentParser
from statistics import median

from benchmarks.ages import indexed, written_out
from benchmarks.common import machine, report
from benchmarks.timed import HERE, checkout

GROUPS, BUDGET = 40, {"budget": "integral(v + w) <= 12.117"}
# By the sweep of 68de68a; for the budget, with its price of 500 put into the cost.
OPTIMUM, OPTIMUM_WITH_BUDGET = 32600.2663, 33587.9547


def main(released, repeats):
    print(machine())
    with checkout() as ours, checkout(released) as theirs:
        runs = {
            "sweep, written out": (theirs, written_out(GROUPS), "sweep", OPTIMUM),
            "default, written out": (ours, written_out(GROUPS), "direct", OPTIMUM),
            "default": (ours, indexed(GROUPS), "direct", OPTIMUM),
            "with the budget": (
                ours,
                indexed(GROUPS, constraints=BUDGET),
                "direct",
                OPTIMUM_WITH_BUDGET,
            ),
        }
        rounds = [
            {name: ask(problem, method=method) for name, (ask, problem, method, _) in runs.items()}
            for _ in range(repeats)
        ]
    seconds = {name: median(own[name]["seconds"] for own in rounds) for name in runs}
    rows = [
        {
            "run": name,
            "seconds": seconds[name],
            "over the sweep": seconds[name] / seconds["sweep, written out"],
            "objective": f"{found['objective']:.4f}",
            "error": abs(found["objective"] / runs[name][-1] - 1),
            "price": " ".join(f"{price:.2f}" for price in found["prices"]),
        }
        for name, found in rounds[-1].items()
    ]
    report("large", rows)


if __name__ == "__main__":
    parser = ArgumentParser()
    parser.add_argument("--released", default=HERE, help="whose sweep is timed; this one's if none")
    parser.add_argument("--repeats", type=int, default=3)
    main(**vars(parser.parse_args()))
