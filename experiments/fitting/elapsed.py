"""Logs whose rows say how much time has elapsed, and not the date."""

import re
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.timeline import HOUR_S, parse_duration
from drsim.core.zones import clock_named, in_zone
from drsim.experiments.fitting.keys import FitKeys
from drsim.readers.files import opened
from drsim.readers.source import FileKeys, Source, matching
from drsim.readers.time_fields import has_word, words

_START = "2000-01-01T00:00:00"
_UNITS = {
    "ms": r"ms|msec|millis|milliseconds?",
    "s": r"s|secs?|seconds?|sek|sekunden?|secondes?|segundos?",
    "min": r"mins?|minutes?|minuten?|minutos?",
    "h": r"h|hrs?|hours?|std|stunden?|heures?|horas?",
    "d": r"d|days?|tage|jours?|dias?",
}
_TIME = r"time|timestamp|elapsed|runtime|uptime|zeit|laufzeit|temps|tempo|tiempo|tijd"
# Rows this far apart in any other unit would make no log.
_SURELY_SECONDS = 300, 4 * HOUR_S
# Such numbers are dates: days as a spreadsheet counts them, and Unix time.
_SERIALS, _UNIX_S = (20_000, 70_000), 1e9
_RESTART_ROWS = 10


def file_keys(path: Path, keys: FitKeys) -> tuple[dict[str, Any], list[str]]:
    """What to tell the reader, and notes."""
    own = {key: getattr(keys, key) for key in FileKeys.model_fields}
    if keys.interval and keys.time_unit:
        raise InputError("give interval or time_unit, not both")
    if not keys.interval:
        if not (found := _elapsed_column(path, own, stated=keys.time_unit is not None)):
            _refuse_time_unit(keys)
            return own, []
        position, heading, elapsed = found
        unit, notes = _unit(heading, elapsed, keys)
        own |= {"time_column": str(position + 1), "interval": f"1{unit}"}
    else:
        notes = []
    own |= {"start": keys.start or _START, "timezone": _clock(keys)}
    return own, notes + _start_notes(keys)


def dated(frame: pd.DataFrame, keys: FitKeys) -> tuple[pd.DataFrame, list[str]]:
    """With times as its index, if it has elapsed time there or in a column."""
    index, notes = frame.index, list[str]()
    if isinstance(index, pd.DatetimeIndex):
        _refuse_time_unit(keys)
        return frame, notes
    if not isinstance(index, pd.TimedeltaIndex):
        table = frame if index.name is None else frame.reset_index()
        headings = dict(enumerate(map(str, table.columns)))
        numeric = table.dtypes.map(pd.api.types.is_numeric_dtype).to_numpy()
        found = [each for each in _candidates(headings, keys.time_column) if numeric[each]]
        if not found:
            return frame, notes
        elapsed = table.iloc[:, found[0]].to_numpy(float)
        if _are_dates(headings[found[0]], elapsed) and not keys.time_unit:
            return frame, notes
        unit, notes = _unit(headings[found[0]], elapsed, keys)
        index = pd.to_timedelta(elapsed * parse_duration(f"1{unit}").total_seconds(), unit="s")
        frame = table.drop(columns=table.columns[found[0]])
    with located("start"):
        start = in_zone(keys.start or _START, clock_named(_clock(keys) or "UTC"))
    return frame.set_axis(pd.Timestamp(start) + index), notes + _start_notes(keys)


def _clock(keys: FitKeys) -> str | None:
    return keys.timezone or keys.home_timezone or (None if keys.start else "UTC")


def _start_notes(keys: FitKeys) -> list[str]:
    note = f"The log has no dates, so its time is counted from {_START[:10]} 00:00; start sets that"
    return [] if keys.start else [note]


def _refuse_time_unit(keys: FitKeys) -> None:
    if keys.time_unit:
        problem = "the log has no column of elapsed time; name it as time_column, or leave this out"
        raise InputError(problem, ("time_unit",))


