"""Functions that people bring from other tools, and how each is written here."""

_SWITCH = "A switch is written if(t >= 2020, 1, 0)."
_REMEDIES = {
    _SWITCH: "if ifelse if_else iif where piecewise heaviside step theta indicator pulse sign",
    "For the value at the start, give its time: I(0), or I(2025).": "initial init first start",
    "For the value at the end, write final(I).": "last end terminal",
    "For the largest value over time, write peak(I).": "maximum sup highest",
    "For the least value over time, write -peak(-I).": "minimum trough lowest",
    "For the time of the largest value, write peak_time(I).": "argmax",
    "For a total over time, write integral(I) or integral(I, 2025, 2030).": (
        "int integrate cumulative cumsum total"
    ),
    "For a mean over time, divide integral(I) by the horizon's length.": "mean average avg",
    "A derivative is the right-hand side in [dynamics]; give it a name in [definitions].": (
        "diff derivative deriv der dot"
    ),
    "A delay is written I(t - lag).": "delay lag lagged",
}


def remedy_for(function: str) -> str:
    """A sentence with the right form, or none."""
    return next(
        (text for text, words in _REMEDIES.items() if function.lower() in words.split()), ""
    )
