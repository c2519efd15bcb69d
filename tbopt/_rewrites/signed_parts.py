"""abs(u) for a control that can take either sign, made smooth.

    u = u⁺ - u⁻,     |u| = u⁺ + u⁻,     u⁺, u⁻ ≥ 0

Where |u| is penalised, at most one part is positive at the optimum, so nothing is changed.
The certificate replays the problem as typed, and would reject the answer otherwise.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.candidate import Candidate
from tbopt._hamiltonian.corners import arcs_from
from tbopt._language.spec import Spec
from tbopt._language.syntax import Call, Chain, Name, Node, Number
from tbopt._model.compiled import Model
from tbopt._model.compiler import compile_model
from tbopt._rewrites.rewrite import Rewrite
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Arc, ArcKind


def _rewritten(spec: Spec, names: set[str]) -> tuple[Spec, set[str]]:
    """The problem with `|u|` as a name in place of each abs(u), and the controls that had one."""
    found = set()

    def rewrite(node: Node) -> Node:
        if isinstance(node, Number | Name):
            return node
        inner = node.operands[0]
        if (
            isinstance(node, Call)
            and node.name == "abs"
            and isinstance(inner, Name | Call)
            and inner.name in names
        ):
            found.add(inner.name)
            return replace(inner, name=f"|{inner.name}|")
        return replace(node, operands=tuple(map(rewrite, node.operands)))

    rewritten = replace(
        spec,
        formulas={name: rewrite(node) for name, node in spec.formulas.items()},
        states=tuple(replace(s, derivative=rewrite(s.derivative)) for s in spec.states),
        running=rewrite(spec.running),
        constraints=tuple(
            replace(c, left=rewrite(c.left), right=rewrite(c.right)) for c in spec.constraints
        ),
    )
    return rewritten, found


def with_signed_parts(model: Model) -> Rewrite:
    split = _split(model)
    if split is model:
        return Rewrite(model)
    own = [j for j in range(model.nu) if split.spec.controls[j].name != model.spec.controls[j].name]
    return Rewrite(split, partial(_parted, split, own), partial(_rejoined, model, own), _split)


def _split(model: Model) -> Model:
    """Each u⁺ replaces its control, and the u⁻ follow. Without abs(u): the model itself."""
    signed = {
        c.name
        for c, free in zip(model.spec.controls, model.free, strict=True)
        if free and c.lower < 0 < c.upper
    }
    spec, found = _rewritten(model.spec, signed) if signed else (model.spec, set())
    if not found:
        return model
    controls, negatives, formulas = list(spec.controls), [], dict(spec.formulas)
    for j, control in enumerate(spec.controls):
        if control.name in found:
            parts = [
                replace(
                    control,
                    name=control.name + sign,
                    lower=0.0,
                    upper=upper,
                    off=0.0,
                    history=Call(
                        "max", (Number(0.0), Chain((sign,), (Number(0.0), control.history)))
                    ),
                )
                for sign, upper in (("+", control.upper), ("-", -control.lower))
            ]
            names = tuple(Name(part.name) for part in parts)
            formulas |= {
                control.name: Chain(("-",), names),
                f"|{control.name}|": Chain(("+",), names),
            }
            controls[j] = parts[0]
            negatives.append(parts[1])
        elif not model.free[j]:
            controls[j] = replace(control, lower=float(model.lower[j]), upper=float(model.upper[j]))
    spec = replace(spec, controls=(*controls, *negatives), formulas=formulas)
    return compile_model(spec, [control.name for control in spec.controls])


def _parted(split: Model, own: list[int], policy: Policy) -> Policy:
    """Clipping at the parts' lower bound, 0, makes u⁺ of u and u⁻ of -u."""

    def parts(times: Array) -> Array:
        values = policy(times)
        return np.hstack([values, -values[:, own]])

    return Policy(fitted(parts, policy.knots, policy.curve.degree), split.lower, split.upper)


def _rejoined(model: Model, own: list[int], answer: Candidate) -> Candidate:
    parts, arcs = answer.extremal.policy, answer.arcs[: model.nu]

    def controls(times: Array) -> Array:
        values = parts(times)
        values[:, own] -= values[:, model.nu :]
        return values[:, : model.nu]

    for j, negative in zip(own, answer.arcs[model.nu :], strict=True):
        arcs[j] = _joined_arcs(model, arcs[j], negative)
    lower = np.where(np.isin(np.arange(model.nu), own), model.lower, parts.lower[: model.nu])
    policy = Policy(
        fitted(controls, parts.knots, parts.curve.degree), lower, parts.upper[: model.nu]
    )
    return replace(answer, extremal=replace(answer.extremal, policy=policy), arcs=arcs)


def _joined_arcs(model: Model, positive: list[Arc], negative: list[Arc]) -> list[Arc]:
    """Resting at zero counts as interior."""
    starts: list[tuple[float, ArcKind]] = []
    for start in merged(model, [arc.start for arc in (*positive, *negative)])[:-1].tolist():
        up, down = (
            next(arc.kind for arc in arcs if start < arc.end) for arcs in (positive, negative)
        )
        mirrored: ArcKind = "interior" if down == "lower" else "lower" if down == "upper" else down
        starts.append((start, mirrored if up == "lower" else up))
    return arcs_from(model, starts, 1e-6)
