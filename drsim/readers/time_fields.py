"""Which fields of a table say the time, and how."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from drsim.core.timeline import DAY_S
from drsim.readers.periods import period_label
from drsim.readers.source import fold
from drsim.readers.stamps import is_clock, parse_clocks, parse_stamp

_WHEN = r"(?:time|date|datetime|zeit|zeitpunkt|datum|tijd|tijdstip|tid|tidspunkt|aika)"
_SPAN = r"(?:intervall?|perioden?|stunden)?"
_ENDS = (
    r"ends|ending|ended|to|until|till?|bis|fin|fim|fine|final|hasta|ate|tot|he|koniec|konec|validto"
    rf"|(?:czas|godzina) do|termino|eindigend|{_SPAN}(?:ende?|einde?|stop|slutt?|loppu){_WHEN}?"
)
_STARTS = (
    r"starts|starting|beginning|from|von|debut|inicio|inicial|inizio|desde|van|fra|validfrom|hb"
    rf"|(?:czas|godzina) od|poczatek|{_SPAN}(?:start|beginn?|anfangs?|alku){_WHEN}?"
)
# Headings such as GMTINTERVALEND run these together.
_GLUED = r"utc|gmt|ending|end|beginning|begin|start|local|interval|period|hour|date|timestamp|time"
_TIMES = r"time|timestamps?|date|datetime|datum|zeit|zeitstempel|data|fecha|epoch|unix|ts|dt|start"
_TIMES += r"|arrival|departure"
# Words that go with Unix time, but not with the small numbers of a spreadsheet's dates.
_UNIX_TIMES = rf"{_TIMES}|{_STARTS}|{_ENDS}|t|x|at|index|millis|unixtime|utc|changed|updated"
BOOKKEEPING = r"created|updated|modified|published|publish|issued|received|inserted|reported"
BOOKKEEPING += r"|generated|exported|printed|downloaded|retrieved|erstellt"
COUNTS = r"hour|hours|hr|hh|h|he|hora|ora|heure|stunde|uur|period|periodo|periode|interval|hod"
COUNTS += r"|godzina|hodina|timme|tunti|perioda|slot|isp|ptu|mtu|time code|uurvak"
_PARTS = {
    "year": r"year|yr|yyyy|jahr|ano|anno|annee|jaar",
    "month": r"month|^m$|mo|mm|monat|mes|mese|mois|maand",
    "day": r"day|^d$|dy|dd|tag|dia|giorno|jour|dag",
}
# Dates without a year are laid in this one.
TYPICAL_YEAR = "2001"

Kind = Literal["text", "counted", "unix", "serial"]
Sample = Sequence[list[str]]


@dataclass(frozen=True)
class TimeFields:
    """`date` is one field, or its parts from the year on. A "counted" `clock` numbers periods."""

    kind: Kind
    date: tuple[int, ...]
    clock: int | None = None
    minute: int | None = None
    end: "TimeFields | None" = None
    heading: str = ""
    # Where hours are counted from 1 and then their parts: that field, and the parts in an hour.
    part: tuple[int, int] | None = None
    # Which end of the ranges in another column these times are.
    marks: Literal["start", "end"] | None = None
    # For a `date` of month and day alone.
    year: str = ""

    @property
    def fields(self) -> set[int]:
        own = {*self.date, self.clock, self.minute, *(self.end.fields if self.end else ())}
        own |= {self.part[0]} if self.part else set()
        return {field for field in own if field is not None}

    @property
    def says_end(self) -> bool:
        return has_word(self.heading, _ENDS) and not has_word(self.heading, _STARTS)

    @property
    def says_start(self) -> bool:
        return has_word(self.heading, _STARTS) and not has_word(self.heading, _ENDS)

    def period(self, cells: list[str]) -> int:
        """The number of a "counted" row within its day."""
        if not (label := period_label(cells[self.clock or 0])):
            raise ValueError("not a period's number")
        number = label.number
        return (number - 1) * self.part[1] + int(cells[self.part[0]]) if self.part else number

    def text(self, cells: list[str]) -> str:
        """A row's stamp as one text. `cells` must reach every field."""
        if self.clock is None and self.end is None and len(self.date) == 1:
            return cells[self.date[0]]
        text = cells[self.date[0]] if self.date else ""
        if len(self.date) > 1:
            text = "-".join(filter(None, (self.year, *(cells[field] for field in self.date))))
        if self.clock is not None and self.kind == "text":
            minute = "" if self.minute is None else f":{cells[self.minute]:0>2}"
            text = f"{_without_midnight(text)} {cells[self.clock] or '?'}{minute}"
        end = self.end.text(cells).strip() if self.end else ""
        return f"{text} - {end}" if end.strip("? ") else text


@lru_cache(maxsize=1000)
def _without_midnight(date: str) -> str:
    return re.sub("[ T]00:00(:00)?$", "", date)


@lru_cache(maxsize=10_000)
def words(heading: str) -> str:
    """Folded, with HourUTC, GMTIntervalEnd, Minutes5UTC and time_utc split into their words."""
    joints = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=\d)(?=[A-Za-z]{3})|_"
    joints += r"|(?i:(?<=utc|gmt|end)(?=\d))"
    return re.sub(r"[a-z]{6,}", _unglued, fold(re.sub(joints, " ", heading)))


def _unglued(word: re.Match[str]) -> str:
    parts = re.findall(_GLUED, word[0])
    is_telling = "".join(parts) == word[0] and re.search("utc|gmt|end|begin|start", word[0])
    return " ".join(parts) if is_telling else word[0]


