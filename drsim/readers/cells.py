"""Columns of text to timestamps and numbers. Each Series is indexed by line number."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from drsim.errors import InputError

DATE = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}"
_STAMP = re.compile(
    r"^(?P<first>\d{1,4})(?P<mark>[-/.])(?P<second>\d{1,2})[-/.](?P<third>\d{1,4})"
    r"(?:[T ,]+(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
    r" ?(?P<half>[AP]M)?)? ?(?P<zone>Z|UTC|(?:UTC)?(?P<sign>[+-])(?P<zh>\d\d):?(?P<zm>\d\d)?)?$"
)
_MISSING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"}


def parse_stamps(cells: pd.Series, zone: ZoneInfo | None, date_order: str | None) -> pd.Series:
    """UTC instants. Stamps without an offset are read on the clock of `zone`."""
    parts = cells.str.upper().str.extract(_STAMP)
    _refuse(cells, parts["first"].isna(), "is not a timestamp; write it as 2024-07-15 13:00")
    hour = parts["hour"].astype(float).fillna(0)
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "PM"))
    clock_s = hour * 3600 + parts[["minute", "seconds"]].astype(float).fillna(0) @ [60, 1]
    _refuse(cells, clock_s > 86400, "has a clock time past 24:00; mend it")
    clock = _dates(cells, parts, date_order) + pd.to_timedelta(clock_s, unit="s")

    has_offset = parts["zone"].notna()
    if has_offset.any():
        _refuse(cells, ~has_offset, "has no UTC offset though other rows do; add it")
        offset_s = parts[["zh", "zm"]].astype(float).fillna(0) @ [3600, 60]
        offset_s = offset_s.where(parts["sign"] != "-", -offset_s)
        return (clock - pd.to_timedelta(offset_s, unit="s")).dt.tz_localize("UTC")
    if zone is None:
        raise InputError(
            f"{cells.iloc[0]!r} does not say its time zone; "
            'add timezone = "UTC", or the zone of the clock that it was read from'
        )
    # Of an hour that the clock repeats, the row that comes first in time is the summer one.
    newest_first = clock.iloc[0] > clock.iloc[-1]
    summer = ~clock.duplicated(keep="last" if newest_first else "first")
    local = clock.dt.tz_localize(zone, ambiguous=summer.to_numpy(), nonexistent="NaT")
    _refuse(cells, local.isna(), f"does not exist in {zone.key}; check timezone")
    return local.dt.tz_convert("UTC")


def _dates(cells: pd.Series, parts: pd.DataFrame, date_order: str | None) -> pd.Series:
    numbers = parts[["first", "second", "third"]].astype(int)
    year_first = parts["first"].str.len() == 4
    _refuse(cells, year_first != year_first.iloc[0], "is spelt unlike the first date; mend it")
    if year_first.iloc[0]:
        orders = ["ymd"]
    elif date_order:
        orders = [date_order]
    else:
        _refuse(cells, numbers["third"] < 100, 'has a short year; set date_order, as "dmy"')
        orders = ["dmy"] if parts["mark"].iloc[0] == "." else ["dmy", "mdy"]

    readings = []
    for order in orders:
        fields = numbers.set_axis(
            [{"y": "year", "m": "month", "d": "day"}[c] for c in order], axis=1
        )
        fields["year"] = fields["year"].where(fields["year"] >= 100, fields["year"] + 2000)
        readings.append(pd.to_datetime(fields, errors="coerce"))
    readings.sort(key=lambda dates: dates.isna().sum())
    _refuse(cells, readings[0].isna(), "is not a date; mend it, or set date_order")
    if len(readings) == 2 and readings[1].notna().all():
        mend = 'may be day first or month first; set date_order = "dmy" or "mdy"'
        _refuse(cells, readings[0] != readings[1], mend)
    return readings[0]


def parse_numbers(cells: pd.Series, decimal: str | None, separator: str) -> pd.Series:
    """Floats, with NaN for a cell that says it is missing."""
    text = cells.str.replace("−", "-").str.replace(r"(?<=\d)[ '’](?=\d{3})", "", regex=True)
    text = text.mask(text.str.lower().isin(_MISSING))
    decimal = decimal or _decimal_mark(text.dropna(), separator)
    grouping = "," if decimal == "." else "."
    grouped = text.str.fullmatch(_grouped(grouping) + rf"(?:\{decimal}\d*)?", na=False)
    stray = text.str.contains(grouping, regex=False, na=False) & ~grouped
    text = text.str.replace(grouping, "").str.replace(decimal, ".")
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    wrong = stray | (text.notna() & ~np.isfinite(numbers))
    _refuse(cells, wrong, f"is not a number with {decimal!r} as its decimal mark; mend it")
    return numbers


def _grouped(mark: str) -> str:
    return rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+"


def _decimal_mark(text: pd.Series, separator: str) -> str:
    last_mark = text.str.extract(r"([.,])[^.,]*$")[0]
    could_group = text.str.fullmatch(_grouped(",")) | text.str.fullmatch(_grouped("."))
    proven = last_mark[~could_group].dropna()
    if len(proven):
        return str(proven.mode().iloc[0])
    # Where commas separate the fields, a point is a decimal point.
    doubtful = could_group & ((last_mark == ",") | (separator == ";"))
    _refuse(text, doubtful, 'may hold thousands or decimals; set decimal = "." or ","')
    return "."


def _refuse(cells: pd.Series, wrong: pd.Series, problem: str) -> None:
    if wrong.any():
        line = wrong.idxmax()
        raise InputError(f"line {line}: {cells[line][:60]!r} {problem}")
