"""When an entry of a calendar applies: its `from`, `to`, `dates`, `months` and `days`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.errors import InputError, located, suggest
from drsim.core.timeline import DAY_S, Timeline, format_clock, parse_clock
from drsim.core.zones import in_zone

KEYS = ("from", "to", "dates", "months", "days")
DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

# A date, a date and time, or a time of day in seconds.
Moment = date | int
Item = TypeVar("Item")


class LocalTimes(NamedTuple):
    """Instants of a run, and what the local clock and calendar read at each."""

    elapsed_s: Floats
    clock_s: Floats
    # As `date.toordinal` counts.
    day: Ints
    month: Ints

    @classmethod
    def of(cls, timeline: Timeline, elapsed_s: Floats) -> Self:
        starts_s, shifts_s = np.array([(s.start_s, s.shift_s) for s in timeline.clock_spans]).T
        shift_s = shifts_s[starts_s.searchsorted(elapsed_s, "right") - 1]
        days, clock_s = np.divmod(elapsed_s + shift_s, DAY_S)
        first, days = timeline.start.date(), days.astype(np.int64)
        months = (np.datetime64(first, "D") + days).astype("datetime64[M]").astype(np.int64)
        return cls(elapsed_s, clock_s, first.toordinal() + days, months % 12 + 1)


@dataclass(frozen=True)
class TimeConditions:
    """When a calendar entry applies. Each field is tested at every instant; None always holds."""

    since: Moment | None = None
    until: Moment | None = None
    dates: tuple[date, ...] | None = None
    months: tuple[int, ...] | None = None
    days: tuple[str, ...] | None = None

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> Self:
        readers = _moment, _moment, _each(_date), _each(_month), _each(_day)
        found: list[Any] = []
        for key, read in zip(KEYS, readers, strict=True):
            with located(key):
                found.append(None if table.get(key) is None else read(table[key]))
        conditions = cls(*found)
        conditions._check_order()
        return conditions

    def _check_order(self) -> None:
        since, until = self.since, self.until
        if isinstance(since, int) or isinstance(until, int):
            if isinstance(since, date) or isinstance(until, date):
                raise InputError(
                    "from and to must both be times of day, or both have a date; "
                    "for some hours of a season, nest one calendar in another"
                )
            first_s, last_s = self._clock_window
            if first_s == last_s or (first_s, last_s) == (DAY_S, 0):
                raise InputError("from and to leave no time; for the whole day, leave both out")
        elif since and until:
            first, last = (_as_datetime(each) for each in (since, until))
            if (first.tzinfo is None) == (last.tzinfo is None) and first >= last:
                raise _empty(until)

    @property
    def _clock_window(self) -> tuple[int, int]:
        since, until = self.since, self.until
        return since if isinstance(since, int) else 0, until if isinstance(until, int) else DAY_S

    @property
    def clock_cuts_s(self) -> list[int]:
        """The times of day at which it may begin or cease to hold."""
        return [each for each in (self.since, self.until) if isinstance(each, int)]

    @property
    def is_dated(self) -> bool:
        return self.dates is not None or any(isinstance(m, date) for m in (self.since, self.until))

    def period_s(self, timeline: Timeline) -> tuple[float, float]:
        """In elapsed seconds, where `from` and `to` have a time with their date."""
        ends_s = [-np.inf, np.inf]
        for side, moment in enumerate((self.since, self.until)):
            if isinstance(moment, datetime):
                with located(KEYS[side]):
                    instant = in_zone(moment, timeline.start.tzinfo or UTC)
                ends_s[side] = instant.timestamp() - timeline.start.timestamp()
        if ends_s[0] >= ends_s[1]:
            raise _empty(self.until)
        return ends_s[0], ends_s[1]

    def hold(self, times: LocalTimes, period_s: tuple[float, float]) -> Mask:
        held = (times.elapsed_s >= period_s[0]) & (times.elapsed_s < period_s[1])
        if self.clock_cuts_s:
            first_s, last_s = self._clock_window
            after, before = times.clock_s >= first_s, times.clock_s < last_s
            held &= after & before if first_s < last_s else after | before
        if type(self.since) is date:
            held &= times.day >= self.since.toordinal()
        if type(self.until) is date:
            held &= times.day < self.until.toordinal()
        if self.dates is not None:
            held &= np.isin(times.day, [each.toordinal() for each in self.dates])
        if self.months is not None:
            held &= np.isin(times.month, self.months)
        if self.days is not None:
            held &= np.isin((times.day - 1) % 7, [DAYS.index(each) for each in self.days])
        return held

    def to_dict(self) -> dict[str, Any]:
        dates = None if self.dates is None else tuple(map(_text, self.dates))
        moments = (None if each is None else _text(each) for each in (self.since, self.until))
        values = zip(KEYS, (*moments, dates, self.months, self.days), strict=True)
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values if v is not None}


def _empty(until: Any) -> InputError:
    return InputError("must be after from, since to itself is left out", ("to",), _text(until))


def _text(moment: Moment) -> str:
    return format_clock(moment) if isinstance(moment, int) else moment.isoformat()


def _as_datetime(moment: date) -> datetime:
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time())


def _moment(value: object) -> Moment:
    text = value.isoformat() if isinstance(value, date | time) else str(value).strip()
    if re.match(r"\d{1,2}:", text):
        return parse_clock(text)
    try:
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return datetime.fromisoformat(text) if text[10:] else date.fromisoformat(text)
    except ValueError:
        pass
    raise InputError(
        "must be a date, a date and time, or a time of day, "
        'as 2026-06-10, 2026-06-10T18:00:00 or "18:00"',
        value=value,
    )


def _each(read: Callable[[Any], Item]) -> Callable[[Any], tuple[Item, ...]]:
    return lambda value: tuple(
        map(read, value if isinstance(value, list | tuple | range) else [value])
    )


def _date(value: object) -> date:
    try:
        return date.fromisoformat(str(value).strip().removesuffix(" 00:00:00"))
    except ValueError:
        raise InputError("not a date; write it as 2026-06-10, with no time", value=value) from None


def _month(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value <= 12:
        raise InputError("not a month; write its number, from 1 to 12", value=value)
    return int(value)


def _day(value: object) -> str:
    if (name := str(value).strip().lower()) not in DAYS:
        raise InputError(f"not a day of the week; {suggest(name[:3], DAYS)}", value=value)
    return name
