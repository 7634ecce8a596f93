"""Other columns that tell the same time as the chosen one, and what they show about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from math import nan

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.readers.clocks import offsets_s
from drsim.readers.column import Stamps
from drsim.readers.layout import Layout
from drsim.readers.legend import Legend
from drsim.readers.long_days import period_s
from drsim.readers.meaning import Meaning, doubtful
from drsim.readers.stamps import is_clock, parse_clocks, parse_stamp
from drsim.readers.stated_stamps import claims_of_column
from drsim.readers.stated_zones import zones_of_column
from drsim.readers.time_fields import BOOKKEEPING, COUNTS, TimeFields, has_word, unix_s

# A row's position among those that were read, and its cells.
Probe = tuple[int, list[str]]


@dataclass(frozen=True)
class Twin:
    """Only its time of day is compared, so the order of its dates need not be known."""

    heading: str
    rows: list[int]
    clock_s: Floats
    # NaN where its stamps carry none.
    offset_s: Floats
    zones: tuple[tzinfo, ...]
    stamps: Stamps | None
    is_counted: bool

    def lags_s(self, instants_s: Floats, zone: tzinfo | None) -> Floats:
        """How much later than the chosen column it is, on this clock or by its own offsets."""
        own_s = instants_s[self.rows]
        offset_s = self.offset_s if zone is None else offsets_s(own_s, zone)
        lags_s = (self.clock_s - offset_s - own_s + DAY_S / 2) % DAY_S - DAY_S / 2
        if zone is None:
            return lags_s
        # Publishers differ in how they write the times around a clock change.
        reach_s = DAY_S if self.is_counted else HOUR_S
        calm = offsets_s(own_s - reach_s - 1, zone) == offsets_s(own_s + reach_s, zone)
        return lags_s[calm] if calm.any() else lags_s[[own_s.argmin()]]

    def follows(self, instants_s: Floats) -> bool:
        """Whether it keeps its distance from the chosen column, but for a clock change."""
        lags_s = self.lags_s(instants_s, UTC)
        apart_s = (lags_s - np.sort(lags_s)[len(lags_s) // 2]) % DAY_S
        return bool(np.isin(apart_s, (0, HOUR_S, DAY_S - HOUR_S)).mean() >= 0.8)


def other_times(layout: Layout, chosen: TimeFields) -> list[TimeFields]:
    """The other ways in which rows state a time, with lone columns such as "Hour ending"."""
    taken = {field for each in layout.times for field in each.fields}
    found = [each for each in layout.times if not each.fields <= chosen.fields]
    for field, heading in enumerate(layout.headings):
        lone = TimeFields("text", (), field, heading=heading)
        if field not in taken and (lone.says_end or lone.says_start):
            if is_clock(layout.sample[0][field]):
                found.append(lone)
            elif has_word(heading, COUNTS):
                found.append(TimeFields("counted", (), field, heading=heading))
    return [each for each in found if not has_word(each.heading, BOOKKEEPING)]


def twins_of(times: list[TimeFields], probes: Sequence[Probe], legend: Legend) -> Iterator[Twin]:
    for time in times:
        read = {row: _time_of_day(time, cells) for row, cells in probes}
        read = {row: each for row, each in read.items() if each[0] >= 0}
        if len({each[0] for each in read.values()}) < 2:
            continue
        clock_s, offset_s, is_range = np.array(list(read.values())).T
        said = {claim.stamps for claim in claims_of_column(time, legend)}
        if time.kind == "counted":
            if clock_s.max() > 300:
                continue
            said = said or ({"end"} if clock_s.min() >= 1 and clock_s.max() >= 24 else set())
            clock_s = clock_s * period_s(clock_s.max())
        elif is_range.all():
            said = {"start"}
        elif not said and DAY_S in clock_s and 0 not in clock_s:
            said = {"end"}
        zones = next((each.zones for each in zones_of_column(time, legend)), ())
        stamps = said.pop() if len(said) == 1 else None
        counted = time.kind == "counted" or clock_s.max() > DAY_S
        yield Twin(time.heading, list(read), clock_s, offset_s, zones, stamps, counted)


def _time_of_day(time: TimeFields, cells: list[str]) -> tuple[float, float, bool]:
    """Seconds after midnight, or the period's number; the UTC offset; and whether it is a range."""
    try:
        if time.kind == "counted":
            return time.period(cells), nan, False
        if time.kind == "unix":
            return unix_s(time.text(cells)) % DAY_S, 0, False
    except (ValueError, OverflowError):
        return nan, nan, False
    stamp = parse_stamp(time.text(cells))
    moments = (stamp.start, stamp.end) if stamp else parse_clocks(time.text(cells))
    return (*moments[0], moments[1] is not None) if moments else (nan, nan, False)


