"""R0 and the growth rate of random compartment models, against methods that share no code."""

import numpy as np
import pytest
from scipy.optimize import brentq

import tbopt
from tbopt._steady.reproduction import NextGeneration


def problem_of(dynamics, definitions, infected, new, free):
    return tbopt.Problem.from_dict(
        {
            "horizon": 1,
            "states": dict.fromkeys(dynamics, 1),
            "controls": {"v": [0, 1]},
            "definitions": definitions,
            "dynamics": dynamics,
            "objective": {"running": "v^2"},
            "reproduction": {"infected": infected, "new_infections": new, "disease_free": free},
        }
    )


class Staged:
    """Groups that mix, where infection and protection pass through fixed or exponential stages."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        groups, stages = rng.integers(1, 4, 2)
        self.births = ("constant", "replacing", "none")[seed % 3]
        self.mu = 0.0 if self.births == "none" else rng.uniform(0.01, 0.2)
        self.sizes = 10 ** rng.uniform(2, 7, groups)
        self.contacts = rng.uniform(0.05, 2, (groups, groups)) * 10 ** rng.uniform(-0.7, 0.5)
        self.weights = np.append(rng.integers(0, 2, stages - 1) * rng.random(stages - 1), 1)
        self.lengths = rng.uniform(0.3, 3, stages + 1)  # the last is the vaccine's protection
        self.fixed = rng.random(stages + 1) < 0.6 * (seed % 2)
        self.v = rng.uniform(0, 1) * (rng.random() < 0.8)

    def problem(self):
        dynamics, flows, infected, mu = {}, {}, [], self.mu
        stages = range(len(self.weights))
        for a, size in enumerate(self.sizes):
            chain = [f"I{a}_{s}" for s in stages]
            infected += chain
            flows[f"N{a}"] = " + ".join([f"S{a}", f"V{a}", f"R{a}", *chain])
            flows[f"P{a}"] = " + ".join(f"{self.weights[s]}*{chain[s]}" for s in stages)
            force = " + ".join(f"{c}*P{b}/N{b}" for b, c in enumerate(self.contacts[a]))
            flows[f"inc{a}"], flows[f"dose{a}"] = f"S{a}*({force})", f"v*S{a}"
            inflows = [f"inc{a}", *(f"from{name}" for name in chain[:-1]), f"dose{a}"]
            for name, inflow, length, fixed in zip(
                [*chain, f"V{a}"], inflows, self.lengths, self.fixed, strict=True
            ):
                flows[f"from{name}"] = (
                    f"exp(-{mu}*{length})*{inflow}(t - {length})" if fixed else f"{name}/{length}"
                )
                dynamics[name] = f"{inflow} - from{name} - {mu}*{name}"
            born = f"N{a}" if self.births == "replacing" else size
            dynamics[f"S{a}"] = f"{mu}*({born} - S{a}) - inc{a} - dose{a} + fromV{a}"
            dynamics[f"R{a}"] = f"from{chain[-1]} - {mu}*R{a}"
        new = {f"I{a}_0": f"inc{a}" for a in range(len(self.sizes))}
        free = {f"S{a}": float(size) for a, size in enumerate(self.sizes)}
        return problem_of(dynamics, flows, infected, new, free)

    def stage(self, s, rate):
        """The time spent in a stage and the chance of passing it, discounted at `rate`."""
        length, loss = self.lengths[s], rate + self.mu
        if self.fixed[s]:
            return -np.expm1(-loss * length) / loss if loss else length, np.exp(-loss * length)
        return length / (1 + loss * length), 1 / (1 + loss * length)

    def offspring(self, rate):
        """R0 at rate 0, and 1 at the growth rate (Euler and Lotka)."""
        infectivity, reached = 0, 1
        for s, weight in enumerate(self.weights):
            time, passing = self.stage(s, rate)
            infectivity, reached = infectivity + reached * weight * time, reached * passing
        susceptible = 1 / (1 + self.v * self.stage(-1, 0)[0])
        return susceptible * infectivity * np.abs(np.linalg.eigvals(self.contacts)).max()

    def growth_rate(self):
        pole = max(-1 / self.lengths[:-1][~self.fixed[:-1]], default=-30) - self.mu
        rate = brentq(lambda r: self.offspring(r) - 1, pole + 1e-12, 50)
        # A history that miscounts a fixed stage fades only as people die.
        return max(rate, -self.mu) if self.mu and self.fixed[:-1].any() else rate


@pytest.mark.parametrize("seed", range(60))
def test_staged_models(seed):
    staged = Staged(seed)
    result = tbopt.r0(staged.problem(), at={"v": staged.v})
    assert result.value == pytest.approx(staged.offspring(0), rel=1e-9)
    assert result.growth_rate == pytest.approx(staged.growth_rate(), rel=1e-6)
    assert (result.value > 1) == (staged.growth_rate() > 0)
    assert result.notes == ()


def unstable_roots(present, lagged, lag):
    """By the argument principle on the imaginary axis."""
    s = 1j * np.append(np.linspace(0, 40, 8000), np.geomspace(40, 1e5, 200))[:, None, None]
    values = np.linalg.det(
        (s * np.eye(len(present)) - present - lagged * np.exp(-s * lag)) / (s + 1)
    )
    phase = np.unwrap(np.angle(values))
    return round((phase[0] - phase[-1]) / np.pi)


def test_lagged_transfers_give_a_threshold_or_are_refused():
    """A lagged outflow can make the infected swing, and then R0 may be no threshold."""
    verdicts = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        n, lag = rng.integers(2, 5), rng.uniform(0.2, 4)
        new = rng.uniform(0, 1.2, (n, n)) * (rng.random((n, n)) < 0.3)
        moves = rng.random((2, n, n)) * (rng.random((2, n, n)) < 0.4) * (1 - np.eye(n))
        present, lagged = (m - np.diag(m.sum(axis=0)) for m in moves)
        present -= np.diag(rng.uniform(0.1, 0.8, n))

        def rows(matrix, form):
            return [" + ".join(form.format(c, j) for j, c in enumerate(row)) for row in matrix]

        names, inflows = [f"x{i}" for i in range(n)], rows(new, "{}*S*x{}")
        parts = inflows, rows(present, "({})*x{}"), rows(lagged, f"({{}})*x{{}}(t - {lag})")
        dynamics = {name: " + ".join(terms) for name, *terms in zip(names, *parts, strict=True)}
        named = dict(zip(names, inflows, strict=True))
        problem = problem_of(dynamics | {"S": "1 - S"}, {}, names, named, {"S": 1})
        expected = np.abs(np.linalg.eigvals(new @ np.linalg.inv(present + lagged))).max()
        grows = unstable_roots(present + new, lagged, lag) > 0
        verdicts.append(grows == (expected > 1) and not unstable_roots(present, lagged, lag))
        if verdicts[-1]:
            found = NextGeneration(problem).outbreak(np.zeros(1))
            assert found.r0 == pytest.approx(expected)
            assert (found.growth_rate > 0) == grows
        else:
            with pytest.raises(tbopt.InputError, match="threshold"):
                tbopt.r0(problem)
    assert 10 < sum(verdicts) < 70