def _candidates(headings: dict[int, str], name: str | None) -> list[int]:
    if name is not None:
        return matching(headings, name)[:1]
    units = "|".join(_UNITS.values())
    bare = rf"t|(t\W+)?({units})\W*|\W+({units})\W*"
    return [
        position
        for position, text in headings.items()
        if has_word(text, _TIME) or re.fullmatch(bare, words(text))
    ]


def _elapsed_column(
    path: Path, own: dict[str, Any], stated: bool
) -> tuple[int, str, Floats] | None:
    """Its position, heading and values. Dates come first, if the file has both."""

    def reader(**changes: Any) -> AbstractContextManager[Source]:
        return opened(path, FileKeys(**own | changes))

    value_fields = None
    with suppress(InputError), reader(start=None) as source:
        value_fields = set(source.headings)
    by_second = {"start": _START, "timezone": "UTC", "interval": "1s"}
    try:
        with reader(**by_second, time_column=None) as source:
            headings, numeric = source.headings, source.likely()
    except InputError:  # reported when its columns are read
        return None
    is_asked = stated or own["time_column"] is not None
    # An hour beside a date starts again each day.
    has_date_and_hour = value_fields is not None and len(headings) - len(value_fields) > 1
    for position in _candidates(headings, own["time_column"]):
        if position not in numeric or (position in (value_fields or ()) and not is_asked):
            continue
        if has_date_and_hour and not stated:
            continue
        try:
            with reader(**by_second, time_column=position + 1) as source:
                reading = source.read(source.likely()[0])
        except InputError:
            if value_fields is None:
                raise
            continue
        elapsed = reading.stamps_s - pd.Timestamp(_START, tz="UTC").timestamp()
        if stated or (_runs_on(elapsed) and not _are_dates(headings[position], elapsed)):
            return position, headings[position], elapsed
    return None


def _runs_on(elapsed: Floats) -> bool:
    return len(elapsed) > 1 and bool(abs(np.sign(np.diff(elapsed)).mean()) > 0.9)


def _refuse_restart(heading: str, elapsed: Floats) -> None:
    """The rows after a logger's restart would be sorted in among those before it."""
    steps = np.diff(elapsed)
    if _runs_on(elapsed) and (back := steps / (np.median(steps) or 1) < -_RESTART_ROWS).any():
        before, after = elapsed[back.argmax() :][:2]
        raise InputError(
            f"{heading!r} jumps from {before:g} to {after:g}, as if the logger started again; "
            "keep one part of the log, or make its time run on"
        )


def _named_unit(heading: str) -> str | None:
    return next((unit for unit, names in _UNITS.items() if has_word(heading, names)), None)


def _are_dates(heading: str, elapsed: Floats) -> bool:
    is_serial = _SERIALS[0] <= np.nanmin(elapsed) and np.nanmax(elapsed) < _SERIALS[1]
    return bool(
        np.nanmin(elapsed) >= _UNIX_S or (is_serial and _named_unit(heading) in (None, "d"))
    )


def _unit(heading: str, elapsed: Floats, keys: FitKeys) -> tuple[str, list[str]]:
    _refuse_restart(heading, elapsed)
    unit = keys.time_unit or _named_unit(heading)
    if unit == "ms":
        raise InputError(f"{heading!r} counts milliseconds; convert it to seconds")
    if unit:
        return unit, [f"{heading!r} is taken as elapsed time, in {unit}"]
    spacing = float(np.nanmedian(np.abs(np.diff(elapsed)))) if len(elapsed) > 1 else np.nan
    if _SURELY_SECONDS[0] <= spacing <= _SURELY_SECONDS[1] and round(spacing, -1) % 1000:
        return "s", [f"{heading!r} names no unit, so it is taken as seconds; time_unit sets that"]
    raise InputError(
        f"{heading!r} counts elapsed time in steps of {spacing:g}, but names no unit; "
        'set time_unit to "s", "min", "h" or "d"'
    )
