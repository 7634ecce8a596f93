"""Which fields of a table say the time, and how."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from drsim.readers.source import choose, fold
from drsim.readers.stamps import parse_clocks, parse_stamp

_ENDS = r"end|ends|ending|ended|to|until|bis|ende|fin|fim|fine|final|hasta|ate|tot|eind|he"
_STARTS = r"start|starts|starting|begin|beginning|from|von|anfang|debut|inicio|desde|van"
_TIMES = r"time|timestamp|date|datetime|datum|zeit|zeitstempel|data|fecha|epoch|unix|ts|dt|start"
_COUNTS = r"hour|hours|hr|hh|h|he|hora|ora|heure|stunde|uur|period|periodo|periode|interval|hod"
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

    @property
    def fields(self) -> set[int]:
        own = {*self.date, self.clock, self.minute, *(self.end.fields if self.end else ())}
        return {field for field in own if field is not None}

    @property
    def says_end(self) -> bool:
        return has_word(self.heading, _ENDS) and not has_word(self.heading, _STARTS)

    def text(self, cells: list[str]) -> str:
        """A row's stamp as one text. `cells` must reach every field."""
        text = cells[self.date[0]] if self.date else ""
        if len(self.date) == 3:
            text = "-".join(cells[field] for field in self.date)
        if self.clock is not None and self.kind == "text":
            minute = "" if self.minute is None else f":{cells[self.minute]:0>2}"
            text = f"{re.sub('[ T]00:00(:00)?$', '', text)} {cells[self.clock] or '?'}{minute}"
        end = self.end.text(cells).strip() if self.end else ""
        return f"{text} - {end}" if end.strip("? ") else text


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
        if any(stamp.start.clock_s > 0 for stamp in stamps) or not (own or counts):
            candidates.append(whole)
            continue
        for clock in own or counts[:1]:
            each = replace(whole, clock=clock, heading=f"{whole.heading} {headings[clock]}")
            if not own:
                each = (
                    replace(each, minute=minutes[0]) if minutes else replace(each, kind="counted")
                )
            candidates.append(each)
    return candidates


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
        and (has_word(headings[field], _TIMES) or (kind == "unix" and field == 0))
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
    chosen = min(varied, key=lambda each: (each.says_end, not knows_zone(each)))
    ends = [
        e for e in varied if e.says_end and e.kind == "text" and knows_zone(e) == knows_zone(chosen)
    ]
    if chosen.says_end or chosen.kind != "text" or not ends:
        return chosen
    # An end that shares the start's date may fall on the next day.
    end = replace(ends[0], date=()) if ends[0].date == chosen.date else ends[0]
    joined = replace(chosen, end=end)
    return joined if parse_stamp(joined.text(sample[0])) else chosen
