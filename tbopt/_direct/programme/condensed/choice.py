"""Which models have their states eliminated, and the work that either form is allowed."""

from dataclasses import replace

from tbopt._common import limits
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model

_MANY_STATES = 45  # where the two forms take about as long, if all groups mix
_MANY_IF_CAPPED = 130  # a limit on them adds a dense row at each node, and at 120 still loses
_STATES_PER_CONTROL = 3
_MOST_WHOLE = 150  # states; the whole programme of more would take hours
_SMALL_MODEL = 20  # states


def condenses(model: Model) -> bool:
    """The Hessian in the controls is dense, which is a gain only if the states outnumber them."""
    capped = involvement(model).states.any()
    least = max(
        _MANY_IF_CAPPED if capped else _MANY_STATES, _STATES_PER_CONTROL * int(model.free.sum())
    )
    return model.nx - len(model.sinks) >= least and not model.keeps_states


def uncondensed(model: Model) -> Model | None:
    """A last resort. Only the whole programme can hold dynamics that are violently unstable."""
    if condenses(model) and model.nx <= _MOST_WHOLE:
        return replace(model, keeps_states=True, _derived={})
    return None


def allowed_work(model: Model) -> float:
    """The whole programme costs the cube of the states, and a large model is worth the wait."""
    size = 1 if condenses(model) else (model.nx - len(model.sinks)) / _SMALL_MODEL
    return limits.SOLVE_WORK * max(1, size) ** 3
