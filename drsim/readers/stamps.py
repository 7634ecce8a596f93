"""The spellings of a date, a clock time and a range, taken apart without a calendar."""

import re
from functools import lru_cache
from math import nan
from typing import NamedTuple

from drsim.core.timeline import DAY_S, HOUR_S
from drsim.readers.source import fold

# The starts of month names in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez dic",
)
_OFFSETS_H = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("west", "bst", "cet", "mez"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_WORD = r"[^\W\d_]{3,10}\.?"
_YEAR = r"(?:\d{4}|\d\d(?![\d:]))"
COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_DATE = re.compile(
    r"(?<![\d:])(?:\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?"
    rf"|\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}\.?"
    rf"|\d\d?(?:st|nd|rd|th)?\.?[-/ ]?(?:de )?{_WORD}[-/ ,]*(?:de )?{_YEAR}"
    rf"|(?<!\w){_WORD} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?"
    rf"|{COMPACT})"
)
_CLOCK = (
    r"(?:(\d\d?)[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?|(\d\d)(\d\d)(\d\d)?|(\d\d?))"
    r" ?(?:([ap])\.? ?m\.?|uhr|h)?"
)
_ZONE = rf" ?\(?({'|'.join(sorted(_OFFSETS_H, key=len, reverse=True))})?"
_ZONE += r" ?(?:([+-])(\d\d?)(?::?(\d\d))?)?\)?(?: ?\[[\w/+-]+\])?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}(?:-feira)?\.?,? ?)?"
_MOMENT = re.compile(rf"{_WEEKDAY}(?:@[t ,:_]*(?:- |at |um )?)?(?:{_CLOCK})?(?:[ ,]*@)?{_ZONE}")
_BRACKETED_RANGE = re.compile(r"[\[\](] ?(\d[\d:.h]* ?[-–] ?\d[\d:.h]*) ?[\[\])]")
# 2A:00 and 2B:00, or "02:00 DST": the passes of a repeated hour, which their order tells too.
_PASS_MARK = re.compile(
    r"(?<![\d:])(0?[1-3])(?:[abx*](?=:\d\d| ?[-–]|$)"
    r"|((?::\d\d){1,2}) ?\(?(?:dst|[abx*])\)?(?= ?[-–]|$))"
)
_RANGE_MARK = re.compile(r" ?(?:[-–—~/]|\bto\b|\bbis\b|\ba\b) ?")


class Moment(NamedTuple):
    """Seconds after midnight, and east of UTC. Either is NaN if it is not given."""

    clock_s: float
    offset_s: float


class Stamp(NamedTuple):
    date: str
    start: Moment
    end_date: str | None
    end: Moment | None


def parse_stamp(text: str) -> Stamp | None:
    """Dates stay text, because only a whole column can show their order."""
    if not (found := _DATE.search(text)) or not date_fields(found[0]):
        return None
    before, after, end_date = text[: found.start()], text[found.end() :], None
    if len(after) > 10 and (second := _DATE.search(after)) and date_fields(second[0]):
        end_date, after = second[0], f"{after[: second.start()]}@{after[second.end() :]}"
    moments = parse_clocks(f"{before}@{after}")
    return moments and Stamp(found[0], moments[0], end_date, moments[1])


def dates_in(text: str) -> list[str]:
    return [date for date in _DATE.findall(text) if date_fields(date)]


@lru_cache(maxsize=200_000)
def parse_clocks(text: str) -> tuple[Moment, Moment | None] | None:
    """A time or a range of times, in which "@" stands for a date."""
    text = " ".join(text.lower().replace("−", "-").split())
    text = _PASS_MARK.sub(r"\1\2", _BRACKETED_RANGE.sub(r"\1", text))
    if whole := _moment(text):
        # "13:00-14:00" is a range, unless its like is the offset of an ISO stamp.
        is_offset = re.search(r"@t|:\d\d:\d\d([.,]\d+)? ?-|[a-z]|-\d{4}$", text)
        if not whole.offset_s <= 0 or is_offset or "-" not in text:
            return whole, None
    for mark in _RANGE_MARK.finditer(text):
        start, end = _moment(text[: mark.start()]), _moment(text[mark.end() :])
        if start and end and (end.clock_s >= 0 or "@" in text[mark.end() :]):
            return start, end
    return (whole, None) if whole else None


def is_clock(cell: str) -> bool:
    """A bare number is not taken for one."""
    return bool(re.search(r"(?i)\d[:h]\d|\dh? ?[-–] ?\d|\d ?[ap]m", cell) and parse_clocks(cell))


def _moment(text: str) -> Moment | None:
    if len(text) > 80 or not (match := _MOMENT.fullmatch(text)) or text.count("@") > 1:
        return None
    *digits, half, zone, sign, zone_h, zone_min = match.groups()
    parts = [float(part.replace(",", ".")) for part in digits if part]
    hour, minute, second = [*parts, 0, 0][:3] if parts else (nan, 0, 0)
    if half:
        hour = hour % 12 + 12 * (half == "p") if hour <= 12 else hour
    clock_s = hour * HOUR_S + minute * 60 + second
    if minute >= 60 or second > 60 or clock_s > DAY_S + HOUR_S:
        return None
    offset_s = _OFFSETS_H[zone] * HOUR_S if zone else nan
    if sign:
        offset_s = (int(zone_h) * HOUR_S + int(zone_min or 0) * 60) * (1 if sign == "+" else -1)
    return None if abs(offset_s) > 14 * HOUR_S else Moment(clock_s, offset_s)


@lru_cache(maxsize=50_000)
def date_fields(text: str) -> tuple[tuple[int, ...], tuple[str, ...]] | None:
    """A date's three numbers, and the orders in which its spelling lets them be read."""
    if text.isdecimal():
        return (int(text[:4]), int(text[4:6]), int(text[6:])), ("ymd",)
    tokens = re.findall(r"\d+|[a-z]{3,}", fold(text))
    numbers = [token for token in tokens if token.isdecimal()]
    if len(numbers) == 2:
        name = next((token for token in tokens if not token.isdecimal()), "")
        months = [n for n, names in enumerate(_MONTHS, 1) if name.startswith(tuple(names.split()))]
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return ((int(year), months[0], int(day)), ("ymd",)) if months else None
    fields = tuple(map(int, numbers))
    if len(numbers[0]) == 4:
        return fields, ("ymd",)
    return fields, ("dmy", "mdy") if len(numbers[2]) == 4 else ("dmy", "mdy", "ymd")
