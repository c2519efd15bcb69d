"""Which variables appear in each path constraint. That decides what its multiplier is like."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._model.compiled import Model


@dataclass(frozen=True, eq=False)
class Involvement:
    states: Mask  # (paths, states): those whose present values appear
    ramps: Mask  # (paths, states): those of them that stand for a control with a rate
    controls: Mask  # (paths, controls): those in use that appear
    movers: Mask  # (paths, controls): those of them that vary freely, and so can keep it at once
    bearing: Mask  # (paths, controls): the movers, or else all that act on it; a kink's slacks
    mixed: Mask  # (paths,): it has movers
    echoing: Mask  # (paths,): a lagged control appears, so keeping it now may break it a lag later
    anticipated: Mask  # (paths,): that control varies freely, and so can keep it from a lag before
    controls_only: Mask  # (paths,): no state or lagged value appears, so no costate feels it
    steady: Mask  # (paths,): nor does the time or a series, so constant controls can keep it
    stepwise: Mask  # (paths,): only stepped controls appear, lagged or not, so it too has steps
    kinks: Mask  # (paths,): the equality of a kink's slacks
    steering: Mask  # (paths, controls): if it has no movers, those in the rates of its states
    pure: Mask  # (paths,): an inequality on states, whose multiplier may have atoms
    periods: Array  # (paths,): the lag of a variable beside its present, or of its only mover


def _build(model: Model) -> Involvement:
    pattern = np.zeros((len(model.paths), model.nz), dtype=bool)
    if model.paths:
        pattern[model.stacked_z[model.path_rows.start :, :].sparsity().get_triplet()] = True
    controls = pattern[:, model.control_columns] & model.free
    movers = controls & ~model.stepped
    lagged = pattern[:, model.control_columns.stop :]
    of_state = np.array([lag.source < model.nx for lag in model.lags], dtype=bool)
    stepped = np.append(np.zeros(model.nx, dtype=bool), model.stepped)
    varying = np.append(np.zeros(model.nx, dtype=bool), model.free & ~model.stepped)
    of_stepped = np.array(
        [stepped[w.source] and w.history.is_constant for w in model.lags], dtype=bool
    )
    on_states = rows_with(pattern[:, : model.nx]) | rows_with(lagged & of_state)
    steered = rows_with(movers) | rows_with(lagged & ~of_state)
    equality = np.array([limit.equality for limit in model.paths], dtype=bool)
    auxiliary = rows_with(movers & model.slacks)
    controls_only, data = ~on_states & ~rows_with(lagged), model.point[model.nz :]
    rows = range(model.path_rows.start, model.stacked.numel())
    timed = np.array([ca.depends_on(model.stacked[row], data) for row in rows], dtype=bool)
    rates = np.zeros((model.nx, model.nu), dtype=bool)
    if model.paths:
        rates[model.stacked_z[: model.nx, model.control_columns].sparsity().get_triplet()] = True
    stepwise = ~(on_states | timed | rows_with(movers) | rows_with(lagged & ~of_stepped))
    sources = [lag.source for lag in model.lags]
    anticipating = lagged & varying[sources]
    tied = (lagged & pattern[:, sources]) | (anticipating & ~rows_with(movers)[:, None])
    tied &= ~(auxiliary | stepwise)[:, None]  # between steps, no kink is passed on
    ramps = {control.name for control in model.spec.controls if control.levels}
    return Involvement(
        states=pattern[:, : model.nx],
        ramps=pattern[:, : model.nx] & [state.name in ramps for state in model.spec.states],
        controls=controls,
        movers=movers,
        bearing=np.where(rows_with(movers)[:, None], movers, _reaching(model, pattern, auxiliary))
        & (~auxiliary[:, None] | model.slacks),
        mixed=rows_with(movers),
        echoing=rows_with(lagged & ~of_state),
        anticipated=rows_with(anticipating),
        controls_only=controls_only,
        steady=controls_only & ~timed,
        stepwise=stepwise,
        kinks=auxiliary,
        steering=(pattern[:, : model.nx] @ rates) & ~rows_with(movers)[:, None],
        pure=on_states & ~steered & ~equality,
        periods=(tied * [lag.delay for lag in model.lags]).max(axis=1, initial=0.0),
    )


def _reaching(model: Model, pattern: Mask, kinks: Mask) -> Mask:
    """(paths, controls): those that act on a constraint, through any chain of states and slacks."""
    if not model.paths:
        return np.zeros((0, model.nu), dtype=bool)
    size = model.nx + model.nu
    rows, columns = model.stacked_z[: model.nx, :].sparsity().get_triplet()
    reads = np.zeros((size, size), dtype=bool)  # [x | u] by [x | u]
    reads[rows, model.sources[columns]] = True
    found = np.zeros((len(pattern), size), dtype=bool)
    np.logical_or.at(found.T, model.sources, pattern.T)
    for row in found[kinks]:
        reads[model.nx :][model.slacks & row[model.nx :]] |= row
    for row in found:
        new = row
        while (new := reads[new].any(axis=0) & ~row).any():
            row |= new
    return np.asarray(found[:, model.nx :] & model.free)


def involvement(model: Model) -> Involvement:
    return model.derived(_build)
