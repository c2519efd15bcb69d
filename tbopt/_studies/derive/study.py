"""`derive` and its result."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import sympy

from tbopt._common.errors import InputError
from tbopt._common.latex import latex_text
from tbopt._common.result import Result
from tbopt._common.signals import interruptible
from tbopt._language.evaluate import PEAK, lag_of
from tbopt._language.syntax import SWITCH
from tbopt._language.trees import calls_in
from tbopt._problem import Problem
from tbopt._studies.derive.against import Verdict, judge
from tbopt._studies.derive.notation import notation
from tbopt._studies.derive.printing import as_text, latex_lines, latex_name
from tbopt._studies.derive.probe import Probe
from tbopt._studies.derive.reading import Reader
from tbopt._studies.derive.symbolic import Calculus, Expression, control_law

HEADINGS = {
    "hamiltonian": "Hamiltonian",
    "definitions": "Definitions",
    "adjoints": "Adjoint equations",
    "transversality": "Transversality conditions",
    "gradients": "Slopes of the Hamiltonian in the controls",
    "controls": "Control laws",
}


@dataclass(frozen=True)
class Formula:
    section: str  # a key of HEADINGS
    name: str
    left: str
    text: str
    latex: str  # one row of an align environment


@dataclass(frozen=True, eq=False, repr=False)
class Derivation(Result):
    problem: Problem
    formulas: tuple[Formula, ...]
    notes: tuple[str, ...]
    verdicts: tuple[Verdict, ...]

    @property
    def passed(self) -> bool:
        """Whether every formula tested with `against` is right."""
        return all(verdict.correct for verdict in self.verdicts)

    @property
    def latex(self) -> str:
        """A whole LaTeX document."""
        lines = [
            r"\documentclass{article}",
            r"\usepackage{amsmath}",
            r"\usepackage[landscape,margin=2cm]{geometry}",
            r"\allowdisplaybreaks",
            r"\begin{document}",
            rf"\section*{{{latex_text(self.problem.title)}}}",
        ]
        for section, heading in HEADINGS.items():
            if rows := [formula.latex for formula in self.formulas if formula.section == section]:
                lines += [
                    rf"\subsection*{{{heading}}}",
                    r"\begin{align*}",
                    " \\\\\n".join(rows),
                    r"\end{align*}",
                ]
        return "\n".join(
            [*lines, *(f"\n{latex_text(note)}" for note in self.notes), r"\end{document}", ""]
        )

    def to_dict(self) -> dict[str, Any]:
        sections = {s: {f.name: f.text for f in self.formulas if f.section == s} for s in HEADINGS}
        return {
            "title": self.problem.title,
            **sections,
            "hamiltonian": sections["hamiltonian"]["H"],
            "notes": list(self.notes),
            "latex": self.latex,
            "against": [asdict(verdict) for verdict in self.verdicts],
            "passed": self.passed,
        }


@interruptible()
def derive(
    problem: Problem, *, against: str | PathLike[str] | Mapping[str, Any] | None = None
) -> Derivation:
    """Pontryagin's conditions as formulas. `against` is a file or dictionary of yours to test."""
    _check_applies(problem)
    spec, names = problem._model.spec, notation(problem)
    calculus = Calculus(spec, names)
    slopes = {state: calculus.slope(state, brief=bool(problem.groups)) for state in problem.states}
    shorthands = ((symbol.name, as_text(value)) for symbol, value in calculus.slopes.items())
    verdicts = () if against is None else judge(problem, names, against, dict(shorthands))
    entries = [("hamiltonian", "H", "H", "H", calculus.hamiltonian)]
    for state, costate in names.costates.items():
        rate = sympy.Add(*(-term for term in sympy.Add.make_args(slopes[state])))
        final = calculus.derivative(calculus.terminal, calculus.symbol(state))
        symbol = latex_name(costate)
        entries.append(("adjoints", state, f"d {costate}/dt", rf"\frac{{d{symbol}}}{{dt}}", rate))
        entries.append(
            ("transversality", state, f"{costate}({spec.end:g})", f"{symbol}({spec.end:g})", final)
        )
    notes, reader = list(_general_notes(problem, calculus)), Reader(problem, names.shapes)
    for name in problem.controls_in_use:
        slope = calculus.opened(calculus.slope(name), calculus.symbol(name))
        entries.append(
            (
                "gradients",
                name,
                f"dH/d{name}",
                rf"\frac{{\partial H}}{{\partial {latex_name(name)}}}",
                slope,
            )
        )
        law, note = _law(problem, calculus, reader, name, slope)
        entries += [] if law is None else [("controls", name, name, latex_name(name), law)]
        notes += [note] if note else []
    used = {calculus.timed[symbol].name for symbol in calculus.definitions}
    for name in (name for name in spec.formulas if name in used):
        value = calculus.definitions[calculus.symbol(name)]
        entries.append(("definitions", name, name, latex_name(name), value))
    for symbol, value in calculus.slopes.items():
        entries.append(("definitions", symbol.name, symbol.name, latex_name(symbol.name), value))
    formulas = tuple(
        Formula(
            section,
            name,
            left,
            as_text(value),
            f"{tex} &= " + " \\\\\n&\\quad ".join(latex_lines(value, calculus)),
        )
        for section, name, left, tex, value in entries
    )
    return Derivation(problem, formulas, tuple(notes), verdicts)


