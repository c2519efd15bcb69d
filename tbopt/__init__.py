"""Optimal control of tuberculosis models, with an independent check of every optimum.

problem = tbopt.load("moualeu2013")
solution = tbopt.solve(problem)

Everything public is named here; the packages with a leading underscore are private.
"""

from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from tbopt._common.result import Result as _Result

if TYPE_CHECKING:
    from tbopt._certificate.verdict import Certificate
    from tbopt._common.errors import InputError, SolverError, TboptError
    from tbopt._problem import Problem, bundled, load, show
    from tbopt._solve.front_door import solve
    from tbopt._solve.simulation import Simulation, simulate
    from tbopt._solve.solution import Solution
    from tbopt._solve.storage import load_solution
    from tbopt._studies.check import check
    from tbopt._studies.compare import compare
    from tbopt._studies.derive import derive
    from tbopt._studies.equilibria import equilibria
    from tbopt._studies.fit import fit
    from tbopt._studies.r0 import r0
    from tbopt._studies.reproduce import reproduce
    from tbopt._studies.robust import robust
    from tbopt._studies.scan import scan
    from tbopt._studies.strategies import strategies

_Result._presenter = partial(import_module, "tbopt._report.present")

# Loaded on first use, so that `tbopt --help` does not wait for CasADi or SciPy.
_MODULES = {
    "_common.errors": ("InputError", "SolverError", "TboptError"),
    "_problem": ("Problem", "bundled", "load", "show"),
    "_certificate.verdict": ("Certificate",),
    "_solve.front_door": ("solve",),
    "_solve.simulation": ("Simulation", "simulate"),
    "_solve.solution": ("Solution",),
    "_solve.storage": ("load_solution",),
    "_studies.check": ("check",),
    "_studies.compare": ("compare",),
    "_studies.derive": ("derive",),
    "_studies.equilibria": ("equilibria",),
    "_studies.fit": ("fit",),
    "_studies.r0": ("r0",),
    "_studies.reproduce": ("reproduce",),
    "_studies.robust": ("robust",),
    "_studies.scan": ("scan",),
    "_studies.strategies": ("strategies",),
}

__all__ = [
    "Certificate",
    "InputError",
    "Problem",
    "Simulation",
    "Solution",
    "SolverError",
    "TboptError",
    "bundled",
    "check",
    "compare",
    "derive",
    "equilibria",
    "fit",
    "load",
    "load_solution",
    "r0",
    "reproduce",
    "robust",
    "scan",
    "show",
    "simulate",
    "solve",
    "strategies",
]


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"tbopt.{module}"), name)
    raise AttributeError(f"module 'tbopt' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
