"""A battery's taper in the MILP: a lower charging power above a threshold of charge."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.battery.course import Course, Rounded
from drsim.milp.affine import TOLERANCE, Affine, at_most_zero
from drsim.milp.builder import values_of


class TaperRows:
    """The time at `fast_kw` under the threshold and at the taper's power above it fits the period.

    With a binary y, above = max(0, stored − threshold). Then
    charge + (fast/slow − 1)·Δabove/(efficiency·hours) ≤ fast + (rated − fast)·(1 − y).
    `unused_kw` is the slack of that row where y = 1.
    """

    def __init__(self, course: Course, fast_kw: Floats) -> None:
        battery, builder, where = course.battery, course.request.draft, course.present
        assert battery.taper
        self._course, self._taper = course, battery.taper
        level_kwh, slow_kw = self._taper.above_kwh, self._taper.charge_kw
        top_kwh, fast_kw = (
            battery.capacity_kwh - level_kwh,
            fast_kw.clip(slow_kw, battery.charge_kw),
        )
        self._tapered = course.binaries("tapered", where)
        above = builder.variables(course.named("above_taper_kwh"), 0, top_kwh, where, course.index)
        under = [(1, course.stored), (-1, above)]
        course.rows("under_taper", under, "<=", level_kwh, where)
        course.rows("reaches_taper", [*under, (-level_kwh, self._tapered)], ">=", 0, where)
        course.rows("above_taper", [(1, above), (-top_kwh, self._tapered)], "<=", 0, where)

        # Self-discharge comes off the top, so what leaks from under the threshold counts too.
        leak_kwh = (1 - course.retention) * level_kwh
        gain_kwh = (
            Affine.variable(above, 0.0, top_kwh)
            - Affine.variable(course.before(above), 0.0, top_kwh) * course.retention
            + Affine.variable(course.before(self._tapered), 0.0, 1.0) * leak_kwh
            - course.first_only(max(course.first_kwh - level_kwh, 0))
        )
        per_kwh = (fast_kw / slow_kw - 1) / (battery.charge_efficiency * course.hours)
        self.unused_kw = fast_kw - course.charge_kw - gain_kwh * per_kwh
        relief_kw = battery.charge_kw - fast_kw
        excess_kw = (
            Affine.variable(self._tapered, 0.0, 1.0) * relief_kw - relief_kw - self.unused_kw
        )
        at_most_zero(builder, course.named("taper"), excess_kw, where, course.index)

    def rounded(self, solution: Floats) -> Rounded:
        stored_kwh = values_of(self._course.stored, solution)
        return self._tapered, stored_kwh > self._taper.above_kwh + TOLERANCE

    def asked_kw(self, mean_kw: Floats, solution: Floats) -> Floats:
        """The power to ask for, which is above the mean in a period that crosses the threshold."""
        course, slow_kw = self._course, self._taper.charge_kw
        room_kwh = self._taper.above_kwh - course.opening_kwh(solution)
        room_kw = room_kwh / (course.battery.charge_efficiency * course.hours)
        crosses = (mean_kw > np.maximum(room_kw, slow_kw)) & (room_kw > TOLERANCE)
        # mean = slow + room·(1 − slow/asked)
        asked_kw = slow_kw * room_kw / np.maximum(room_kw + slow_kw - mean_kw, TOLERANCE)
        return np.where(crosses, np.minimum(asked_kw, course.battery.charge_kw), mean_kw)