def _check_applies(problem: Problem) -> None:
    spec = problem._spec
    trees = [*spec.formulas.values(), *(state.derivative for state in spec.states)]
    goals = [spec.terminal, *(side for c in spec.constraints for side in (c.left, c.right))]
    calls = [call for tree in (*trees, spec.running, *goals) for call in calls_in(tree)]
    timed = {*(v.name for v in spec.variables), *(s.name for s in spec.series), *spec.formulas}
    forms = {
        "decisions": any(decision.free for decision in spec.decisions),
        "a control's rate": any(control.rate for control in spec.controls),
        "if()": any(call.name == SWITCH for call in calls),
        "peak()": any(call.name == PEAK for call in calls),
        "an integral with limits": any(c.name == "integral" and c.operands[1:] for c in calls),
        "a value at a date": any(c.name in timed and lag_of(c.operands[0]) is None for c in calls),
        "a two-sided constraint": len({c.name for c in spec.constraints}) < len(spec.constraints),
    }
    for form in (form for form, used in forms.items() if used):
        raise InputError(
            f"derive does not apply to a problem with {form}. `solve` checks its conditions."
        )


def _general_notes(problem: Problem, calculus: Calculus) -> Iterator[str]:
    spec, names = calculus.spec, calculus.names
    yield (
        f"The controls {'maximise' if spec.maximize else 'minimise'} H at each time, and each "
        "costate is the derivative of the optimum in its state."
    )
    if calculus.slopes:
        yield "H_x is the derivative of H in the definition x."
    if problem._model.lags:
        yield f"{names.inside}(t + tau) is 1 while t + tau is within the horizon, and 0 after."
    for constraint in spec.constraints:
        kind = (
            "a function of time, with jumps of the costates at its atoms"
            if constraint.on_path
            else "a constant"
        )
        rule = (
            ""
            if constraint.relation == "=="
            else " It is never negative, and is 0 where the constraint is slack."
        )
        multiplier = names.multipliers[constraint.name]
        yield f"{multiplier}, the multiplier of '{constraint.name}', is {kind}.{rule}"
    for control in spec.controls:
        if control.name not in problem.controls_in_use:
            yield f"{control.name} is not in use, and stays at {control.off:g}."


def _law(
    problem: Problem, calculus: Calculus, reader: Reader, name: str, slope: Expression
) -> tuple[Expression | None, str]:
    """The control's closed form if it has one, or else a sentence."""
    model, j, control = problem._model, problem.controls.index(name), calculus.symbol(name)
    lower, upper = float(model.lower[j]), float(model.upper[j])
    positive, negative = (lower, upper) if model.sign > 0 else (upper, lower)
    subject = f"the mean of dH/d{name} over a period" if model.stepped[j] else f"dH/d{name}"
    rule = (
        f"{name} is {positive:g} where {subject} is positive and {negative:g} where it is negative"
    )
    if model.stepped[j]:
        return None, f"{rule}; between the bounds that mean is 0."
    if not slope.has(control):
        return None, f"H is linear in {name}: {rule}. Where it stays 0 the arc is singular."
    law = control_law(int(model.sign) * slope, control, lower, upper)
    if law is not None and _minimises(problem, calculus, reader, j, law):
        return law, _proviso(calculus, name, slope)
    steps = slope.atoms(sympy.sign, sympy.Heaviside)
    kink = ", or it changes sign at a kink" if any(step.has(control) for step in steps) else ""
    return None, f"No closed form was found for {name}. Between its bounds, dH/d{name} = 0{kink}."


def _proviso(calculus: Calculus, name: str, slope: Expression) -> str:
    """The probe has seen only states near the initial ones, and others may turn H over."""
    bend = slope.diff(control := calculus.symbol(name))
    if not bend.free_symbols & calculus.timed.keys() - {control}:
        return ""
    sign = "negative" if calculus.spec.maximize else "positive"
    return f"The law for {name} holds where {as_text(bend)} is {sign}."


def _minimises(
    problem: Problem, calculus: Calculus, reader: Reader, control: int, law: Expression
) -> bool:
    """A root of the slope can be a maximum; so a law is printed only if it passes the probe."""
    try:
        formula = reader.tree(as_text(law))
        return Probe(problem._model, calculus.names, {}).law(control, formula).share == 0
    except InputError:  # it uses a function that problem files do not have
        return False
