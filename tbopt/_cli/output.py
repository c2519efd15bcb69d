"""What a command prints, writes and exits with."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import typer

from tbopt._cli.progress import showing_progress
from tbopt._common.errors import InputError, SolverError
from tbopt._common.result import Result
from tbopt._common.watch import listener
from tbopt._report.blocks import printable
from tbopt._report.files import json_text


@contextmanager
def reporting(as_json: bool, out: Path | None = None) -> Iterator[None]:
    """Turn the errors raised inside into one message and an exit status."""
    try:
        _check_writable(out)
        with showing_progress():
            yield
    except InputError as error:
        _fail(str(error), "bad_input", as_json, 2)
    except SolverError as error:
        if error.solution is None:
            _fail(str(error), error.status, as_json, 1)
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        with reporting(as_json):
            finish(error.solution, as_json, out, succeeded=False, message=str(error))


def print_as_file() -> None:
    """What is redirected to be read back is UTF-8, whatever the system's encoding is."""
    if not sys.stdout.isatty() and (reconfigure := getattr(sys.stdout, "reconfigure", None)):
        reconfigure(encoding="utf-8", errors="backslashreplace")


def _fail(message: str, status: str, as_json: bool, code: int) -> NoReturn:
    print(f"Error: {printable(message)}", file=sys.stderr)
    if as_json:
        print(json_text({"status": status, "verified": False, "message": message}))
    raise typer.Exit(code)


def _check_writable(out: Path | None) -> None:
    """Before the work is done, not after."""
    if out is not None:
        nearest = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(
                f"--out: {nearest} is not a folder that can be written to. Choose another."
            )


def finish(
    result: Result,
    as_json: bool,
    out: Path | None,
    succeeded: bool = True,
    message: str = "",
    text: str = "",
) -> NoReturn:
    """Save and print a result; `text` is printed in place of its usual report."""
    from tbopt._report import present

    if out is not None:
        folder = _destination(out, present.command_of(result), succeeded)
        result.save(folder)
    listener().finished()
    if as_json:
        document = result.to_dict() | ({"message": message} if message else {})
        for warning in document.get("warnings", ()):
            print(f"Warning: {printable(warning)}", file=sys.stderr)
        print(json_text(document))
    elif text:
        print(text, end="")
    else:
        present.show(result)
    if out is not None:
        print(f"Saved in {printable(str(folder))}", file=sys.stderr)
    raise typer.Exit(0 if succeeded else 1)


def _destination(out: Path, command: str, succeeded: bool) -> Path:
    """`out`, unless that would replace another command's result, or a solve by a failed one."""
    try:
        earlier: Any = json.loads((out / "result.json").read_bytes())["command"]
    except (OSError, ValueError, KeyError, TypeError):
        return out
    if earlier != command:
        return out / command
    return out / "failed" if command in ("solve", "robust") and not succeeded else out
