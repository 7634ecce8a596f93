"""The one clock that fits all that a file says of it, and the user's `timezone`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.zones import clock_named
from drsim.readers.clocks import irregularities
from drsim.readers.stated_zones import StatedZone


def winter_clock(zone: tzinfo, year: int) -> tzinfo:
    """A zone's standard time, all year."""
    offsets = (zone.utcoffset(datetime(year, month, 1, tzinfo=UTC)) for month in (1, 7))
    return timezone(min(offset or timedelta() for offset in offsets))


@dataclass(frozen=True)
class ZoneChoice:
    """Two zones are alike if they `place` the file's rows at the same instants."""

    place: Callable[[tzinfo], Floats]
    # With the chosen column on the first clock: whether another column is on the second.
    has_twin_on: Callable[[tzinfo, tzinfo], bool]
    year: int
    has_no_summer_time: bool
    # A stamp, for a message.
    example: str

    def zone(self, given: str | None, stated: Sequence[StatedZone]) -> tzinfo:
        """`stated` begins with what stands nearest to the column of times."""
        wanted = self._as_used(clock_named(given)) if given else None
        if not stated:
            if wanted:
                return wanted
            raise InputError(
                f"{self.example!r} does not say its time zone; "
                'set timezone = "UTC", or the zone of the clock that it was read from'
            )
        first, zones = stated[0], self._meanings(stated[0])
        for other in stated[1:]:
            theirs = self._meanings(other)
            if common := [zone for zone in zones if self._is_among(zone, theirs)]:
                zones = common
            elif not any(self.has_twin_on(zone, each) for zone in zones for each in theirs):
                if wanted and self._is_among(wanted, [*zones, *theirs]):
                    return wanted
                raise InputError(
                    f"{first.source} says that its clock is {zones[0]}, but {other.source} says "
                    f'{theirs[0]}; set timezone = "{zones[0]}" or "{theirs[0]}", whichever is right'
                )
        if wanted:
            namesakes = [timezone(timedelta(hours=hours)) for hours in first.namesakes_h]
            if self._is_among(wanted, zones) or winter_clock(wanted, self.year) in namesakes:
                return wanted
            if not (fitting := [zone for zone in zones if self.has_twin_on(zone, wanted)]):
                raise InputError(
                    f"{first.source} says that its clock is {zones[0]}, not {given}; "
                    "leave out timezone, or correct the file"
                )
            zones = fitting
        return self._best(zones)

    def _is_among(self, zone: tzinfo, zones: Sequence[tzinfo]) -> bool:
        return any(
            zone == each or np.array_equal(self.place(zone), self.place(each), equal_nan=True)
            for each in zones
        )

    def _faults(self, zone: tzinfo) -> int:
        return irregularities(self.place(zone))

    def _as_used(self, zone: tzinfo) -> tzinfo:
        """Its standard time if the file says so, unless the rows show a clock change."""
        if not self.has_no_summer_time:
            return zone
        return min((winter_clock(zone, self.year), zone), key=self._faults)

    def _meanings(self, stated: StatedZone) -> list[tzinfo]:
        zones = list(dict.fromkeys(map(self._as_used, stated.zones)))
        return zones if stated.is_open or len(zones) == 1 else [min(zones, key=self._faults)]

    def _best(self, zones: list[tzinfo]) -> tzinfo:
        if len(zones) == 1:
            return zones[0]
        fewest = min(map(self._faults, zones))
        best, *rest = (zone for zone in zones if self._faults(zone) == fewest)
        if other := next((zone for zone in rest if not self._is_among(zone, [best])), None):
            raise InputError(
                f'its clock may or may not have summer time; set timezone = "{best}" or "{other}"'
            )
        return best
