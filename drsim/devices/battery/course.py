"""A battery's powers and charge in the MILP, and the rows that hold by step and by stretch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Ints, Mask
from drsim.devices.battery.description import BatteryDescription
from drsim.milp.affine import TOLERANCE, Affine
from drsim.milp.builder import ABSENT, Columns, values_of
from drsim.milp.part import PartRequest

# Binaries, and the values that a relaxed solution rounds them to.
Rounded = tuple[Columns, Mask]


@dataclass(frozen=True)
class Course:
    """The battery over consecutive periods, which are the `present` entries of `index`.

    `stored` is the charge at a period's end, and at least `floor_kwh`. Self-discharge leaves the
    share `retention` of the charge as a period begins. Family names end in `suffix`.
    """

    battery: BatteryDescription
    request: PartRequest
    suffix: str
    index: pd.DatetimeIndex
    present: Mask
    hours: Any
    retention: Any
    floor_kwh: Floats
    charge: Columns
    discharge: Columns
    stored: Columns

    def named(self, family: str) -> str:
        return self.request.named(f"{family}{self.suffix}")

    @cached_property
    def _previous(self) -> Ints:
        places = np.where(self.present, np.arange(len(self.present)), -1)
        return np.append(-1, np.maximum.accumulate(places)[:-1])

    def before(self, columns: Columns) -> Columns:
        """Each period's entry for the period before it."""
        return np.append(columns, ABSENT)[self._previous]

    def first_only(self, value: float) -> Floats:
        return np.where(self._previous < 0, value, 0.0)

    @property
    def first_kwh(self) -> float:
        """The charge with which the first period begins."""
        retention = self.battery.retention(self.request.horizon.timeline.step_s)
        return retention * self.request.state["charge_kwh"]

    def opening_kwh(self, solution: Floats) -> Floats:
        earlier_kwh = self.retention * values_of(self.before(self.stored), solution)
        return earlier_kwh + self.first_only(self.first_kwh)

    @property
    def charge_kw(self) -> Affine:
        return Affine.variable(self.charge, 0.0, self.battery.charge_kw)

    @property
    def discharge_kw(self) -> Affine:
        return Affine.variable(self.discharge, 0.0, self.battery.discharge_kw)

    @property
    def stored_kwh(self) -> Affine:
        return Affine.variable(self.stored, self.floor_kwh, self.battery.capacity_kwh)

    def binaries(self, family: str, where: Mask) -> Columns:
        return self.request.draft.binaries(self.named(family), None, where, self.index)

    def rows(self, family: str, terms: Any, sense: Any, rhs: Any, where: Mask | bool) -> None:
        self.request.draft.rows(self.named(family), terms, sense, rhs, where, self.index)


def by_step(battery: BatteryDescription, request: PartRequest) -> Course:
    builder, steps, timeline = request.draft, request.horizon.steps, request.horizon.timeline
    retention, now_kwh = battery.retention(timeline.step_s), request.state["charge_kwh"]
    # Only self-discharge takes the charge under the reserve.
    left = retention ** np.arange(steps)
    floor_kwh = min(battery.min_kwh, retention * now_kwh) * left
    return Course(
        battery,
        request,
        "",
        builder.time,
        np.ones(steps, bool),
        timeline.step_h,
        retention,
        floor_kwh,
        builder.variables(request.named("charge_kw"), 0, battery.charge_kw),
        builder.variables(request.named("discharge_kw"), 0, battery.discharge_kw),
        builder.variables(request.named("charge_kwh"), floor_kwh, battery.capacity_kwh),
    )


def add_balance(course: Course, where: Mask | bool = True) -> None:
    """stored[k] = retention·stored[k−1] + (charge·efficiency − discharge/efficiency)·hours."""
    terms = [
        (1, course.stored),
        (-course.retention, course.before(course.stored)),
        (-course.hours * course.battery.charge_efficiency, course.charge),
        (course.hours / course.battery.discharge_efficiency, course.discharge),
    ]
    course.rows("balance", terms, "=", course.first_only(course.first_kwh), where)


def add_reserve(course: Course, where: Mask | bool = True) -> Columns:
    """Under its reserve a battery gives nothing.

    Where it can be there, with a binary r: discharge ≤ most·r, and
    stored ≥ floor + (reserve − floor)·r.
    """
    battery, short_kwh = course.battery, course.battery.min_kwh - course.floor_kwh
    if not (where := where & (short_kwh > TOLERANCE)).any():
        return np.full(len(where), ABSENT)
    has = course.binaries("has_reserve", where)
    gives = [(1, course.discharge), (-battery.discharge_kw, has)]
    course.rows("gives_above_reserve", gives, "<=", 0, where)
    keeps = [(1, course.stored), (-short_kwh, has)]
    course.rows("keeps_reserve", keeps, ">=", course.floor_kwh, where)
    return has


def has_reserve(course: Course, solution: Floats) -> Mask:
    """The values of `add_reserve`'s binaries that suit a relaxed solution."""
    least_kwh = course.battery.min_kwh - TOLERANCE
    highest_kwh = np.maximum(course.opening_kwh(solution), values_of(course.stored, solution))
    return highest_kwh >= least_kwh


def add_one_way(course: Course, where: Mask, prefix: str = "") -> Columns:
    """charge ≤ most·u and discharge ≤ most·(1 − u), with u binary."""
    battery, charges = course.battery, course.binaries(f"{prefix}charges", where)
    inward = [(1, course.charge), (-battery.charge_kw, charges)]
    course.rows(f"{prefix}one_way_charge", inward, "<=", 0, where)
    outward = [(1, course.discharge), (battery.discharge_kw, charges)]
    course.rows(f"{prefix}one_way_discharge", outward, "<=", battery.discharge_kw, where)
    return charges


def power_kw(course: Course, solution: Floats) -> Floats:
    """The one-way power that changes the charge as planned. It differs only in a tie."""
    inward, outward = course.battery.charge_efficiency, course.battery.discharge_efficiency
    gain_kw = solution[course.charge] * inward - solution[course.discharge] / outward
    return gain_kw * np.where(gain_kw > 0, 1 / inward, outward)
