"""From readings of a clock to instants: which zone, and which of a repeated hour."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.core.zones import clock_named
from drsim.readers.source import Note
from drsim.readers.time_fields import has_word, words

_ZONE_KEYS = "time ?zone|time standard|zeitzone|tz"
_SEASONAL = {
    ("cet", "cest"): ("Europe/Brussels", 1),
    ("mez", "mesz"): ("Europe/Berlin", 1),
    ("eet", "eest"): ("Europe/Helsinki", 2),
    ("wet", "west"): ("Europe/Lisbon", 0),
}


def stated_zones(heading: str, metadata: Mapping[str, str]) -> list[tzinfo]:
    """What a file says of its clock. "CET" alone may or may not have summer time."""
    by_words = {words(key): text for key, text in metadata.items()}
    offset = re.fullmatch(r"(-?\d{1,5})([.,]0*)?", by_words.get("utc offset seconds", ""))
    if offset and abs(int(offset[1])) < DAY_S:
        return [timezone(timedelta(seconds=int(offset[1])))]
    titled = [text for key, text in by_words.items() if re.fullmatch(_ZONE_KEYS, key)]
    for text in (heading, *titled):
        if has_word(text, "gmt") and has_word(text, "bst"):
            return [ZoneInfo("Europe/London")]
        names = re.findall(r"[A-Z][a-z]+/[A-Z]\w+|(?i:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?", text)
        if text is not heading and re.fullmatch(r"[-+]?\d\d?([.,]\d+)?", text):
            hours, minutes = divmod(round(60 * abs(float(text.replace(",", ".")))), 60)
            names = [f"UTC{'-' if text[0] == '-' else '+'}{hours}:{minutes:02}"]
        for name in names:
            try:
                return [clock_named(name)]
            except InputError:
                continue
        for (winter, summer), (zone, hours) in _SEASONAL.items():
            if has_word(text, summer) and has_word(text, winter):
                return [ZoneInfo(zone)]
            if has_word(text, winter):
                return [ZoneInfo(zone), timezone(timedelta(hours=hours))]
        if has_word(text, "utc|gmt"):
            return [UTC]
    return []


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


def choose_zone(
    given: str | None, stated: list[tzinfo], place: Callable[[tzinfo], Floats], example: str
) -> tzinfo:
    """The user's zone if the file allows it, or the file's own if that leaves no doubt."""
    if given:
        zone = clock_named(given)
        if stated and not any(
            np.array_equal(place(zone), place(e), equal_nan=True) for e in stated
        ):
            raise InputError(
                f"it says that its clock is {stated[0]}, not {given}; leave out timezone"
            )
        return zone
    if len(stated) == 1:
        return stated[0]
    if stated:
        placed = [place(zone) for zone in stated]
        faults = [irregularities(stamps_s) for stamps_s in placed]
        if np.array_equal(placed[0], placed[1]) or faults[0] != faults[1]:
            return stated[int(np.argmin(faults))]
        raise InputError(
            "its clock may or may not have summer time; "
            f'set timezone = "{stated[0]}" or "{stated[1]}"'
        )
    raise InputError(
        f"{example!r} does not say its time zone; "
        'set timezone = "UTC", or the zone of the clock that it was read from'
    )