def has_word(heading: str, pattern: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", words(heading)))


def time_candidates(headings: list[str], sample: Sample) -> list[TimeFields]:
    """Every way in which the rows state a time, from left to right."""
    columns = list(zip(*sample, strict=True))

    def mostly(field: int, test: object) -> bool:
        filled = [cell for cell in columns[field] if cell]
        passing = [cell for cell in filled if test(cell)]  # type: ignore[operator]
        return 2 * len(passing) > len(filled) >= len(sample) / 2

    def named(pattern: str, test: object = str.isdecimal) -> list[int]:
        return [f for f, text in enumerate(headings) if has_word(text, pattern) and mostly(f, test)]

    fields = range(len(columns))
    dates: list[tuple[int, ...]] = [(field,) for field in fields if mostly(field, parse_stamp)]
    dates = dates or _date_in_parts(headings, [named(pattern) for pattern in _PARTS.values()])
    numeric = _numeric_times(headings, columns)
    if not dates or (len(dates[0]) == 2 and numeric):
        return numeric
    year = TYPICAL_YEAR if len(dates[0]) == 2 else ""

    taken = {field for date in dates for field in date}
    clocks = [
        field
        for field in fields
        if field not in taken
        and (mostly(field, is_clock) or _are_compact_clocks(headings[field], columns[field]))
    ]
    counts = [f for f in named(COUNTS, period_label) if f not in taken and len(set(columns[f])) > 1]
    minutes = [field for field in named("minute|minutes|min|mi") if field not in taken]
    candidates = []
    for position, date in enumerate(dates):
        whole = TimeFields("text", date, heading=" ".join(headings[f] for f in date), year=year)
        stamps = filter(None, (parse_stamp(whole.text(cells)) for cells in sample))
        following = dates[position + 1][0] if dates[position + 1 :] else len(columns)
        own = [
            clock for clock in clocks if clock < following and (position == 0 or clock > date[0])
        ]
        if len(clocks) == len(dates):
            own = [clocks[position]]
        if any(stamp.start.clock_s > 0 for stamp in stamps) or not (own or counts):
            candidates.append(whole)
            continue
        for clock in own or counts[:1]:
            each = replace(whole, clock=clock, heading=f"{whole.heading} {headings[clock]}")
            if not own:
                each = (
                    replace(each, minute=minutes[0]) if minutes else replace(each, kind="counted")
                )
                if each.kind == "counted" and len(counts) == 2:
                    each = _with_parts(each, counts, columns)
            candidates.append(each)
    unix = [each for each in numeric if each.kind == "unix" and has_word(each.heading, _TIMES)]
    return [replace(each, marks=_marks(each, clocks, sample)) for each in candidates] + unix


def _are_compact_clocks(heading: str, cells: Sequence[str]) -> bool:
    """As 0130, under a heading that speaks of time."""
    fit = has_word(heading, "time|hour|hhmm") and all(
        re.fullmatch(r"([01]\d|2[0-4])[0-5][05]", cell) for cell in cells
    )
    return fit and max(cells) >= "0100"


def _date_in_parts(headings: list[str], found: list[list[int]]) -> list[tuple[int, ...]]:
    """Year, month and day. Without a year, a heading such as "day type" must not pass for a day."""
    if not all(found):
        patterns = list(_PARTS.values())[1:]
        found = [
            [field for field in fields if re.fullmatch(pattern, words(headings[field]))]
            for pattern, fields in zip(patterns, found[1:], strict=True)
        ]
    return [tuple(fields[0] for fields in found)] if all(found) else []


def unix_s(text: str) -> float:
    """From seconds, or from their thousandths, millionths or billionths."""
    return float(text) / 10 ** (len(text.partition(".")[0]) - 10)


def _with_parts(time: TimeFields, counts: list[int], columns: list[tuple[str, ...]]) -> TimeFields:
    numbers = {f: {int(cell) for cell in columns[f] if cell.isdecimal()} for f in counts}
    part, hour = sorted(counts, key=lambda field: len(numbers[field]))
    parts = len(numbers[part])
    if parts in (2, 4, 12) and numbers[part] == set(range(1, parts + 1)):
        is_whole_day = min(numbers[hour]) == 1 and max(numbers[hour]) in (24, 25)
        return replace(time, clock=hour, part=(part, parts)) if is_whole_day else time
    return time


def _marks(time: TimeFields, clocks: list[int], sample: Sample) -> Literal["start", "end"] | None:
    for field in clocks if time.kind == "text" else ():
        starts = ends = 0
        for cells in (rows := sample[:50]):
            stamp, moments = parse_stamp(time.text(cells)), parse_clocks(cells[field])
            if stamp and not stamp.end and moments and moments[1]:
                starts += stamp.start.clock_s == moments[0].clock_s
                ends += stamp.start.clock_s % DAY_S == moments[1].clock_s % DAY_S
        if 2 * max(starts, ends) >= len(rows):
            return "end" if ends > starts else "start"
    return None


def _numeric_times(headings: list[str], columns: list[tuple[str, ...]]) -> list[TimeFields]:
    forms: dict[Kind, str] = {
        "unix": r"1\d{9}(\d{3}){0,3}(\.\d+)?",
        "serial": r"[2-6]\d{4}([.,]\d+)?",
    }
    return [
        TimeFields(kind, (field,), heading=headings[field])
        for field, cells in enumerate(columns)
        for kind, form in forms.items()
        if 2 * sum(bool(re.fullmatch(form, cell)) for cell in cells) > len(cells)
        and len(set(cells)) > 1
        and (
            has_word(headings[field], _UNIX_TIMES if kind == "unix" else _TIMES)
            or (kind == "unix" and field == 0)
        )
    ]
