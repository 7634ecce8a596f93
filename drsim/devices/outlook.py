"""What a device's rule is told about the rest of the home, and what it tells the others."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats


@dataclass(frozen=True)
class Outlook:
    """The steps ahead for a rule: prices, the rest of the home's net load, and its limits.

    `limit_kw` is the power up to which optional demand costs nothing but its energy.
    """

    import_price_per_kwh: Floats
    export_price_per_kwh: Floats
    net_kw: Floats
    limit_kw: float
    step_s: int
    # By step, the most that the device may draw in a meter interval beside what others have
    # booked. It is negative where they are over the limit.
    room_kw: Floats | None = None
    # The connection's own limits, by step.
    import_limit_kw: Floats | float = inf
    export_limit_kw: Floats | float = inf
    # What the inverter can give beside the PV. It is negative where PV is clipped.
    inverter_room_kw: Floats | float = inf
    # The part of a step over which the meter takes a peak, if that is less than the step.
    stretch_s: int | None = None
    ends_run: bool = True
    # By step after the last: a car's share of the room under the limit. None is no limit.
    later_room_kw: Floats | None = None
    # Schedules worked out for it, since a store is asked for its action and then for its demand.
    schedules: dict[bytes, Floats] = field(default_factory=dict, init=False, compare=False)

    @property
    def room_by_step_kw(self) -> Floats:
        return self.limit_kw - self.net_kw if self.room_kw is None else self.room_kw

    @property
    def stretches(self) -> int:
        """In each step."""
        return self.step_s // (self.stretch_s or self.step_s)

    @property
    def clipped_kw(self) -> Floats:
        """By step, the PV that the inverter turns away unless a battery takes it."""
        return np.broadcast_to(np.maximum(-self.inverter_room_kw, 0), self.net_kw.shape)

    def prices(self, power_kw: float) -> Floats:
        """Per kWh of this much more load. What surplus PV covers costs its export price."""
        covered = (-self.net_kw / max(power_kw, 1e-9)).clip(0, 1)
        return covered * self.export_price_per_kwh + (1 - covered) * self.import_price_per_kwh

    def fits(self, power_kw: float) -> bool:
        has_room = self.room_kw is None or power_kw <= self.room_kw[0] + 1e-9
        return bool(self.net_kw[0] + power_kw <= self.limit_kw and has_room)

    def padded(self, first_steps: Floats | list[float]) -> Floats:
        """One value for each step: these, and then zeros."""
        values = np.zeros(len(self.net_kw))
        values[: len(first_steps)] = first_steps[: len(values)]
        return values


class Demand(NamedTuple):
    """By step, a device's mean power, and its highest in a meter interval."""

    mean_kw: Floats
    peak_kw: Floats
