"""ISO dates as times: decimal years, or the model's own unit counted from an origin."""

import calendar
import re
from dataclasses import dataclass
from datetime import datetime, timedelta

from tbopt._common.errors import InputError

ISO_DATE = re.compile(r"(\d{4})-(\d\d)(-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?Z?)?)?")
_UNITS = ("year", "month", "week", "day", "hour")
_LENGTHS = {"week": timedelta(weeks=1), "day": timedelta(days=1), "hour": timedelta(hours=1)}


@dataclass(frozen=True)
class Calendar:
    time_unit: str = ""
    origin: str | None = None  # the date at which t = 0

    def time(self, text: str) -> float:
        word = self.time_unit.strip().lower()
        unit = next((unit for unit in _UNITS if word in (unit, unit + "s", unit[0])), None)
        if self.origin is None:
            if word and unit != "year":
                raise InputError(
                    f"the times are dates and the model counts {self.time_unit}. "
                    f'Say which date is t = 0, as in origin = "{text}".'
                )
            return _count(_moment(text), "year")
        if unit is None:
            raise InputError(f"an origin needs a time_unit: {', '.join(u + 's' for u in _UNITS)}.")
        moment, origin = _moment(text), _moment(self.origin)
        if unit in _LENGTHS:
            return (moment - origin) / _LENGTHS[unit]
        return _count(moment, unit) - _count(origin, unit)


def _moment(text: str) -> datetime:
    """A month alone means its first day."""
    found = ISO_DATE.fullmatch(text)
    try:
        return datetime.fromisoformat(text.rstrip("Z") + ("" if found and found[3] else "-01"))
    except ValueError:
        raise InputError(f"'{text}' is not a date. Write year-month-day: 2024-01-31.") from None


def _count(moment: datetime, unit: str) -> float:
    """Whole years or months, and the share of the present one that has passed."""
    year, month = moment.year, moment.month
    if unit == "year":
        return year + (moment - datetime(year, 1, 1)) / timedelta(365 + calendar.isleap(year))
    length = timedelta(calendar.monthrange(year, month)[1])
    return 12 * year + month + (moment - datetime(year, month, 1)) / length
