"""What every method hands to the front door: an optimum that is yet to be certified."""

from dataclasses import dataclass

from tbopt._trajectories.trajectory import Arc, Extremal

SAME_COST = 1e-6  # relative: the certificate cannot tell closer minima apart

Spans = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Progress:
    """One step of a method: a mesh, a sweep or a BVP tolerance."""

    seconds: float
    objective: float
    control_change: float | None = None
    gradient_norm: float | None = None  # ‖∂H/∂u‖, projected on the bounds


@dataclass(frozen=True, eq=False)
class Candidate:
    """An extremal of the minimised problem. `status` is "optimal" if it met the tolerance."""

    status: str
    extremal: Extremal
    cost: float
    error: float
    arcs: list[list[Arc]]
    iterations: int
    nodes: int
    history: tuple[Progress, ...]
    contacts: tuple[Spans, ...] = ()  # where each path constraint binds
    message: str = ""
