"""What the MPC expects after its horizon, from which stores value the energy left at its end."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.devices.battery.description import BatteryDescription, batteries
from drsim.grid.charges.base import Charge
from drsim.grid.prices import marginal_prices
from drsim.milp.beyond import Beyond
from drsim.milp.part import Horizon
from drsim.scenario.validated import Scenario
from drsim.signals.kinds import Withheld


class HorizonEnd:
    """Estimates the prices after the horizon, and a fair charge for each battery at its end.

    It reads no data beyond the horizon. Later prices are taken to lie in the range of the last day,
    the horizon and the tariff's table. The fair charge is that of a simulated *twin* of the
    battery, which has followed self-consumption since the run began.
    """

    def __init__(self, scenario: Scenario, charges: Sequence[Charge]) -> None:
        timeline, self._batteries = scenario.timeline, batteries(scenario.devices)
        self._charges, self._prices = charges, np.full(timeline.steps, np.nan)
        self._tabled: list[float] = []
        price = scenario.tariff.import_price_per_kwh
        if not (price.is_data or isinstance(price, Withheld)):
            curve = price.curve(timeline)
            self._tabled = [curve.lowest, curve.highest]
        # The twins' charges at the start of a step, for the last horizon's first two steps.
        self._twins_kwh: dict[int, dict[str, float]] = {}
        self._planned_from, self._others_kw = 0, np.zeros(1)

    @classmethod
    def of(cls, scenario: Scenario, charges: Sequence[Charge]) -> "HorizonEnd | None":
        """None for a home that stores no electricity."""
        has_store = any(each.modulates or each.as_battery() for each in scenario.devices.values())
        return cls(scenario, charges) if has_store else None

    def expect(self, first: int, power_kw: Mapping[str, Floats]) -> None:
        """Keep the planned power of the other devices, which is part of the twins' load."""
        if others_kw := [each for name, each in power_kw.items() if name not in self._batteries]:
            self._planned_from, self._others_kw = first, np.sum(others_kw, axis=0)

    def valued(self, horizon: Horizon) -> Horizon:
        """The horizon with these estimates as its `beyond`. One that ends the run needs none."""
        timeline, first, stop = horizon.timeline, horizon.first, horizon.first + horizon.steps
        if stop >= timeline.steps:
            return horizon
        self._prices[first:stop] = marginal_prices(
            self._charges, horizon.forecast, horizon.charges, timeline, first
        )[0]
        seen = self._prices[max(first - DAY_S // timeline.step_s, 0) : stop]
        prices = [float(np.nanmin(seen)), float(np.nanmax(seen)), *self._tabled]
        hours = (timeline.steps - stop) * timeline.step_h
        beyond = Beyond(hours, min(prices), max(prices), self._unmanaged_kwh(horizon))
        return replace(horizon, beyond=beyond)

    def _unmanaged_kwh(self, horizon: Horizon) -> dict[str, float]:
        first, forecast, step_h = horizon.first, horizon.forecast, horizon.timeline.step_h
        planned = first - self._planned_from + np.arange(horizon.steps)
        net_kw = forecast["base_load_kw"] - forecast["pv_kw"]
        net_kw = (net_kw + self._others_kw.take(planned, mode="clip")).tolist()
        measured = {name: horizon.states[name]["charge_kwh"] for name in self._batteries}
        now = self._twins_kwh.get(first, measured)
        courses = {
            name: _self_consume(battery, now[name], net_kw, step_h)
            for name, battery in self._batteries.items()
        }
        self._twins_kwh = {first: now, first + 1: {name: c[0] for name, c in courses.items()}}
        return {name: course[-1] for name, course in courses.items()}


def _self_consume(
    battery: BatteryDescription, charge_kwh: float, net_kw: list[float], step_h: float
) -> list[float]:
    """The charge after each step of self-consumption. It adds the battery's power to `net_kw`."""
    inward, outward = step_h * battery.charge_efficiency, step_h / battery.discharge_efficiency
    course, retention = [], battery.retention(step_h * HOUR_S)
    for step, demand_kw in enumerate(net_kw):
        charge_kwh *= retention
        if demand_kw < 0:
            room_kwh = battery.capacity_kwh - charge_kwh
            power_kw = min(-demand_kw, battery.charge_kw, room_kwh / inward)
            if battery.taper:
                fast_kw = max(battery.taper.above_kwh - charge_kwh, 0.0) / inward
                power_kw = min(power_kw, fast_kw + battery.taper.charge_kw)
        else:
            spare_kwh = max(charge_kwh - battery.reserve_kwh, 0.0)
            power_kw = -min(demand_kw, battery.discharge_kw, spare_kwh / outward)
        charge_kwh += power_kw * (inward if power_kw > 0 else outward)
        net_kw[step] += power_kw
        course.append(charge_kwh)
    return course
