"""Read a problem file into a dictionary, and explain the slips that TOML rejects."""

import re
import tomllib
from pathlib import Path
from typing import Any

from tbopt._common import limits
from tbopt._common.errors import InputError
from tbopt._files.text import plain, read_text

_PIECE = re.compile(
    r"""(?P<kept>\"\"\".*?\"\"\"|'''.*?'''|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*)"""
    r"""|[“„”](?P<curly>[^“”"\n]*)[”“"]"""
    r"""|(?P<key>\w+)(?=[^\S\n]*[=.\]])"""
    r"""|\w+|[^\x00-\x7f]""",
    re.DOTALL,
)


def standard_text(path: Path) -> str:
    """A file's text, with what people paste into it made plain TOML."""
    return _PIECE.sub(_standard_form, read_text(path, limits.PROBLEM_BYTES))


def read_toml(path: Path) -> dict[str, Any]:
    """The document in a TOML file."""
    text = standard_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explanation(str(error), text.split("\n"))) from None
    except (RecursionError, ValueError):
        raise InputError("a value is too long or too deeply nested to be read.") from None


def _standard_form(piece: re.Match[str]) -> str:
    """Outside strings TOML is ASCII: quote Greek keys, and straighten pasted signs."""
    if piece["kept"]:
        return piece["kept"]
    if piece["curly"] is not None:
        return f'"{piece["curly"]}"'
    if piece["key"] and not piece["key"].isascii():
        return f'"{piece["key"]}"'
    return plain(piece[0])


def _explanation(message: str, lines: list[str]) -> str:
    found = re.search(r"at line (\d+)", message)
    number = int(found[1]) if found else len(lines)
    line = lines[number - 1].strip()
    cause = message.split(" (at ")[0]
    return f"line {number}: cannot read `{line[:80]}`. {_remedy(cause, line)}"


def _remedy(cause: str, line: str) -> str:
    key, equals, value = (part.strip() for part in line.split("#")[0].partition("="))
    if re.search("overwrite|twice|Duplicate", cause):
        return f"{key} is given twice. Remove or rename one."
    if re.fullmatch(r"[-+]?\d+(,\d+)+([eE][-+]?\d+)?", value):
        return "Write numbers with a decimal point, and no comma."
    if value.count('"') == 1:
        return 'Close the quotes. An equation over several lines goes between """ and """.'
    if "\\" in value:
        return "Write names and paths without backslashes."
    if equals and re.search(r"[/'()]", key):
        return 'A key is a plain name: the equation for dS/dt is written S = "...".'
    if equals and value and value[0] not in "\"'[{":
        return f'Put expressions and text in quotes: {key} = "{value[:60]}".'
    if value[:1] in ("[", "{"):
        return f"{cause}. Expressions need quotes here too, and numbers a decimal point."
    return f"{cause}. A line is `name = value` or `[section]`."
