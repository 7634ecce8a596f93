"""A table's readings of the clock as instants, on the clock that its evidence points to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S
from drsim.core.zones import clock_named
from drsim.readers.clocks import offsets_s
from drsim.readers.column import Note, Stamps
from drsim.readers.evidence import Evidence
from drsim.readers.long_days import clock_times, counted_periods, period_s
from drsim.readers.meaning import Meaning, by_day_start
from drsim.readers.source import FileKeys
from drsim.readers.twins import Comparison
from drsim.readers.zone_choice import ZoneChoice, winter_clock

Rows = slice | NDArray[np.intp]


@dataclass
class Placing:
    """Arrays by row. `within_s` holds the periods' numbers if `is_counted`.

    `offset_s` is NaN where a row has no UTC offset of its own. Each of `parts` is one series.
    """

    day_s: Floats
    within_s: Floats
    offset_s: Floats
    has_value: NDArray[np.bool_]
    lines: Sequence[int]
    parts: list[Rows]
    is_counted: bool
    step_s: float
    are_ranges: bool
    _placed: dict[tuple[tzinfo, bool], tuple[Floats, list[Note]]] = field(default_factory=dict)

    @property
    def has_offsets(self) -> bool:
        return not self.is_counted and not np.isnan(self.offset_s).any()

    @property
    def _year(self) -> int:
        return datetime.fromtimestamp(self.day_s[0] + self.within_s[0], UTC).year

    def on(self, zone: tzinfo, are_ends: bool) -> tuple[Floats, list[Note]]:
        """Instants, with NaN where the clock has no such time, and notes."""
        if self.has_offsets:
            return self.day_s + self.within_s - self.offset_s, []
        if (zone, are_ends) not in self._placed:
            stamps_s, notes = np.empty(len(self.day_s)), []
            for rows in self.parts:
                own = self.day_s[rows], self.within_s[rows], self.has_value[rows], zone, are_ends
                placed = (
                    counted_periods(*own)
                    if self.is_counted
                    else clock_times(*own, self.step_s, self.are_ranges)
                )
                stamps_s[rows] = placed[0]
                notes += placed[1]
            if not self.is_counted and (known := ~np.isnan(self.offset_s)).any():
                stamps_s = np.where(known, self.day_s + self.within_s - self.offset_s, stamps_s)
            self._placed[zone, are_ends] = stamps_s, notes
        return self._placed[zone, are_ends]

    def _compared(self, zone: tzinfo, evidence: Evidence, are_ends: bool) -> Comparison:
        said: set[Stamps] = {claim.stamps for claim in evidence.own_claims}
        return Comparison(evidence.twins, self.on(zone, are_ends)[0], self.step_s, said)

    def zone(self, evidence: Evidence, given: str | None, are_ends: bool, example: str) -> tzinfo:
        if self.has_offsets:
            return UTC
        stated = [*evidence.own_zones, *evidence.file_zones]
        if not (given or stated) and (known := ~np.isnan(self.offset_s)).any() and not known.all():
            line = self.lines[int(known.argmin())]
            raise InputError(f"line {line} has no UTC offset though other rows do; set timezone")

        def has_twin_on(own: tzinfo, other: tzinfo) -> bool:
            return bool(evidence.own_zones) and self._compared(own, evidence, are_ends).is_on(other)

        def place(zone: tzinfo) -> Floats:
            return self.on(zone, are_ends)[0]

        choice = ZoneChoice(place, has_twin_on, self._year, evidence.has_no_summer_time, example)
        return choice.zone(given, stated)

    def claims_of_twins(
        self, zone: tzinfo, evidence: Evidence, keys: FileKeys, are_ends: bool, notes: list[Note]
    ) -> list[Meaning]:
        """A twin that contradicts the chosen column is refused, unless the user chose that."""
        if not evidence.twins or self.is_counted:
            return []
        compared = self._compared(zone, evidence, are_ends)
        offset_s = self.day_s + self.within_s - self.on(zone, are_ends)[0]
        if twin := compared.contradiction(offset_s):
            fact = f"{evidence.heading!r} and {twin.heading!r} are not the same times"
            if not (evidence.own_zones or self.has_offsets):
                fact += f" if the first is on {zone}; check timezone, or"
            else:
                fact += ";"
            if keys.time_column is None:
                raise InputError(
                    f"{fact} set time_column to one of {evidence.heading!r}, {twin.heading!r}, "
                    "whichever is right"
                )
            notes.append(Note(f"{fact} mend the second, which is not used", not keys.stamps))
        local = [clock_named(keys.timezone)] if keys.timezone else []
        local += [each for stated in evidence.file_zones for each in stated.zones]
        if self.has_offsets and self.offset_s.any():
            local.append(timezone(timedelta(seconds=self.offset_s[0])))
        if evidence.own_zones or self.has_offsets:
            # UTC is then the chosen column's clock, and says nothing of the other's.
            local = [each for each in local if str(each) != "UTC"]
        else:
            local = [zone]
        claims = list(compared.claims(local))
        instants_s = self.on(zone, are_ends)[0]
        # Unless they are whole days in UTC, the local days may show that the stamps are ends.
        if not offset_s.any() and instants_s.min() % DAY_S and not (claims or evidence.own_claims):
            for each in filter(compared.is_on, local[:1]):
                by_day = by_day_start(instants_s + offsets_s(instants_s, each), 0)
                claims += [by_day] if by_day and by_day.stamps == "end" else []
        return claims

    def notes(
        self, zone: tzinfo, evidence: Evidence, given: str | None, are_ends: bool
    ) -> list[Note]:
        stamps_s, notes = self.on(zone, are_ends)
        if not self.has_offsets:
            text, doubt = f"its clock is {zone}", ""
            if given and zone == winter_clock(clock_named(given), self._year):
                asked_s = self.on(clock_named(given), are_ends)[0]
                if not np.array_equal(asked_s, stamps_s, equal_nan=True):
                    doubt = "as it has no summer time"
            elif not given and any(s.namesakes_h for s in evidence.own_zones + evidence.file_zones):
                doubt = "if it is from North America"
            text += f', {doubt}; set timezone = "{zone}" to confirm that' * bool(doubt)
            return [Note(text, doubt=bool(doubt)), *notes]
        notes = [Note("its stamps carry their own UTC offsets")]
        for stated in evidence.own_zones[:1] if self.offset_s.any() else ():
            if all((offsets_s(stamps_s, z) != self.offset_s).mean() > 0.5 for z in stated.zones):
                text = f"{stated.source} says {stated.zones[0]}, but its stamps have other offsets"
                notes.append(Note(f"{text}, which are used", doubt=True))
        return notes

    def refuse_lost_rows(self, zone: tzinfo, is_stated: bool, are_ends: bool) -> None:
        """A value at a time that the clock does not have."""
        if not (lost := np.isnan(self.on(zone, are_ends)[0]) & self.has_value).any():
            return
        row = int(lost.argmax())
        within_s = self.within_s[row]
        if self.is_counted:
            within_s = (within_s - are_ends) * period_s(self.within_s.max())
        if within_s >= DAY_S:
            raise InputError(
                f"line {self.lines[row]}: {datetime.fromtimestamp(self.day_s[row], UTC):%Y-%m-%d} "
                f"has a 25th hour, but not in {zone}; check timezone, or remove the row"
            )
        clock = datetime.fromtimestamp(self.day_s[row] + within_s, UTC)
        mend = "remove the rows that the clock skips"
        if not is_stated:
            winter = winter_clock(zone, clock.year)
            mend = f'for a clock with no summer time, set timezone = "{winter}"; or else {mend}'
        raise InputError(
            f"line {self.lines[row]}: {clock:%Y-%m-%d %H:%M} does not exist in {zone}; {mend}"
        )
