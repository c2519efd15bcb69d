"""Seeded random compartment models, with the usual kinds of cost, delay and constraint."""

import numpy as np

import tbopt

COSTS = ("{w}*{u}^2", "{w}*{u}", "{w}*({u} - log(1 - {u}))", "{w}*({u} + {u}^2/10)")


def random_problem(seed):
    """Susceptibles, then a chain of infected classes with random extra flows between them."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    names = ["S", *(f"X{i}" for i in range(1, rng.integers(3, 6)))]
    size, horizon, mu = between(1, 1e7), between(2, 30), between(0.01, 0.1)
    sick, delayed = rng.choice(names[1:]), rng.random() < 0.35
    contact = f"u(t - {between(0.02, 1)})" if delayed and rng.random() < 0.5 else "u"
    source = f"{sick}(t - {between(0.05, 2)})" if delayed else sick
    flows = [("S", "X1", f"{between(0.5, 10)}*(1 - {contact})*S*{source}/{size}")]
    flows += [
        (a, b, f"{between(0.05, 3)}*{a}") for a, b in zip(names[1:], [*names[2:], "S"], strict=True)
    ]
    first, second = rng.choice(names[1:], 2, replace=False)
    flows += [
        (first, second, f"{between(0.05, 2)}*{first}"),
        (sick, "S", f"{between(0.2, 3)}*v*{sick}"),
    ]
    dynamics = {name: f"{mu * size * (name == 'S')} - {mu}*{name}" for name in names}
    for origin, target, flow in flows:
        dynamics[origin] += f" - {flow}"
        dynamics[target] += f" + {flow}"
    shares = [
        0.8,
        between(0.005, 0.1),
        *(between(0.005, 0.1) * (rng.random() < 0.7) for _ in names[2:]),
    ]
    efforts = [rng.choice(COSTS).format(w=size * between(0.003, 0.3), u=u) for u in "uv"]
    controls = {u: {"bounds": [0, float(rng.choice([0.6, 0.9, 1]))]} for u in "uv"}
    if rng.random() < 0.15:
        controls["v"]["step"] = horizon / rng.integers(3, 12)
    constraints = [
        {},
        {},
        {"budget": f"integral(u + v) <= {between(0.05, 0.6) * horizon}"},
        {"staff": f"u + v <= {between(0.4, 1.2)}"},
        {"beds": f"{sick} <= {size * max(1.1 * shares[names.index(sick)], between(0.02, 0.15))}"},
    ]
    return tbopt.Problem.from_dict(
        {
            "horizon": horizon,
            "states": {name: size * share for name, share in zip(names, shares, strict=True)},
            "controls": controls,
            "dynamics": dynamics,
            "objective": {
                "running": " + ".join([sick, *efforts]),
                "terminal": f"{rng.integers(2)}*X1",
            },
            "constraints": constraints[rng.integers(len(constraints))],
        }
    )
