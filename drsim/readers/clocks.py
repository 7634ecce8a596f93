"""From readings of a clock to instants: skipped times, and which pass of a repeated hour."""

from datetime import UTC, datetime, tzinfo

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.readers.source import Note


def offsets_s(stamps_s: Floats, zone: tzinfo) -> Floats:
    """How far the zone's clock is ahead of UTC at these instants."""
    whole_s = np.nan_to_num(stamps_s).astype(np.int64)
    local = pd.to_datetime(whole_s, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return (local.as_unit("s").asi8 - whole_s).astype(float)


def instants_s(clock_s: Floats, zone: tzinfo, summer: bool) -> Floats:
    """NaN where the clock skips. `summer` picks the first of a repeated hour."""
    readings = pd.to_datetime((clock_s * 1e6).round().astype(np.int64), unit="us")
    local = readings.tz_localize(zone, ambiguous=np.full(len(readings), summer), nonexistent="NaT")
    return np.where(local.isna(), np.nan, local.as_unit("us").asi8 / 1e6)


def localise(clock_s: Floats, zone: tzinfo, are_ends: bool) -> tuple[Floats, list[Note]]:
    """Of an hour that the clock repeats, the rows that come first in time are the summer ones."""
    if (np.diff(clock_s) < 0).sum() > (np.diff(clock_s) > 0).sum():
        stamps_s, notes = localise(clock_s[::-1], zone, are_ends)
        return stamps_s[::-1], notes
    stamps_s, notes = _in_order(clock_s, zone)
    if are_ends and irregularities(stamps_s):
        # Some exports write the end on the clock that the interval began on.
        length_s = float(np.median(np.diff(clock_s)))
        starts_s, other_notes = _in_order(clock_s - length_s, zone)
        if irregularities(starts_s) < irregularities(stamps_s):
            return starts_s + length_s, other_notes
    return stamps_s, notes


def _in_order(clock_s: Floats, zone: tzinfo) -> tuple[Floats, list[Note]]:
    stamps_s, later_s = (instants_s(clock_s, zone, summer) for summer in (True, False))
    repeated, notes = np.flatnonzero(later_s > stamps_s), []
    for rows in np.split(
        repeated, np.flatnonzero(np.abs(np.diff(clock_s[repeated])) > 2 * HOUR_S) + 1
    ):
        if not rows.size:
            continue
        # Rows are of the second hour if they repeat a reading, or follow a step back.
        second = np.array(pd.Index(clock_s[rows]).duplicated())
        steps_back = np.flatnonzero(np.diff(clock_s[rows]) < 0)
        if len(steps_back) == 1:
            second = np.arange(len(rows)) > steps_back[0]
        stamps_s[rows[second]] = later_s[rows[second]]
        if not second.any():
            day = datetime.fromtimestamp(clock_s[rows[0]], UTC).date()
            notes.append(
                Note(
                    f"the hour that repeats on {day} appears once, and is taken as the first", True
                )
            )
    return stamps_s, notes


def are_ends_at_clock_change(clock_s: Floats, zone: tzinfo, step_s: float) -> bool:
    """Whether it has the reading at which summer time begins, and not the one that it jumps to."""
    clock_s = np.unique(clock_s)
    before_jump = clock_s[:-1][np.diff(clock_s) == HOUR_S + step_s]
    skipped = before_jump[np.isnan(instants_s(before_jump, zone, True))]
    return bool(skipped.size) and not np.isnan(instants_s(skipped - step_s, zone, True)).any()


def irregularities(stamps_s: Floats) -> int:
    spacing_s = np.diff(np.sort(stamps_s[~np.isnan(stamps_s)]))
    uneven = (spacing_s != np.median(spacing_s)).sum() if spacing_s.size else 0
    return int(uneven + np.isnan(stamps_s).sum())