class Comparison:
    """The chosen column's instants against its twins. `said` is what it says of its stamps."""

    def __init__(
        self, twins: Sequence[Twin], instants_s: Floats, step_s: float, said: set[Stamps]
    ) -> None:
        self._instants_s, self._step_s, self._said = instants_s, step_s, said
        placed = (each for each in twins if not np.isnan(instants_s[each.rows]).all())
        self.twins = [each for each in placed if step_s < DAY_S and each.follows(instants_s)]

    def lag_s(self, twin: Twin, zone: tzinfo | None) -> float | None:
        """0 if it is the same instant, a step if it is the interval's other end, or else None."""
        lags_s = twin.lags_s(self._instants_s, zone)
        lags_s = lags_s[~np.isnan(lags_s)]
        allowed_s = [0.0]
        if twin.stamps == "end" or "start" in self._said or twin.is_counted:
            allowed_s.append(self._step_s)
        if twin.stamps == "start" or "end" in self._said:
            allowed_s.append(-self._step_s)
        # An end may be written as its last minute or second.
        slack_s = min(60, self._step_s / 4)
        fits = (s for s in allowed_s if lags_s.size and (np.abs(lags_s - s) <= slack_s).all())
        return next(fits, None)

    def is_on(self, zone: tzinfo) -> bool:
        """Whether some twin is on this clock."""
        return any(self.lag_s(twin, zone) is not None for twin in self.twins)

    def own_lag_s(self, twin: Twin, local: Sequence[tzinfo]) -> float | None:
        """By its own offsets or zone, or else on the first of the `local` clocks that fits."""
        zones: Sequence[tzinfo | None] = twin.zones or local
        zones = zones if np.isnan(twin.offset_s).any() else [None]
        return next((s for zone in zones if (s := self.lag_s(twin, zone)) is not None), None)

    def contradiction(self, chosen_offset_s: Floats) -> Twin | None:
        """A twin that states another clock, and on it is another time."""
        for twin in self.twins:
            own_s = twin.offset_s
            if np.isnan(own_s).any() and twin.zones:
                own_s = offsets_s(self._instants_s[twin.rows], twin.zones[0])
            is_elsewhere = (np.abs(own_s - chosen_offset_s[twin.rows]) > 0).any()
            if is_elsewhere and self.own_lag_s(twin, ()) is None:
                return twin
        return None

    def claims(self, local: Sequence[tzinfo]) -> Iterator[Meaning]:
        """What each twin that is a start or an end makes of the chosen column."""
        for twin in self.twins:
            if not twin.stamps:
                continue
            lag_s = self.own_lag_s(twin, local)
            if lag_s is None and not self._said and np.isnan(twin.offset_s).any():
                lag_s = self._lag_on_any_clock_s(twin)
                if lag_s is None and twin.stamps == "end":
                    fact = f"{twin.heading!r} holds ends, but its clock is not known"
                    yield doubtful(fact, refuse=self.lag_s(twin, UTC) != self._step_s)
            if lag_s is not None:
                other: Stamps = "start" if twin.stamps == "end" else "end"
                relation = "their other end" if lag_s else f"the same times as {twin.stamps}s"
                yield Meaning(other if lag_s else twin.stamps, f"{twin.heading!r} has {relation}")

    def _lag_on_any_clock_s(self, twin: Twin) -> float | None:
        """Zones differ by whole hours, nearly all, so the minutes tell for shorter intervals."""
        if self._step_s % HOUR_S == 0:
            return None
        minutes_s = np.nanmedian(twin.lags_s(self._instants_s, UTC) % HOUR_S)
        lags_s = (0.0, self._step_s if twin.stamps == "end" else -self._step_s)
        return next((lag_s for lag_s in lags_s if lag_s % HOUR_S == minutes_s), None)
