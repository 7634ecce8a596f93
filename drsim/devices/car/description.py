"""The keys of a car, and its stays on the run's steps."""

from bisect import bisect_left
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Box
from pydantic import Field, model_validator

from drsim.core.errors import InputError
from drsim.core.spec import ClockText, NonNegative, Positive
from drsim.core.timeline import Timeline, format_duration
from drsim.devices.announced import Announced
from drsim.devices.base import State
from drsim.devices.car.stays import DatedStays, Span, Stay, Timetable
from drsim.grid.site import Site

_Efficiency = Annotated[Positive, Field(le=1)]
_USUAL_EFFICIENCY = 0.95
_DAILY_KEYS = ("arrival", "departure", "energy_due_kwh")
_FEEDING_KEYS = (
    "charge_efficiency",
    "discharge_efficiency",
    "wear_cost_per_kwh",
    "max_below_arrival_kwh",
    "max_above_target_kwh",
)


class Feeding(NamedTuple):
    """How a car gives energy back. Like the energy due, its bounds are in metered kWh of charge."""

    discharge_kw: float
    round_trip: float
    wear_cost_per_kwh: float
    below_kwh: float
    above_kwh: float


class CarDescription(Announced):
    kind: Literal["car"] = "car"
    arrival: ClockText | None = None
    departure: ClockText | None = None
    energy_due_kwh: Positive | None = None
    charge_kw: Positive
    min_charge_kw: NonNegative = 0.0
    partial_stays: Literal["skip", "include"] | None = None
    stays: DatedStays = None
    discharge_kw: Positive | None = None
    charge_efficiency: _Efficiency | None = None
    discharge_efficiency: _Efficiency | None = None
    wear_cost_per_kwh: NonNegative | None = None
    max_below_arrival_kwh: NonNegative | None = None
    max_above_target_kwh: NonNegative | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.min_charge_kw > self.charge_kw:
            raise InputError("is above charge_kw; lower it", ("min_charge_kw",), self.min_charge_kw)
        given = {key for key, value in self if value is not None}
        for key in (*_DAILY_KEYS, "partial_stays"):
            if self.stays is not None and key in given:
                first = min((f"{each.arrival:%Y-%m-%d %H:%M}" for each in self.stays), default="")
                problem = f"is for daily stays, but stays gives dated ones{first and ' from '}"
                raise InputError(f"{problem}{first}; keep one of the two", (key,))
        for key in _DAILY_KEYS:
            if self.stays is None and key not in given:
                raise InputError("missing; add it, or give dated stays", (key,))
        for key in _FEEDING_KEYS:
            if self.discharge_kw is None and key in given:
                problem = "is for a car that feeds the home; add discharge_kw, or leave it out"
                raise InputError(problem, (key,))
        return self

    @property
    def rated_kw(self) -> float:
        return self.charge_kw

    @property
    def feeding(self) -> Feeding:
        """Its `discharge_kw` is 0 if the car only charges."""
        inward = self.charge_efficiency or _USUAL_EFFICIENCY
        return Feeding(
            self.discharge_kw or 0.0,
            inward * (self.discharge_efficiency or _USUAL_EFFICIENCY),
            self.wear_cost_per_kwh or 0.0,
            (self.max_below_arrival_kwh or 0.0) / inward,
            (self.max_above_target_kwh or 0.0) / inward,
        )

    @property
    def timetable(self) -> Timetable:
        daily = None
        if self.arrival and self.departure and self.energy_due_kwh:
            daily = self.arrival, self.departure, self.energy_due_kwh
        counts_partial = daily is None or self.partial_stays == "include"
        announced = self._described.timetable if self._described else None
        return Timetable(daily, self.stays or (), counts_partial, self.charge_kw, announced)

    def stays_in(self, timeline: Timeline) -> tuple[Stay, ...]:
        """The stays that count and have a whole step in the run, in order."""
        return self.timetable.on_steps(timeline)

    def stays_ahead(self, timeline: Timeline, now: int, steps: int, state: State) -> list[Stay]:
        """Those that begin in the `steps` from `now`, counted from it, and what each is owed.

        The present stay is the one in `state`, since the car may not keep to its timetable.
        """
        stays, left = self.stays_in(timeline), round(state["steps_to_departure"])
        if left and self._described:  # a bound plans the true car, with hindsight
            left = stays[bisect_left(stays, now, key=lambda stay: stay.last)].last + 1 - now
        ahead = [Stay(0, left - 1, state["owed_kwh"])] if left else []
        upcoming = bisect_left(stays, now + max(left, 1), key=lambda stay: stay.first)
        for first, last, due_kwh in stays[upcoming:]:
            if first >= now + steps:
                break
            ahead.append(Stay(first - now, last - now, due_kwh))
        return ahead

    def check(self, site: Site, timeline: Timeline) -> None:
        for span in self.timetable.spans(timeline):
            first, last, _ = span.on_steps(timeline, self.charge_kw)
            if self.stays is None and span.is_inside(timeline) and first > last:
                problem = f"leaves no whole step of {format_duration(timeline.step_s)}; shorten it"
                raise InputError(problem, ("departure",), self.departure)

    def notes(self, site: Site, timeline: Timeline) -> list[str]:
        def named(span: Span) -> str:
            return f"{timeline.describe(span.arrival_s)} to {timeline.describe(span.departure_s)}"

        spans, notes = self.timetable.spans(timeline), []
        skipped = [span for span in spans if not self.timetable.counts(span, timeline)]
        counted = {s: s.on_steps(timeline, self.charge_kw) for s in spans if s not in skipped}
        if skipped and self.partial_stays is None:
            notes.append(
                "stays that cross an end of the run are left out: "
                f"{' and '.join(map(named, skipped))}; "
                'set partial_stays = "include" to count them, or "skip" to confirm this'
            )
        if brief := [span for span, stay in counted.items() if stay.first > stay.last]:
            notes.append(
                f"stays with no whole step in the run are left out: {len(brief)} with "
                f"{sum(span.energy_due_kwh for span in brief):g} kWh, first {named(brief[0])}; "
                "shorten the step to count them"
            )
        notes += [
            f"the stay from {named(span)} ends after the run, so {stay.due_kwh:g} of its "
            f"{span.energy_due_kwh:g} kWh are due in the run; full power gives the rest afterwards"
            for span, stay in counted.items()
            if span.departure_s > timeline.end_s and span not in brief
        ]
        if self.stays is not None and not spans:
            notes.append("none of its stays falls in the run; check their dates")
        return notes

    def action_space(self) -> Box:
        return Box(-1.0 if self.discharge_kw else 0.0, 1.0, (1,), np.float64)
