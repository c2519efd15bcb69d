"""The types of value in a problem document, each checked and made plain JSON data."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from tbopt._common.errors import InputError, suggestion

Document = dict[str, Any]


def only_keys(given: Document, keys: Collection[str], what: str) -> None:
    for key in given:
        if key not in keys:
            raise InputError(f"'{key}' is not a known {what}. {suggestion(key, keys)}")


def as_table(value: object) -> Document:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"expected a table of name = value, but got {shown(value)}.")
    return dict(value)


def as_flag(given: Document, key: str) -> bool:
    value = given.pop(key, False)
    if not isinstance(value, bool):
        raise InputError(f"{key} is true or false, without quotes.")
    return value


def as_text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, but got {shown(value)}.")
    return value


def as_formula(value: object) -> str | float:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number or a quoted expression, but got {shown(value)}.")
    try:
        number = float(value)
    except OverflowError:
        raise InputError("the number is too large.") from None
    if math.isnan(number):
        raise InputError("NaN is not a value. Give a number.")
    return number if math.isfinite(number) else str(number)  # JSON has no infinity


def as_pair(value: object, form: str) -> list[str | float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(
            f"expected {form}, but got {shown(value)}. Numbers need a decimal point, not a comma."
        )
    return [as_formula(item) for item in value]


def as_numbers(value: Any) -> list[float]:
    try:
        numbers = [] if isinstance(value, str) else [float(item) for item in value]
    except (TypeError, ValueError, OverflowError):
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"expected a list of finite numbers, but got {shown(value)}.")
    return numbers


def shown(value: object) -> str:
    return repr(value)[:60]
