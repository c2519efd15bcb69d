"""The model of `synthetic_reports` typed again for SciPy, and the data drawn from it.

python -m benchmarks.fitting.synthetic    prints the bundled numbers
"""

import numpy as np
from scipy.integrate import solve_ivp

import tbopt

TRUTH = {"beta": 11.0, "I0": 30000.0, "early": 0.3, "late": 0.65, "midpoint": 2009.0}
DISPERSION, DEATHS_SD, SURVEY_SD = 0.001, 0.08, 0.1
YEARS, SURVEYS = np.arange(2000, 2024), np.array([2003, 2012, 2021])
BUNDLED_SEED = 0


def expected(values, rtol=1e-10):
    """Each entry without noise, for the parameters in the order of TRUTH."""
    beta, first, early, late, midpoint = values
    people, mu = 1e7, 1 / 60

    def rates(t, y):
        s, e, latent, i = y[:4]
        force = beta * i / people
        found = early + (late - early) / (1 + np.exp(-0.6 * (t - midpoint)))
        infections = force * (s + 0.3 * latent)
        return [
            mu * people + 0.25 * i - (force + mu) * s,
            infections - (0.1 + 0.9 + mu) * e,
            0.9 * e + (found + 0.2) * i - (0.3 * force + 0.001 + mu) * latent,
            0.1 * e + 0.001 * latent - (found + 0.2 + 0.25 + mu) * i,
            found * i,
            0.25 * i,
        ]

    start = [0.7 * people - 9 * first, 8 * first, 0.3 * people, first, 0, 0]
    y = solve_ivp(rates, (2000, 2024), start, "DOP853", [*YEARS, 2024], rtol=rtol).y
    return {
        "notified": np.diff(y[4]),
        "deaths": np.diff(y[5]),
        "prevalence": 1e5 * y[3, SURVEYS - 2000] / people,
    }


def drawn(seed):
    random, mean = np.random.default_rng(seed), expected(TRUTH.values())
    notified = random.negative_binomial(1 / DISPERSION, 1 / (1 + DISPERSION * mean["notified"]))
    return {
        "notified": notified.tolist(),
        "deaths": np.rint(mean["deaths"] * random.lognormal(0, DEATHS_SD, 24)).tolist(),
        "prevalence": np.rint(mean["prevalence"] * random.lognormal(0, SURVEY_SD, 3)).tolist(),
    }


def problem_with(seed, given_noise=False):
    document = tbopt.load("synthetic_reports").to_dict()
    for name, values in drawn(seed).items():
        document["data"][name]["values"] = values
    if given_noise:
        document["data"]["notified"]["dispersion"] = DISPERSION
        document["data"]["deaths"]["sd"] = DEATHS_SD
    return tbopt.Problem.from_dict(document)


if __name__ == "__main__":
    for name, values in drawn(BUNDLED_SEED).items():
        print(name, [int(value) for value in values])
