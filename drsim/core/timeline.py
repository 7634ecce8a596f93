"""Durations, clock times and the run's grid of steps.

Inside drsim an instant is a number of elapsed seconds since the run's start. Only this module
relates such numbers to the local clock.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.errors import InputError

HOUR_S = 3600
DAY_S = 86400

_SPELLINGS = {
    1: ("s", "sec", "secs", "second", "seconds"),
    60: ("m", "min", "mins", "minute", "minutes"),
    HOUR_S: ("h", "hr", "hrs", "hour", "hours"),
    DAY_S: ("d", "day", "days"),
    7 * DAY_S: ("w", "week", "weeks"),
}
_UNIT_S = {word: seconds for seconds, words in _SPELLINGS.items() for word in words}
_AMOUNT = r"(\d{1,12}(?:\.\d+)?)\s*([A-Za-z]+)\s*"


def parse_duration(value: object) -> timedelta:
    """Read a timedelta, or text such as "15min" or "1h30min", as whole elapsed seconds."""
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, str) and re.fullmatch(f"(?:{_AMOUNT})+", value.strip()):
        parts = re.findall(_AMOUNT, value)
        # A capital M may mean months.
        if any(unit == "M" or unit.lower() not in _UNIT_S for _, unit in parts):
            raise InputError("unknown unit; use s, min, h, d or w", value=value)
        seconds = sum(float(amount) * _UNIT_S[unit.lower()] for amount, unit in parts)
    else:
        raise InputError('not a duration; write it with a unit, as "15min" or "36h"', value=value)
    if not 0 <= seconds < 1e11 or abs(seconds - round(seconds)) > 1e-6:
        raise InputError("must be a whole number of seconds, from 0 to 1e11", value=value)
    return timedelta(seconds=round(seconds))


def format_duration(duration: timedelta | float) -> str:
    seconds = round(duration.total_seconds() if isinstance(duration, timedelta) else duration)
    if seconds > 2 * DAY_S and seconds % DAY_S == 0:
        return f"{seconds // DAY_S}d"
    for unit, size in (("h", HOUR_S), ("min", 60)):
        if seconds and seconds % size == 0:
            return f"{seconds // size}{unit}"
    return f"{seconds}s"


def parse_clock(value: object) -> int:
    """Seconds after midnight of a clock time from "00:00" to "24:00"."""
    text = value.isoformat() if isinstance(value, time) else str(value).strip()
    if match := re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?", text):
        hours, minutes, seconds = (int(part or 0) for part in match.groups())
        if (total := hours * HOUR_S + minutes * 60 + seconds) <= DAY_S:
            return total
    raise InputError('not a clock time; use the 24-hour clock, as "07:30"', value=value)


def format_clock(seconds: int) -> str:
    text = f"{seconds // HOUR_S:02}:{seconds // 60 % 60:02}"
    return f"{text}:{seconds % 60:02}" if seconds % 60 else text


@dataclass(frozen=True)
class ClockSpan:
    """A stretch of the run with no clock change.

    In it, elapsed seconds + `shift_s` is the clock's reading, counted from the first midnight.
    """

    start_s: int
    end_s: int
    shift_s: int


@dataclass(frozen=True)
class Timeline:
    """`steps` equal steps of `step_s` elapsed seconds from a zone-aware `start`."""

    start: datetime
    step_s: int
    steps: int

    @property
    def end_s(self) -> int:
        return self.steps * self.step_s

    @property
    def step_h(self) -> float:
        return self.step_s / HOUR_S

    def edges_s(self, first: int, count: int) -> Floats:
        """The `count + 1` boundaries of `count` steps from step `first`."""
        return np.arange(first, first + count + 1, dtype=float) * self.step_s

    def stamps(self, first: int, count: int, name: str = "time") -> pd.DatetimeIndex:
        """The starts of `count` steps from step `first`, in the local zone."""
        return self.stamps_at(np.arange(first, first + count) * self.step_s, name)

    def stamps_at(self, elapsed_s: ArrayLike, name: str) -> pd.DatetimeIndex:
        origin_us = round(self.start.timestamp() * 1e6)
        since_epoch_us = origin_us + (np.asarray(elapsed_s) * 10**6).astype(np.int64)
        zoned = pd.DatetimeTZDtype("us", self.start.tzinfo)
        return pd.DatetimeIndex(since_epoch_us, dtype=zoned, name=name)

    def local(self, elapsed_s: float) -> datetime:
        in_utc = self.start.astimezone(UTC) + timedelta(seconds=float(elapsed_s))
        return in_utc.astimezone(self.start.tzinfo)

    def describe(self, elapsed_s: float) -> str:
        return f"{self.local(elapsed_s):%Y-%m-%d %H:%M %Z}"

    @cached_property
    def clock_spans(self) -> tuple[ClockSpan, ...]:
        spans, opened = [], 0
        for before in range(0, self.end_s, DAY_S):
            after, shift = min(before + DAY_S, self.end_s), self._shift_s(opened)
            if self._shift_s(after) == shift:
                continue
            while after - before > 1:
                middle = (before + after) // 2
                same = self._shift_s(middle) == shift
                before, after = (middle, after) if same else (before, middle)
            spans.append(ClockSpan(opened, after, shift))
            opened = after
        if opened < self.end_s:
            spans.append(ClockSpan(opened, self.end_s, self._shift_s(opened)))
        return tuple(spans)

    def when_clock_reads(self, reading_s: int) -> int:
        """The first instant at which the clock shows `reading_s` or later."""
        first, last = self.clock_spans[0], self.clock_spans[-1]
        if reading_s < first.shift_s:
            return reading_s - first.shift_s
        for span in self.clock_spans:
            if reading_s - span.shift_s < span.end_s:
                return max(reading_s - span.shift_s, span.start_s)
        # The clock may jump forward at the very end of the run.
        return max(reading_s - max(last.shift_s, self._shift_s(self.end_s)), self.end_s)

    def _shift_s(self, elapsed_s: int) -> int:
        midnight = datetime.combine(self.start.date(), time())
        reading = self.local(elapsed_s).replace(tzinfo=None) - midnight
        return round(reading.total_seconds()) - elapsed_s
