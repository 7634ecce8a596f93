"""Which fields of a table say the time, and how."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from drsim.core.timeline import DAY_S
from drsim.readers.source import choose, fold
from drsim.readers.stamps import parse_clocks, parse_stamp

_WHEN = r"(?:time|date|datetime|zeit|zeitpunkt|datum|tijd|tid)"
_ENDS = (
    r"ends|ending|ended|to|until|till?|bis|fin|fim|fine|final|hasta|ate|tot|he|koniec|konec|validto"
    rf"|(?:interval|intervall|period)?(?:ende?|einde?|stop|slutt?){_WHEN}?"
)
_STARTS = (
    r"starts|starting|beginning|from|von|anfang|debut|inicio|inizio|desde|van|fra|validfrom"
    rf"|(?:interval|intervall|period)?(?:start|beginn?){_WHEN}?"
)
_TIMES = r"time|timestamps?|date|datetime|datum|zeit|zeitstempel|data|fecha|epoch|unix|ts|dt|start"
_TIMES += r"|arrival|departure"
# Words that go with Unix time, but not with the small numbers of a spreadsheet's dates.
_UNIX_TIMES = rf"{_TIMES}|{_STARTS}|{_ENDS}|t|x|at|index|millis|unixtime|utc|changed|updated"
_BOOKKEEPING = r"created|updated|modified|published|publish|issued|received|inserted|reported"
_COUNTS = r"hour|hours|hr|hh|h|he|hora|ora|heure|stunde|uur|period|periodo|periode|interval|hod"
_COUNTS += r"|godzina|hodina|timme|tunti"
_PARTS = {
    "year": r"year|yr|yyyy|jahr|ano|anno|annee|jaar",
    "month": r"month|mo|mm|monat|mes|mese|mois|maand",
    "day": r"day|dy|dd|tag|dia|giorno|jour|dag",
}

Kind = Literal["text", "counted", "unix", "serial"]
Sample = Sequence[list[str]]


@dataclass(frozen=True)
class TimeFields:
    """`date` is one field, or year, month and day. A "counted" `clock` numbers a day's periods."""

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
        number = int(cells[self.clock or 0])
        return (number - 1) * self.part[1] + int(cells[self.part[0]]) if self.part else number

    def text(self, cells: list[str]) -> str:
        """A row's stamp as one text. `cells` must reach every field."""
        if self.clock is None and self.end is None and len(self.date) == 1:
            return cells[self.date[0]]
        text = cells[self.date[0]] if self.date else ""
        if len(self.date) == 3:
            text = "-".join(cells[field] for field in self.date)
        if self.clock is not None and self.kind == "text":
            minute = "" if self.minute is None else f":{cells[self.minute]:0>2}"
            text = f"{_without_midnight(text)} {cells[self.clock] or '?'}{minute}"
        end = self.end.text(cells).strip() if self.end else ""
        return f"{text} - {end}" if end.strip("? ") else text


@lru_cache(maxsize=1000)
def _without_midnight(date: str) -> str:
    return re.sub("[ T]00:00(:00)?$", "", date)


def words(heading: str) -> str:
    """Folded, with HourUTC and time_utc split into their words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading)
    return fold(spaced)


def has_word(heading: str, pattern: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", words(heading)))


def time_candidates(headings: list[str], sample: Sample) -> list[TimeFields]:
    """Every way in which the rows state a time, from left to right."""
    columns = list(zip(*sample, strict=True))

    def mostly(field: int, test: object) -> bool:
        filled = [cell for cell in columns[field] if cell]
        passing = [cell for cell in filled if test(cell)]  # type: ignore[operator]
        return 2 * len(passing) > len(filled) >= len(sample) / 2

    def named(pattern: str) -> list[int]:
        return [
            f
            for f, text in enumerate(headings)
            if has_word(text, pattern) and mostly(f, str.isdecimal)
        ]

    fields = range(len(columns))
    dates: list[tuple[int, ...]] = [(field,) for field in fields if mostly(field, parse_stamp)]
    if not dates and all(parts := [named(pattern) for pattern in _PARTS.values()]):
        dates = [tuple(found[0] for found in parts)]
    if not dates:
        return _numeric_times(headings, columns)

    taken = {field for date in dates for field in date}
    clocks = [field for field in fields if field not in taken and mostly(field, is_clock)]
    counts = [
        field for field in named(_COUNTS) if field not in taken and len(set(columns[field])) > 1
    ]
    minutes = [field for field in named("minute|minutes|min|mi") if field not in taken]
    candidates = []
    for position, date in enumerate(dates):
        whole = TimeFields("text", date, heading=" ".join(headings[field] for field in date))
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
    return [replace(each, marks=_marks(each, clocks, sample)) for each in candidates]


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


def is_clock(cell: str) -> bool:
    """A bare number is not taken for one."""
    return bool(re.search(r"(?i)\d[:h]\d|\d ?[-–] ?\d|\d ?[ap]m", cell) and parse_clocks(cell))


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


def choose_time(candidates: list[TimeFields], sample: Sample, name: str | None) -> TimeFields:
    """The start of the interval, in UTC if it is there, joined with its end if that is."""
    if name is not None:
        by_field = {each.clock or each.date[0]: each for each in candidates}
        headings = {field: each.heading for field, each in by_field.items()}
        return by_field[choose(headings, [], name, "time_column")]

    def variety(each: TimeFields) -> int:
        return len({tuple(cells[field] for field in each.fields) for cells in sample})

    def knows_zone(each: TimeFields) -> bool:
        stamp = parse_stamp(each.text(sample[0]))
        return has_word(each.heading, "utc|gmt") or bool(stamp and abs(stamp.start.offset_s) >= 0)

    most = max(map(variety, candidates))
    varied = [each for each in candidates if variety(each) >= 0.9 * most]
    chosen = min(
        varied,
        key=lambda each: (
            has_word(each.heading, _BOOKKEEPING),
            each.says_end,
            not knows_zone(each),
            not each.marks,
            not each.says_start,
        ),
    )
    ends = [
        e for e in varied if e.says_end and e.kind == "text" and knows_zone(e) == knows_zone(chosen)
    ]
    if chosen.says_end or chosen.kind != "text" or not ends:
        return chosen
    # An end that shares the start's date may fall on the next day.
    end = replace(ends[0], date=()) if ends[0].date == chosen.date else ends[0]
    joined = replace(chosen, end=end)
    return joined if parse_stamp(joined.text(sample[0])) else chosen
