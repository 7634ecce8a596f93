"""`read`: one column of a data file as drsim understands it."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.errors import InputError, located
from drsim.core.spec import DurationOrZero
from drsim.core.timeline import format_duration
from drsim.readers.column import utc
from drsim.readers.files import opened
from drsim.readers.source import FileKeys, Names, Reading
from drsim.readers.units import key_units_of
from drsim.signals.sampling import IntervalValues, in_one_year, to_intervals

_LISTED_GAPS = 5


class _ReadKeys(FileKeys):
    column: Names | None = None
    unit: str | None = None
    max_gap: DurationOrZero | None = None


KEYS = set(_ReadKeys.model_fields)


def read(file: str | PathLike[str], **keys: Any) -> pd.Series:
    """Read one column of a data file, as a scenario would.

    Parameters
    ----------
    file
        Delimited text, a workbook, JSON, Parquet, or a weather, market or meter file. It may be
        in a .gz or .zip.
    **keys
        What the file leaves open, such as `column`, `unit`, `timezone` or `stamps`. docs/data.md
        lists them.

    Returns
    -------
    pandas.Series
        Values in the file's own unit, indexed by the UTC start of their intervals, with short gaps
        filled. `attrs["notes"]` says how the file was understood, and `attrs["unit"]` holds a
        unit that is given apart from the heading.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous. The message names the key to add.
    """
    given = _ReadKeys(**keys)
    if given.unit is not None and not key_units_of(given.unit):
        with located("unit"):
            raise InputError(
                "is not a known unit; write it as EUR/MWh, kW, kWh, C or L/h", value=given.unit
            )
    with opened(Path(file).expanduser(), given) as source:
        reading = source.column(given.column, given)
        typical = source.typical_offset_s is not None
        intervals = to_intervals(reading)
        if np.isnan(intervals.values).all():
            raise InputError(f"{reading.heading!r} holds no values; choose another column")
        filled_s = intervals.fill_short_gaps(given.max_gap, linear=False)
        whole = (
            to_intervals(in_one_year(reading, source.typical_offset_s or 0))
            if typical
            else intervals
        )
    notes = _notes(reading, intervals, given)
    notes += _spans("filled", filled_s) + _spans("no value", whole.gaps_s)
    if typical:
        notes.append("a typical year: a scenario lays it on the run's dates")
    known = ~np.isnan(intervals.values)
    starts_s, values = intervals.edges_s[:-1][known], intervals.values[known]
    index = pd.to_datetime((starts_s * 1e6).round().astype(np.int64), unit="us", utc=True)
    series = pd.Series(values, index.rename("time"), name=reading.heading or None)
    series.attrs["notes"] = notes
    if unit := given.unit or reading.unit_text:
        series.attrs["unit"] = unit
    return series


def _notes(reading: Reading, intervals: IntervalValues, given: _ReadKeys) -> list[str]:
    known = ~np.isnan(intervals.values)
    starts_s, ends_s = intervals.edges_s[:-1][known], intervals.edges_s[1:][known]
    unit = "in no unit that drsim converts"
    if given.unit or key_units_of(reading.unit_text):
        unit = f"in {given.unit or reading.unit_text}"
        unit += " if the title speaks of it" * (reading.unit_is_guess and not given.unit)
    elif key_units_of(reading.heading):
        unit = "in the unit that it names"
    column = repr(reading.heading) if reading.heading else "a column with no heading"
    meaning = {"start": "starts of intervals", "end": "ends of intervals", "changes": "changes"}
    stamps = "ranges" if reading.ends_s is not None else meaning[reading.stamps]
    return [
        *dict.fromkeys(note.text for note in (*reading.notes, *intervals.notes)),
        f"its stamps are {stamps}" + (f", because {reading.evidence}" if reading.evidence else ""),
        f"values from {column}, {unit}",
        f"{known.sum():,} values, mostly {format_duration(np.median(ends_s - starts_s))} long, "
        f"from {utc(starts_s[0])} to {utc(ends_s[-1])}",
    ]


def _spans(what: str, spans_s: np.ndarray) -> list[str]:
    notes = [
        f"{what} from {utc(start_s)} to {utc(end_s)}" for start_s, end_s in spans_s[:_LISTED_GAPS]
    ]
    more = len(spans_s) - _LISTED_GAPS
    return notes + [f"{what} in {more:,} more gaps"] * (more > 0)
