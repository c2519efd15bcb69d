"""The saved form of a solution: `result.json`. docs/results.md gives the format."""

import json
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from tbopt._certificate.verdict import Certificate, Condition, Shown
from tbopt._common import limits
from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, located
from tbopt._files.text import read_text
from tbopt._hamiltonian.candidate import Progress
from tbopt._problem import Problem
from tbopt._solve.runs import Named
from tbopt._solve.solution import ConstraintReport, Sensitivity, Solution
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Arc, Extremal, Prices

FORMAT = 1
RESULT_FILE = "result.json"


def provenance(problem: Problem | None) -> dict[str, Any]:
    """What every saved result starts with."""
    packages = {name: version(name) for name in ("tbopt", "casadi", "numpy", "scipy")}
    record: dict[str, Any] = {"format": FORMAT, "versions": packages}
    if problem:
        record |= {"problem": problem.to_dict(), "controls_in_use": list(problem.controls_in_use)}
    return record


def curves(solution: Solution) -> dict[str, Any]:
    """The solution's functions of time, exactly."""
    path, prices = solution._path, solution._path.prices
    pieces = {"states": path.states, "controls": path.policy.curve, "costates": path.costates}
    return {
        **{
            name: {"breaks": curve.breaks.tolist(), "coefficients": curve.coefficients.tolist()}
            for name, curve in (pieces | {"path_density": prices.density}).items()
        },
        "control_lower": path.policy.lower.tolist(),
        "control_upper": path.policy.upper.tolist(),
        "total_multipliers": prices.totals.tolist(),
        "atom_times": prices.atom_times.tolist(),
        "atom_masses": prices.atom_masses.tolist(),
    }


def load_solution(folder: str | PathLike[str]) -> Solution:
    """A solution that `Solution.save` or `tbopt solve --out` wrote."""
    path = Path(folder) / RESULT_FILE if Path(folder).is_dir() else Path(folder)
    with located(str(path)):
        try:
            record = json.loads(read_text(path, limits.RESULT_BYTES))
            if record["format"] != FORMAT:
                raise InputError(
                    f"the result has format {record['format']}; this tbopt reads format {FORMAT}. "
                    "Upgrade tbopt to open it."
                )
            if "curves" not in record:
                raise InputError("this result holds no solution. Give the folder of a solve.")
            return _solution(record)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"the result is damaged ({type(error).__name__}: {error}). Solve the problem again."
            ) from None


def _number(value: float | None, missing: float = np.nan) -> float:
    """JSON has null for what is not finite."""
    return missing if value is None else float(value)


def _solution(record: dict[str, Any]) -> Solution:
    problem = Problem.from_dict(record["problem"]).with_controls(*record["controls_in_use"])
    constraints = {
        name: ConstraintReport(
            entry["active"], entry["shadow_price"], tuple(map(tuple, entry["intervals"]))
        )
        for name, entry in record["constraints"].items()
    }
    sensitivities = {
        name: Sensitivity(_number(entry["derivative"]), _number(entry["elasticity"]))
        for name, entry in record["sensitivities"].items()
    }
    return Solution(
        problem=problem,
        objective=_number(record["objective"]),
        outcomes=Named({name: _number(value) for name, value in record["outcomes"].items()}),
        warnings=tuple(record["warnings"]),
        _path=_extremal(record["curves"], problem),
        method=record["method"],
        status=record["status"],
        objective_error=_number(record["objective_error"], np.inf),
        certificate=_certificate(record["certificate"]),
        arcs=Named(
            {name: tuple(Arc(**arc) for arc in arcs) for name, arcs in record["arcs"].items()}
        ),
        constraints=Named(constraints),
        other_minima=tuple(record["other_minima"]),
        sensitivities=Named(sensitivities),
        iterations=record["iterations"],
        nodes=record["nodes"],
        history=tuple(Progress(**step) for step in record["history"]),
        seconds=Named(record["seconds"]),
        _draws=int(record.get("draws", 0)),
    )


def _certificate(saved: dict[str, Any]) -> Certificate:
    conditions = tuple(
        Condition(name, _number(entry["value"], np.inf), float(entry["threshold"]))
        for name, entry in saved["conditions"].items()
    )
    # A result without `shown` was checked to first order only.
    shown = saved.get("shown", "first_order" if saved["passed"] else "nothing")
    if shown not in get_args(Shown):
        raise ValueError(f"a certificate cannot show '{shown}'")
    return Certificate(conditions, saved["note"], shown)


def _extremal(saved: dict[str, Any], problem: Problem) -> Extremal:
    def curve(name: str, width: int) -> Piecewise:
        breaks, coefficients = (
            np.array(saved[name][key], dtype=float) for key in ("breaks", "coefficients")
        )
        if coefficients.shape[::2] != (len(breaks) - 1, width) or not (np.diff(breaks) > 0).all():
            raise ValueError(f"the {name} do not fit the problem")
        return Piecewise(breaks, coefficients)

    def bounds(name: str, missing: float) -> Array:
        return np.array([_number(value, missing) for value in saved[name]]).reshape(controls)

    states, controls = len(problem.states), len(problem.controls)
    paths = sum(constraint.on_path for constraint in problem._spec.constraints)
    atom_times = np.array(saved["atom_times"], dtype=float)
    prices = Prices(
        np.array(saved["total_multipliers"], dtype=float),
        curve("path_density", paths),
        atom_times,
        np.array(saved["atom_masses"], dtype=float).reshape(len(atom_times), paths),
    )
    policy = Policy(
        curve("controls", controls),
        bounds("control_lower", -np.inf),
        bounds("control_upper", np.inf),
    )
    return Extremal(curve("states", states), policy, curve("costates", states), prices)
