"""Compile the trees of a `Spec` into the CasADi expressions of a `Model`."""

from collections.abc import Collection

import casadi as ca
import numpy as np

from tbopt._common.errors import InputError, located
from tbopt._language.evaluate import PEAK
from tbopt._language.spec import Constraint, Spec
from tbopt._model.batch import Symbolic, column
from tbopt._model.choices import Choices
from tbopt._model.compiled import Lag, Limit, Model
from tbopt._model.reductions import Reductions, Term
from tbopt._model.symbols import Symbols


def _used(symbols: Symbols, expression: Symbolic) -> tuple[Term, ...]:
    read = {hash(symbol) for symbol in ca.symvar(expression)} if symbols.terms else set()
    return tuple(term for term in symbols.terms if hash(term.symbol) in read)


def _bolza(symbols: Symbols, total: Symbolic) -> tuple[Symbolic, Symbolic]:
    """The integrand r of an expression in functionals, and the rest: φ and the point terms."""
    total = symbols.switches.at_end(total)
    running, rest, terms = ca.SX(0), total, _used(symbols, total)
    for term in terms:
        if term.kind == "integral":
            factor = ca.jacobian(total, term.symbol)
            if ca.depends_on(factor, column([other.symbol for other in terms])):
                raise InputError(
                    "integrals can only be added and scaled here. Multiply the constraint "
                    "out, or accumulate the integral in a state and use final()."
                )
            integrand = symbols.within(term.operand, *term.times) if term.times else term.operand
            running += factor * integrand
            rest = ca.substitute(rest, term.symbol, ca.SX(0))
        elif term.kind == "final":
            rest = ca.substitute(rest, term.symbol, term.operand)
    return running, _at_instants(symbols, rest)


def _at_instants(symbols: Symbols, rest: Symbolic) -> Symbolic:
    """A control has a value at one instant only if a rate or a step ties it to its neighbours."""
    spec, loose = symbols.spec, list(symbols.lags.values())
    for control, symbol in zip(spec.controls, symbols.current[len(spec.states) :], strict=True):
        if not (control.rate or control.step):
            loose.append(symbol)
        elif ca.depends_on(rest, symbol):
            last = symbols.reduced("value", symbol, symbols.named("horizon"))
            rest = ca.substitute(rest, symbol, last)
    dated = [term.operand for term in _used(symbols, rest) if term.kind == "value"]
    if loose and ca.depends_on(column([rest, *dated]), column(loose)):
        raise InputError(
            "a final or dated value here can use states, but no control or lagged value: their "
            "value at one instant is not determined. Give the control a rate or a step, or use an "
            "integral over the year."
        )
    return rest


def _limit(symbols: Symbols, constraint: Constraint) -> tuple[Limit, Symbolic]:
    sides = [symbols.expression(side, "") for side in (constraint.left, constraint.right)]
    usual = map(symbols.switches.before_end, sides)
    size = max((abs(float(side)) for side in usual if side.is_constant()), default=0.0)
    if not np.isfinite(size):
        raise InputError("one side is infinite. Remove the constraint, or give a finite limit.")
    direction = -1.0 if constraint.relation == ">=" else 1.0
    limit = Limit(constraint.name, constraint.relation == "==", direction, size)
    value = direction * (sides[0] - sides[1])
    if constraint.on_path and _used(symbols, value):
        raise InputError(
            "in a constraint that holds at all times, a date can only be the start of the horizon."
        )
    return limit, value


def _terminal_parts(symbols: Symbols, rows: list[Symbolic]) -> tuple[Symbolic, Reductions | None]:
    """φ, and apart from it the rows that hold a dated value or a peak."""
    terms = _used(symbols, column(rows))
    if not terms:
        return ca.densify(column(rows)), None
    assert all(term.kind in ("value", PEAK) for term in terms)
    pointed = ca.DM([bool(_used(symbols, row)) for row in rows])
    plain, rest = (ca.densify(column(rows) * kept) for kept in (1 - pointed, pointed))
    return plain, Reductions(symbols.point(), terms, rest)


def compile_model(spec: Spec, in_use: Collection[str]) -> Model:
    """The model in which only the controls `in_use` are free."""
    return compiled(spec, in_use, Choices({}))[0]


def compiled(spec: Spec, in_use: Collection[str], choices: Choices) -> tuple[Model, Symbols]:
    """The same with some decisions left as free symbols, which only a rewrite can evaluate."""
    bounds = [(c.lower, c.upper) if c.name in in_use else (c.off, c.off) for c in spec.controls]
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    # A fixed control enters as a number: sqrt(u) has no derivative at 0, and needs none.
    fixed = {c.name: a for c, (a, b) in zip(spec.controls, bounds, strict=True) if a == b}
    # An end that is free reaches a switch from one side, and reads it as on that side.
    closed = not any(d.free and d.name == "horizon" for d in spec.decisions)
    symbols = Symbols(spec, fixed, choices, closed=closed)
    switches = symbols.switches
    sign = -1.0 if spec.maximize else 1.0
    dynamics = [symbols.expression(s.derivative, f"[dynamics] {s.name}") for s in spec.states]
    running = [sign * symbols.expression(spec.running, "[objective] running")]
    with located("[objective] terminal"):
        terminal = [sign * _bolza(symbols, symbols.expression(spec.terminal, ""))[1]]
    totals, paths, path_values = [], [], []
    for constraint in spec.constraints:
        with located(f"[constraints] {constraint.name}"):
            limit, value = _limit(symbols, constraint)
            if constraint.on_path:
                paths.append(limit)
                path_values.append(value)
            else:
                integrand, final = _bolza(symbols, value)
                totals.append(limit)
                running.append(integrand)
                terminal.append(final)
    outcomes = symbols.outcomes()
    point, outcomes = symbols.point(), switches.at_end(outcomes)
    stacked = switches.before_end(column([*dynamics, *running, *path_values]))
    final_paths = {
        limit: switches.at_end(value)
        for limit, value in zip(paths, path_values, strict=True)
        if switches.changes_at_end(value) and symbols.has_final_value(value)
    }
    plain, point_terms = _terminal_parts(symbols, terminal)
    model = Model(
        spec=spec,
        sign=sign,
        initial=np.array([state.initial for state in spec.states]),
        lower=lower,
        upper=upper,
        off=np.array([control.off for control in spec.controls], dtype=float),
        lags=tuple(Lag(*key, symbols.history(*key)) for key in symbols.lags),
        series=tuple(symbols.series),
        totals=tuple(totals),
        paths=tuple(paths),
        point=point,
        stacked=ca.cse(ca.densify(stacked)),
        terminal=plain,
        outcomes=Reductions(point, _used(symbols, outcomes), outcomes),
        point_terms=point_terms,
        final_paths=final_paths,
    )
    return model, symbols
