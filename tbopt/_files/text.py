"""Turn the bytes of a user's file into text, and typographic signs into plain ones."""

import codecs
import re
import unicodedata
from pathlib import Path

from tbopt._common.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙•∗", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad", "")
    | {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "ˆ": "^", "∞": "inf"}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # copied along with an example
_FRACTION = re.compile("[¼-¾⅐-⅞]")


def read_text(path: Path, limit: int) -> str:
    """The file's text with Unix line ends, whatever encoding it was saved in."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the file ({reason}). Check the path.") from None
    if len(data) > limit:
        raise InputError(f"the file is larger than the limit of {limit // 10**6} MB.")
    text = _decode(data)
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text (TOML or CSV).")
    text = re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    if not text.strip():
        raise InputError("the file is empty. Check that it was saved.")
    return _FENCE.sub("", text)


def _decode(data: bytes) -> str:
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) // 4:
        # UTF-16 without a mark: every other byte of Latin text is zero.
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError("the text is not in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def plain(text: str) -> str:
    """Mathematics pasted from a PDF, in the characters of a keyboard."""
    if text.isascii():
        return text
    # Compatibility normalisation alone would turn x² into the name x2, and 1½ into 11/2.
    text = _SUPERSCRIPT.sub(r"^(\g<0>)", text)
    text = _FRACTION.sub(r"(\g<0>)", text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS)
