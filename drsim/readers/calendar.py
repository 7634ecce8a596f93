"""A column of dates as days, in the one order of day, month and year that fits them all."""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S
from drsim.readers.source import Note
from drsim.readers.stamps import date_fields

_EPOCH = date(1970, 1, 1)
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def midnights_s(
    dates: Sequence[str], order: str | None, line_of: Callable[[int], int]
) -> tuple[Floats, list[Note]]:
    """Each date's midnight, as if its clock were UTC."""

    def refusal(position: int, problem: str) -> InputError:
        return InputError(f"line {line_of(position)}: {dates[position]!r} {problem}")

    spelt = [date_fields(text) or ((), ()) for text in dates]
    open_dates = [position for position, (_, orders) in enumerate(spelt) if len(orders) > 1]
    orders = [order] if order else list(spelt[open_dates[0]][1]) if open_dates else ["ymd"]
    readings = {
        each: np.array([_days(fields, own[0] if len(own) == 1 else each) for fields, own in spelt])
        for each in orders
    }
    fitting = [each for each in orders if not np.isnan(readings[each]).any()]
    if not fitting:
        nearest = min(readings.values(), key=lambda days: np.isnan(days).sum())
        mend = "mend it, or leave out date_order" if order else "mend it"
        raise refusal(int(np.isnan(nearest).argmax()), f"is not a date; {mend}")
    # Nobody writes the month first with points.
    if open_dates and "." in dates[open_dates[0]] and "dmy" in fitting:
        fitting = ["dmy"]
    for other in fitting[1:]:
        if (differs := readings[other] != readings[fitting[0]]).any():
            ways, keys = (
                " or ".join(_WORDS[e] for e in fitting),
                " or ".join(f'"{e}"' for e in fitting),
            )
            raise refusal(int(differs.argmax()), f"may be {ways}; set date_order = {keys}")
    notes = [Note(f"dates are {_WORDS[fitting[0]]}")] if open_dates else []
    return readings[fitting[0]] * DAY_S, notes


def _days(fields: tuple[int, ...], order: str) -> float:
    year, month, day = (fields[order.index(part)] for part in "ymd")
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return (date(year, month, day) - _EPOCH).days if 1900 <= year <= 2150 else np.nan
    except ValueError:
        return np.nan
