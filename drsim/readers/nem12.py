"""NEM12, the interval meter data of Australia's electricity market."""

import re
from array import array
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.core.zones import clock_named
from drsim.readers.calendar import midnights_s
from drsim.readers.column import Note, Reading
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CellGrid, text_grids
from drsim.readers.numbers import parse_numbers
from drsim.readers.source import FileKeys, Source

_STREAM = re.compile(
    r'(?im)^[ ",;\t]*?200(?:[.,]0)?[ "]*([,;\t|])(?:(?:(?!\1).)*\1){6}[ "]*[km]?(?:w|va)'
)
_DAY = re.compile(r'(?m)^[ ",;\t]*300(?:[.,]0)?[ "]*[,;\t|][ "]*\d')
_QUALITY = re.compile(r"(?i)[AEFNSV]\d{0,2}")
_UNITS = {"wh": "Wh", "kwh": "kWh", "mwh": "MWh", "kw": "kW", "mw": "MW"}
_MARKET_H, _WESTERN_H = 10, 8


class Nem12(Format):
    name = "NEM12"

    def recognises(self, file: DataFile) -> bool:
        return bool(_DAY.search(head := file.text[:5000]) and _STREAM.search(head))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        separator = next(_STREAM.finditer(file.text[:5000]))[1]
        return _Meters(next(g for g in text_grids(file.text) if g.separator == separator), keys)


@dataclass
class _Day:
    line: int
    date: str
    updated: str
    # Codes for the texts of its values, and the letter of each one's quality.
    codes: array
    quality: list[str]


@dataclass
class _Stream:
    texts: dict[str, int] = field(default_factory=dict)
    days: dict[str, _Day] = field(default_factory=dict)
    revised: int = 0


class _Meters(Source):
    """Record 200 opens a meter's stream, 300 holds a day, and 400 the quality of part of it."""

    used_keys = frozenset({"overlap", "decimal", "date_order"})

    def __init__(self, grid: CellGrid, keys: FileKeys) -> None:
        self._keys, self._separator, self.metadata = keys, grid.separator, {}
        streams: dict[tuple[str, str, str], _Stream] = {}
        stream, day, count = _Stream(), None, 0
        for line, cells in grid.rows():
            cells = cells[next(field for field, cell in enumerate(cells) if cell) :]
            if (record := _whole(cells[0])) == 200:
                name, count = _stream_of(line, cells)
                stream, day = streams.setdefault(name, _Stream()), None
            elif record == 300 and count:
                day = _add_day(stream, line, cells, count)
            elif record == 400 and day:
                _mark(day, line, cells)
            elif record not in (100, 500, 900) and len(cells) > 20:
                raise InputError(f"line {line} is not a NEM12 record; mend or remove it")
        streams = {name: each for name, each in streams.items() if each.days}
        several = len({meter for meter, _, _ in streams}) > 1
        self._streams = list(streams.values())
        self.headings = {
            position: f"{meter} " * several + f"{suffix} ({unit})"
            for position, (meter, suffix, unit) in enumerate(streams)
        }
        self._offset_h = _MARKET_H
        # Western Australia has a market of its own, on its own clock.
        if keys.timezone:
            offset = clock_named(keys.timezone).utcoffset(datetime(2020, 7, 1, tzinfo=UTC))
            self._offset_h = _WESTERN_H if offset == timedelta(hours=_WESTERN_H) else _MARKET_H
            self.used_keys |= {"timezone"} if self._offset_h == _WESTERN_H else set()

    def read(self, position: int) -> Reading:
        stream = self._streams[position]
        days = list(stream.days.values())

        def line_of(code: int) -> int:
            return next((day.line for day in days if code in day.codes), days[0].line)

        numbers, _, notes = parse_numbers(
            list(stream.texts), self._keys.decimal, self._separator, line_of
        )
        values = numbers[np.concatenate([day.codes for day in days])]
        quality = np.concatenate([day.quality for day in days])
        values[quality == "N"] = np.nan
        dates = [day.date for day in days]
        days_s, _ = midnights_s(dates, self._keys.date_order, lambda index: days[index].line)
        counts = [len(day.codes) for day in days]
        lengths_s = np.repeat(DAY_S / np.array(counts), counts)
        within_s = np.concatenate([np.arange(count) for count in counts]) * lengths_s
        starts_s = np.repeat(days_s, counts) + within_s - self._offset_h * HOUR_S

        notes.insert(0, Note(f"a NEM12 file, on UTC+{self._offset_h} all year"))
        if guessed := int(np.isin(quality, ["E", "F", "S"]).sum()):
            notes.append(Note(f"{guessed:,} values are marked as estimated or substituted"))
        if stream.revised:
            text = f"{stream.revised:,} days appear again with other values; the latest are used"
            notes.append(Note(text, doubt=True))
        return Reading(
            self.headings[position], starts_s, values, "start", starts_s + lengths_s, notes
        )


def _whole(cell: str) -> int:
    """Zero unless it is a count, however a spreadsheet has written it."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return 0
    return int(number) if number > 0 and number.is_integer() else 0


def _stream_of(line: int, cells: list[str]) -> tuple[tuple[str, str, str], int]:
    """Its meter, suffix and unit, and the number of values in its day."""
    _, meter, _, register, suffix, _, _, unit, length = [*cells, *[""] * 8][:9]
    if not (minutes := _whole(length)) or 1440 % minutes:
        raise InputError(f"line {line}: field 9 must be the interval in minutes, as 30; mend it")
    name = meter, (suffix or register).upper(), _UNITS.get(unit.lower(), unit)
    return name, 1440 // minutes


def _add_day(stream: _Stream, line: int, cells: list[str], count: int) -> _Day:
    ends = (index for index in range(2, len(cells)) if _QUALITY.fullmatch(cells[index]))
    if (stop := next(ends, len(cells))) - 2 != count:
        raise InputError(
            f"line {line} has {max(stop - 2, 0)} values, but its 200 record gives a day {count}; "
            "mend it"
        )
    quality, _, _, updated = [*cells[stop:], *[""] * 4][:4]
    codes = array("i", (stream.texts.setdefault(text, len(stream.texts)) for text in cells[2:stop]))
    date = str(_whole(cells[1]) or cells[1])
    day = _Day(line, date, updated, codes, [quality[:1].upper()] * count)
    if earlier := stream.days.get(day.date):
        stream.revised += earlier.codes != codes
    if not earlier or earlier.updated <= updated:
        stream.days[day.date] = day
    return day


def _mark(day: _Day, line: int, cells: list[str]) -> None:
    _, *bounds, quality = [*cells, "", "", ""][:4]
    first, last = map(_whole, bounds)
    if not 1 <= first <= last <= len(day.codes):
        raise InputError(f"line {line} does not name intervals of the day above it; mend it")
    day.quality[first - 1 : last] = [quality[:1].upper()] * (last - first + 1)
