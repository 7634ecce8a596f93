"""The Iberian market's daily files, whose periods count from midnight in Madrid."""

import re
from zoneinfo import ZoneInfo

import numpy as np

from drsim.core.errors import InputError
from drsim.readers.calendar import midnights_s
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CellGrid, text_grids
from drsim.readers.long_days import counted_periods
from drsim.readers.numbers import is_number, parse_numbers
from drsim.readers.source import FileKeys, Note, Reading, Source

_MADRID = ZoneInfo("Europe/Madrid")
_DATE = re.compile(r"\d\d/\d\d/\d{4}")
_LISTED = {4: "Precio marginal portugués (EUR/MWh)", 5: "Precio marginal español (EUR/MWh)"}


class OmieFormat(Format):
    name = "OMIE"

    def recognises(self, file: DataFile) -> bool:
        return bool(re.search(r"(OMIE|OMEL)\W+Mercado|MARGINALPDBC", file.text[:100]))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        grids = text_grids(file.text)
        return Omie(next((grid for grid in grids if grid.separator == ";"), grids[0]), keys)


class Omie(Source):
    """A report has one series a row. A marginalpdbc file has year;month;day;period;PT;ES."""

    used_keys = frozenset({"overlap", "decimal"})

    def __init__(self, grid: CellGrid, keys: FileKeys) -> None:
        self._keys, self.metadata = keys, {}
        # By heading: each value's line, date, period and text.
        self._series: dict[str, list[tuple[int, str, int, str]]] = {}
        day, periods = "", 0
        for line, cells in grid.rows():
            if len(cells) == 6 and all(cell.isdecimal() for cell in cells[:4]):
                for field, heading in _LISTED.items():
                    entry = line, "-".join(cells[:3]), int(cells[3]), cells[field]
                    self._series.setdefault(heading, []).append(entry)
            elif days := [cell for cell in cells if _DATE.fullmatch(cell)]:
                day = days[0]  # the time of issue shares its cell with words
            elif not cells[0] or cells[0].startswith("Hora"):
                periods = len(cells) - 1
            elif day and periods and any(map(is_number, cells[1:])):
                padded = cells[1 : periods + 1] + [""] * (periods + 1 - len(cells))
                entries = [(line, day, period, cell) for period, cell in enumerate(padded, 1)]
                self._series.setdefault(cells[0], []).extend(entries)
        if not self._series:
            raise InputError("looks like a file from OMIE, but holds no day's values")
        self.headings = dict(enumerate(self._series))

    def read(self, position: int) -> Reading:
        heading = self.headings[position]
        lines, days, periods, cells = zip(*self._series[heading], strict=True)
        decimal = self._keys.decimal or ("," if any("," in cell for cell in cells) else ".")
        values, _, _ = parse_numbers(cells, decimal, ";", lines.__getitem__)
        day_s, _ = midnights_s(days, "dmy", lines.__getitem__)
        numbers, has_value = np.array(periods, dtype=float), ~np.isnan(values)
        ends_s, notes = counted_periods(day_s, numbers, has_value, _MADRID, True)
        kept = ~np.isnan(ends_s)
        if (lost := has_value & ~kept).any():
            row = int(lost.argmax())
            raise InputError(
                f"line {lines[row]}: {days[row]} has no period {periods[row]}; mend it"
            )
        notes.insert(0, Note("a file from OMIE, whose periods count from midnight in Madrid"))
        return Reading(heading, ends_s[kept], values[kept], "end", notes=notes)
