"""The direct method, driven on until the certificate accepts its answer."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from tbopt._certificate.certificate import Certificate, certify
from tbopt._direct.loop.method import solve_direct
from tbopt._direct.loop.starts import start_policies
from tbopt._hamiltonian.answer import Answer
from tbopt._hamiltonian.barriers import GUESSES, guess_policy
from tbopt._model.compiled import Model
from tbopt._model.problem import Problem
from tbopt._rewrites.signed_parts import rejoined, with_signed_parts
from tbopt._solve.options import Options
from tbopt._solve.runs import Run
from tbopt._solve.simulation import as_policy
from tbopt._trajectories.policy import Policy

_TIGHTENINGS = (10.0, 100.0, 1000.0)


@dataclass
class Checker:
    model: Model
    tolerance: float
    seconds: float = field(default=0.0, init=False)

    def check(self, answer: Answer) -> tuple[Answer, Certificate]:
        """The certificate, and the answer with an error no less than the mismatch it found."""
        began = time.perf_counter()
        rtol = float(np.clip(self.tolerance / 100, 3e-14, 1e-10))
        certificate = certify(self.model, answer.extremal, answer.cost, rtol)
        self.seconds += time.perf_counter() - began
        return replace(
            answer, error=max(answer.error, certificate["cost_mismatch"].value)
        ), certificate


def certified_direct(
    problem: Problem, options: Options, checker: Checker
) -> tuple[Answer, Certificate, list[Answer]]:
    model, tolerance = checker.model, checker.tolerance
    smooth = with_signed_parts(model)
    policies = start_policies(smooth, options.starts or len(GUESSES))
    if options.guess is not None and options.guess != "direct" and smooth is model:
        policies = [first_policy(problem, options.guess), *(policies if options.starts else ())]
    found = solve_direct(smooth, tolerance, policies)
    answer, certificate = checker.check(rejoined(model, smooth, found.best))
    for tightening in _TIGHTENINGS:
        if answer.status != "optimal" or (certificate.passed and answer.error <= tolerance):
            break
        if "minimum_condition" in certificate.failures:
            found.refinement.search_globally()
        further = rejoined(model, smooth, found.refinement.run(tolerance, tightening))
        if further.status != "optimal" and further.error > tolerance:
            break
        answer, certificate = checker.check(
            replace(further, status="optimal", message=answer.message)
        )
    return answer, certificate, found.others


def first_policy(problem: Problem, guess: str | Run) -> Policy:
    if isinstance(guess, Run):
        return as_policy(problem, guess, hold=False)
    return guess_policy(problem._model, guess)
