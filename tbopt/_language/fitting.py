"""What a fit asks for: the parameters of [estimate], and the observations of [data]."""

from collections.abc import Iterator, Sequence

from tbopt._common.errors import InputError, located, suggestion
from tbopt._language.fields import Document
from tbopt._language.groups.expansion import Expansion
from tbopt._language.groups.grouping import Member
from tbopt._language.scope import Scope
from tbopt._language.spec import Decision, Observations
from tbopt._language.syntax import Name, Node


def listed(times: Sequence[float]) -> str:
    """A few times, or the ends of many."""
    if len(times) > 4:
        return f"{len(times)} times from {times[0]:.7g} to {times[-1]:.7g}"
    return "t = " + ", ".join(f"{time:.7g}" for time in times)


def unknowns(document: Document, expansion: Expansion, scope: Scope) -> Iterator[Decision]:
    section = document.get("estimate", {})
    if expansion.grouping.groups:
        section = expansion.section(section, "[estimate]", expansion.bounds)
    horizon = document["horizon"]
    ends = [document.get("initial_time", 0), *(horizon if isinstance(horizon, list) else [horizon])]
    spanning = set().union(*(scope.behind(scope.tree(end)) for end in ends if section))
    for name, bounds in section.items():
        with located(f"[estimate] {name}"):
            if name in document["states"]:
                raise InputError(
                    "only a parameter can be estimated. Give the state a parameter as its "
                    "initial value, and estimate that."
                )
            if name not in document["parameters"]:
                raise InputError(
                    "it needs a first guess in [parameters]. "
                    + suggestion(name, document["parameters"])
                )
            if name in document.get("decisions", {}):
                raise InputError("it is also in [decisions]. Remove it from one of the two.")
            if name in spanning:
                raise InputError(
                    "it sets the model's time span, which a fit keeps fixed. For the date of a "
                    "first case, estimate the initial value instead."
                )
            lower, upper = scope.bounds(map(scope.tree, bounds))
        yield Decision(name, float(scope.values(Name(name))), lower, upper)


def observations(document: Document, expansion: Expansion, scope: Scope) -> list[Observations]:
    def converted(entry: Document, member: Member) -> Observations:
        def tree(field: str) -> Node:
            if expansion.grouping.groups:
                return expansion.formula(entry[field], member)
            return scope.tree(entry[field])

        def numbers(value: object) -> tuple[float, ...]:
            return tuple(expansion.part(value, member, lists=True))

        with located("model"):
            scope.pointwise(model := tree("model"))
        sizes = {field: tree(field) for field in ("period", "sd", "dispersion") if field in entry}
        for field, size in sizes.items():
            with located(field):
                if scope.constant(size) <= 0:
                    raise InputError("it must be positive.")
        return Observations(
            name=member.name,
            model=model,
            noise=entry.get("noise", "normal"),
            times=numbers(entry["times"]),
            values=numbers(entry["values"]),
            period=sizes.get("period"),
            spread=sizes.get("sd", sizes.get("dispersion")),
            interval=tuple(map(numbers, entry.get("interval", ()))),
            blank=numbers(entry["blank"]) if "blank" in entry else (),
            description=entry.get("description", ""),
        )

    return list(expansion.section(document.get("data", {}), "[data]", converted, True).values())
