import numpy as np
import pytest

import tbopt
from tests.random_models import random_problem


@pytest.mark.parametrize("seed", range(12))
def test_no_admissible_policy_beats_a_verified_optimum(seed, tmp_path):
    problem = random_problem(seed)
    solution = tbopt.solve(problem)
    assert solution.status == "optimal"
    assert tbopt.simulate(problem, solution).objective == pytest.approx(
        solution.objective, rel=1e-6
    )

    # Outcomes that measure each rival's violation of the constraint, if there is one.
    document = problem.to_dict()
    for text in document["constraints"].values():
        left, right = text.split("<=")
        document["outcomes"]["excess"] = (
            f"{left} - {right}" if "integral" in left else f"integral(max(0, {left} - {right}))"
        )
    measuring, rng = tbopt.Problem.from_dict(document), np.random.default_rng(seed)
    horizon, step = problem.horizon[1], document["controls"]["v"].get("step")
    times = np.arange(0, horizon - 1e-9, step or horizon / 20)
    best = np.column_stack([solution.control(u, times + 1e-9) for u in "uv"])
    upper = 0.999 * np.array([document["controls"][u]["bounds"][1] for u in "uv"])
    admissible = 0
    for spread in (0.01, 0.1, 1):
        for bias in (-1, 0, 1):
            rival = np.clip(best + spread * (rng.uniform(-1, 1, best.shape) + bias), 0, upper)
            np.savetxt(tmp_path / "rival.csv", np.column_stack([times, rival]), delimiter=",")
            run = tbopt.simulate(measuring, tmp_path / "rival.csv", hold=True)
            if run.outcomes.get("excess", 0) <= 0:
                admissible += 1
                assert run.objective >= solution.objective * (1 - 2e-8)
    assert admissible
