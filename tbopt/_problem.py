"""The immutable problem that users hold, and where problems are loaded from."""

from __future__ import annotations

import copy
import html
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from tbopt._common import limits
from tbopt._common.caching import cached_property
from tbopt._common.errors import InputError, located, suggestion
from tbopt._files.text import plain, read_text
from tbopt._files.toml_file import read_toml
from tbopt._language.document import named_entries, tidy
from tbopt._language.fields import Document
from tbopt._language.groups.keys import split
from tbopt._language.groups.settings import set_values
from tbopt._language.spec import Spec
from tbopt._language.validate import validate

if TYPE_CHECKING:
    from tbopt._model.compiled import Model

_PACKAGE = Path(__file__).parent
# A wheel carries the problems inside the package; a checkout has them beside it.
BUNDLED = (
    _PACKAGE / "problems" if (_PACKAGE / "problems").is_dir() else _PACKAGE.parent / "problems"
)


@dataclass(frozen=True, repr=False)
class Problem:
    """An optimal control problem. Make one with `tbopt.load` or `Problem.from_dict`."""

    _document: Document = field(hash=False)
    _in_use: tuple[str, ...]
    _origin: str = field(compare=False)
    _spec: Spec = field(compare=False)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Problem:
        """A problem from a dictionary with the layout of a problem file."""
        return _checked(tidy(data, Path()), "")

    def to_dict(self) -> dict[str, Any]:
        """The problem in the layout of a problem file, with its series and matrices included."""
        return copy.deepcopy(self._document)

    def with_values(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
        """A copy with other parameters, initial values or `horizon` (numbers or expressions).

        A decision that is given a value is fixed at it.
        """
        return self._changed({**(values or {}), **named}, fixing=True)

    def _changed(self, values: Mapping[str, Any], fixing: bool = False) -> Problem:
        """The same. Unless `fixing`, a decision stays free, and the value is its first guess."""
        document = self.to_dict()
        with located(self._origin):
            set_values(document, named_entries(values), fixing)
        changed = _checked(document, self._origin)
        # A new count may add members: those of a control that was wholly in use are in use.
        idle = {split(name)[0] for name in set(self.controls) - set(self._in_use)}
        kept = [c for c in changed.controls if c in self._in_use or split(c)[0] not in idle]
        return replace(changed, _in_use=tuple(kept))

    def with_scenario(self, name: str) -> Problem:
        """A copy with the values of a named scenario."""
        key = plain(name)
        if key not in self.scenarios:
            with located(self._origin):
                raise InputError(
                    f"there is no scenario '{name}'. {suggestion(key, self.scenarios)}"
                )
        return self.with_values(self._document["scenarios"][key])

    def with_controls(self, *names: str) -> Problem:
        """A copy that uses only the named controls. The others stay at their `off` values.

        With groups, `u` names all the members of a control, and `u[child]` one.
        """
        with located(self._origin):
            wanted = {member for name in names for member in self._controls_named(name)}
        in_use = tuple(name for name in self.controls if name in wanted)
        return Problem(self._document, in_use, self._origin, self._spec)

    def _by_control(self, values: Mapping[str, float]) -> dict[str, float]:
        """Values for single controls, where the more specific name wins."""
        with located(self._origin):
            named = [(self._controls_named(name), value) for name, value in values.items()]
        named.sort(key=lambda pair: -len(pair[0]))
        return {member: value for members, value in named for member in members}

    def _controls_named(self, text: str) -> list[str]:
        members = self._spec.grouping.select(plain(text).strip())
        if members[0] not in self.controls:
            known = dict.fromkeys(split(name)[0] for name in self.controls)
            raise InputError(f"'{text}' is not a control. {suggestion(split(text)[0], known)}")
        return members

    @property
    def title(self) -> str:
        return self._spec.title or Path(self._origin).stem or "Untitled problem"

    @property
    def horizon(self) -> tuple[float, float]:
        """The start and end times."""
        return self._spec.start, self._spec.end

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._spec.parameters)

    @property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        """The members of each group."""
        return {name: group.labels for name, group in self._spec.grouping.groups.items()}

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(state.name for state in self._spec.states)

    @property
    def controls(self) -> tuple[str, ...]:
        return tuple(control.name for control in self._spec.controls)

    @property
    def controls_in_use(self) -> tuple[str, ...]:
        return self._in_use

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self._document["scenarios"])

    @cached_property
    def _model(self) -> Model:
        from tbopt._integration.run_in import with_run_in  # CasADi loads only when needed
        from tbopt._model.compiler import compile_model

        build = compile_model if self._spec.initial_time is None else with_run_in
        with located(self._origin):
            return build(self._spec, self._in_use)

    def __reduce__(self) -> tuple[Any, ...]:
        return _checked, (self._document, self._origin, self._in_use)

    def __repr__(self) -> str:
        states = tuple(self._document["states"])
        return f"<Problem {self.title!r}: states {states}, controls {self._in_use}>"

    def _repr_html_(self) -> str:
        document = self._document
        rows = [("horizon", "{:g} to {:g} ".format(*self.horizon) + document["time_unit"])]
        rows += document.get("groups", {}).items()
        rows += [(f"d{name}/dt", text) for name, text in document["dynamics"].items()]
        rows += document["definitions"].items()
        rows += [(c.name, f"in [{c.lower:g}, {c.upper:g}]") for c in self._spec.controls]
        rows += [*document["objective"].items(), *document["constraints"].items()]
        body = "".join(
            f"<tr><th>{html.escape(key)}</th><td><code>{html.escape(str(text))}</code></td></tr>"
            for key, text in rows
        )
        return f"<b>{html.escape(self.title)}</b><table>{body}</table>"


def _checked(document: Document, origin: str, in_use: tuple[str, ...] | None = None) -> Problem:
    with located(origin):
        spec = validate(document)
    every = tuple(control.name for control in spec.controls)
    return Problem(document, every if in_use is None else in_use, origin, spec)


def bundled() -> tuple[str, ...]:
    """The names of the problems that come with tbopt."""
    return tuple(sorted(path.stem for path in BUNDLED.glob("*.toml")))


def papers() -> tuple[str, ...]:
    """Those of them that are published models, with published numbers."""
    return tuple(sorted(path.stem for path in (BUNDLED / "published").glob("*.toml")))


def locate(problem: str | PathLike[str]) -> Path:
    """The file of a bundled name or a path."""
    if isinstance(problem, str) and problem in bundled():
        return BUNDLED / f"{problem}.toml"
    path = Path(problem)
    if not path.suffix and len(path.parts) == 1 and len(path.name) < 200 and not path.exists():
        raise InputError(
            f"'{problem}' is neither a file nor a bundled problem. "
            + suggestion(str(problem), [*bundled(), *map(str, Path().glob("*.toml"))])
        )
    return path


def load(problem: str | PathLike[str]) -> Problem:
    """The problem with a bundled name, or the one in a TOML file."""
    path = locate(problem)
    with located(str(problem)):
        document = tidy(read_toml(path), path.parent)
    return _checked(document, str(problem))


def show(problem: str | PathLike[str]) -> str:
    """The text of a problem's file, comments included, to start a model from."""
    path = locate(problem)
    with located(str(problem)):
        return read_text(path, limits.PROBLEM_BYTES)
