"""A column that tells each row's clock: its zone, its UTC offset, or a flag for summer time."""

from array import array
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.zones import clock_named
from drsim.readers.clocks import localise
from drsim.readers.stated_zones import OFFSET_WORDS, ZONE_WORDS, StatedZone, zone_in, zone_of_value
from drsim.readers.time_fields import TimeFields, has_word

_FLAG = r"dst|dstflag|repeated ?hour|summer ?time|daylight sav\w+|sommerzeit|zomertijd|verano"


def clock_field(headings: list[str], sample: Sequence[list[str]], time: TimeFields) -> int | None:
    """An offset comes before a zone, and a zone before a flag; then the first after the time."""
    if has_word(time.heading, "utc|gmt"):  # the column then tells of local time
        return None
    found, last = [], max(replace(time, end=None).fields)
    for field, heading in enumerate(headings):
        is_offset = has_word(heading, OFFSET_WORDS)
        is_zone = is_offset or (
            has_word(heading, ZONE_WORDS) and not has_word(heading, "offset|local")
        )
        if field in time.fields or not (is_zone or has_word(heading, _FLAG)):
            continue
        texts = {cells[field] for cells in sample} - {""}
        if is_zone and texts and all(zone_of_value(heading, text, "") for text in texts):
            found.append((0 if is_offset else 1, field < last, field))
        elif (
            not is_zone
            and len(texts) <= 2
            and all(len(text) == 1 or text.isalpha() for text in texts)
        ):
            found.append((2, False, field))
    return min(found)[-1] if found else None


class ClockColumn:
    def __init__(self, field: int, heading: str) -> None:
        self._field, self._heading = field, heading
        self._is_flag = not has_word(heading, f"{OFFSET_WORDS}|{ZONE_WORDS}")
        self._texts, self._codes = dict[str, int](), array("i")

    def add(self, cells: list[str]) -> None:
        self._codes.append(self._texts.setdefault(cells[self._field], len(self._texts)))

    def stated(self, is_counted: bool) -> list[StatedZone]:
        """The clock of the whole table, if every row has the same, or only its periods' numbers."""
        texts, source = list(self._texts), f"the column {self._heading!r}"
        if self._is_flag or (len(texts) > 1 and not is_counted):
            return []
        own = zone_in(" / ".join(texts), source) if texts[1:] else None
        return list(filter(None, [own or zone_of_value(self._heading, texts[0], source)]))

    def offsets_s(self, clock_s: Floats, given: str | None) -> Floats:
        """Each row's UTC offset where the rows differ in their zones, and otherwise NaN."""
        offset_s, codes = np.full(len(clock_s), np.nan), np.asarray(self._codes)
        for text, code in self._texts.items() if len(self._texts) > 1 and not self._is_flag else ():
            if stated := zone_of_value(self._heading, text, ""):
                # Beside CEST, CET is the clock of winter.
                zone, rows = stated.zones[-1 if stated.is_open else 0], codes == code
                offset_s[rows] = clock_s[rows] - localise(clock_s[rows], zone, False)[0]
        if given and not np.isnan(offset_s).any():
            asked_s = clock_s - localise(clock_s, clock_named(given), False)[0]
            if (asked_s != offset_s).mean() > 0.5:
                raise InputError(
                    f"the column {self._heading!r} says that its clock is not {given}; "
                    "leave out timezone, or correct the file"
                )
        return offset_s

    def in_flagged_order(self, clock_s: Floats, stamps_s: Floats) -> Floats:
        """Of two rows with one reading, the first is that flagged as the rows before them are."""
        if not self._is_flag:
            return stamps_s
        rows = pd.DataFrame({"clock": clock_s, "stamp": stamps_s, "flag": np.asarray(self._codes)})
        stamps_s, is_twice = stamps_s.copy(), rows.duplicated("clock", keep=False)
        once = rows[~is_twice].sort_values("stamp")
        twice = rows[is_twice]
        for _, pair in twice[twice.groupby("clock")["flag"].transform("nunique") == 2].groupby(
            "clock"
        ):
            before = once["flag"][once["stamp"] < pair["stamp"].min()]
            if len(pair) == 2 and len(before):
                order = (pair["flag"] != before.iloc[-1]).sort_values().index
                stamps_s[order] = np.sort(pair["stamp"])
        return stamps_s
