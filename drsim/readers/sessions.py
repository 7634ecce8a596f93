"""A table of charging sessions: a row for each, with its two ends and its energy."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from drsim.core.errors import InputError
from drsim.readers.files import opened
from drsim.readers.source import FileKeys, Reading
from drsim.readers.units import unit_of

_NO_ZONE = "does not say its time zone"


def read_sessions(
    path: Path, keys: FileKeys, time_columns: tuple[str, str], energy_column: str | None
) -> list[tuple[datetime, datetime, float]]:
    """Arrival, departure and energy (kWh). A time has no zone if the file and keys give none."""
    (arrivals, first), (departures, second) = (
        _times(path, keys.replace(time_column=name, stamps="start"), energy_column)
        for name in time_columns
    )
    if not np.array_equal(first.values, second.values, equal_nan=True):
        raise InputError(f"{path.name}: a row lacks its arrival or its departure; add it")
    if (blank := np.isnan(first.values)).any():
        when = arrivals[int(blank.argmax())]
        raise InputError(f"{path.name}: the stay from {when:%Y-%m-%d %H:%M} has no energy; add it")
    written = first.written
    unit = unit_of(written, "kW")
    if unit and not unit.per_interval:
        raise InputError(f"{path.name}: {written!r} is a power; set energy_column to one in kWh")
    energies_kwh = first.values * (unit.factor if unit else 1.0)
    return list(zip(arrivals, departures, energies_kwh.tolist(), strict=True))


def _times(path: Path, keys: FileKeys, column: str | None) -> tuple[list[datetime], Reading]:
    try:
        reading, zone = _reading(path, keys, column), UTC
    except InputError as error:
        if _NO_ZONE not in error.problem:
            raise
        reading, zone = _reading(path, keys.replace(timezone="UTC"), column), None
    in_utc = (datetime.fromtimestamp(round(each), UTC) for each in reading.stamps_s)
    return [each.replace(tzinfo=zone) for each in in_utc], reading


def _reading(path: Path, keys: FileKeys, column: str | None) -> Reading:
    with opened(path, keys) as source:
        reading = source.column(column)
        # Only the stays are kept, so a doubt could not be shown whenever they are used.
        for note in reading.notes:
            if note.doubt:
                raise InputError(f"{note.text}; mend the file, so that no stay is in doubt")
        return reading
