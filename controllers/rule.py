"""A price-aware rule: what a simple energy manager does without a solver."""

from math import gcd, inf
from typing import Any

import numpy as np

from drsim.controllers.base import OptionlessController, states_in
from drsim.controllers.circuits import served_under_rule
from drsim.controllers.device_rules import RuleController
from drsim.controllers.dispatch import Dispatch, Schedule
from drsim.controllers.protocol import Observation
from drsim.core.arrays import Floats
from drsim.core.timeline import DAY_S
from drsim.devices.base import chargers
from drsim.devices.outlook import Outlook
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.rules.compressor import as_running
from drsim.grid.charges.events import PAYMENT
from drsim.grid.charges.peak import TODAY
from drsim.grid.levels import LEVEL_TOLERANCE_KW, lowest_level
from drsim.grid.prices import marginal_prices
from drsim.milp.stretches import Stretches
from drsim.planning.later_room import later_room
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast, of_device

_PEAK_RESOLUTION_KW = 0.01
_LONGEST_MONTH_DAYS = 31


class PriceRule(OptionlessController, RuleController):
    """The controller "rule": the thermostat with price rules added. It has no options.

    Thermal loads and batteries store energy when it is cheap, and cycles and cars take their
    cheapest steps. Together they keep the connection's limit, and make no needless peak.
    """

    metering = True

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        tariff, devices = scenario.tariff, scenario.devices.values()
        self._charges, self._levels = tariff.charges, tariff.levels()
        self._peak_cost_per_kw = getattr(tariff, "peak_cost_per_kw", 0.0)
        self._period_days = self._timeline.end_s / DAY_S
        if tariff.billing_period == "month":
            self._period_days = min(self._period_days, _LONGEST_MONTH_DAYS)
        self._cars = chargers(scenario.devices)
        self._has_store = any(each.modulates for each in devices)
        self._largest_kw = max((each.least_running_kw for each in devices), default=0.0)

    def act(self, observation: Observation) -> dict[str, Any]:
        observation = self._timed(observation)
        left, step = int(observation["steps_left"]), int(observation["step"])
        forecast = {key: values[:left] for key, values in observation["forecast"].items()}
        home, states = self._outlook(observation, forecast), states_in(observation)
        devices, forecasts = dict(self._acting), {n: of_device(forecast, n) for n in self._acting}
        # For this step, each source in a thermal network is the lone load of one of its circuits.
        calls = self._circuits.thermostat_calls(states, forecast)
        served = {name: served_under_rule(each, home) for name, each in calls.items() if each}
        for name, call in served.items():
            devices[name], states[name], forecasts[name] = (
                call.circuit.load,
                call.state,
                call.inputs,
            )
        for name, device in devices.items():
            if isinstance(device, LoadDescription):
                devices[name] = as_running(device, states[name], forecasts[name])
        fixed_kw = self._fixed_peak_kw(observation, home)
        dispatch = Dispatch(devices, states, forecasts, home, fixed_kw, self._timeline, step)
        actions = self._best_schedule(dispatch, observation, home, fixed_kw).actions
        for name, call in served.items():
            actions[name] = call.circuit.load.joined_action(call.circuit.position, actions[name])
        return self._action(actions)

    def _best_schedule(
        self, dispatch: Dispatch, observation: Observation, home: Outlook, fixed_kw: Floats
    ) -> Schedule:
        """The schedule under the lowest ceiling that fits, or a higher one that pays for itself."""
        # The largest device on top of the median base load makes a peak that cannot be avoided.
        usual_kw = self._largest_kw + float(np.median(home.net_kw.clip(0)))
        limits_kw = self._levels.import_limit_kw
        paid = lowest_level(limits_kw, max(float(observation["peak_kw"]), usual_kw))
        top = len(limits_kw) - 1
        level = next(
            (n for n in range(paid, top) if dispatch.keeps(limits_kw[n], exactly=True)), top
        )
        ceiling_kw, paid_kw, free_kw = limits_kw[level], limits_kw[paid], inf
        if self._peak_cost_per_kw:
            free_kw = self._free_peak_kw(observation)
            most_kw = max(fixed_kw.max(), 0) + sum(each.rated_kw for each in self._acting.values())
            low_kw = min(max(free_kw, usual_kw), ceiling_kw)
            ceiling_kw = _lowest_ceiling_kw(dispatch, low_kw, min(most_kw, ceiling_kw))
            paid_kw = min(paid_kw, ceiling_kw)

        best = dispatch.schedule(ceiling_kw, paid_kw, self._levels.export_limit_kw[level])
        is_held = ceiling_kw - LEVEL_TOLERANCE_KW <= best.net.peak_kw.max()
        if self._has_store and is_held and ceiling_kw < limits_kw[top]:
            higher = range(level + (ceiling_kw == limits_kw[level]), top + 1)
            least_cost = sum(self._costs(best, home, level, free_kw))
            # The ceiling holds a car or battery back. A higher level may save more than it costs.
            least_energy_cost = -inf
            for other in (top, *higher[:-1]):
                if least_energy_cost + self._level_cost(other) >= least_cost:
                    break
                export_kw = self._levels.export_limit_kw[other]
                schedule = dispatch.schedule(limits_kw[other], paid_kw, export_kw)
                costs = self._costs(schedule, home, other, free_kw)
                least_energy_cost = costs[0] if other == top else least_energy_cost
                if sum(costs) < least_cost:
                    best, least_cost = schedule, sum(costs)
        return best

    def _outlook(self, observation: Observation, forecast: Forecast) -> Outlook:
        """The outlook of the home without its devices, with all charges' prices and limits."""
        site, step_s, pv_kw = self.scenario.site, self._timeline.step_s, forecast["pv_kw"]
        so_far = observation.get("charges", {}), self._timeline, int(observation["step"])
        importing, exporting = marginal_prices(self._charges, forecast, *so_far)
        import_limit_kw, export_limit_kw = np.full((2, len(pv_kw)), inf)
        for charge in self._charges:
            if limits_kw := charge.limits_kw(charge.rates(), forecast):
                import_limit_kw = np.minimum(import_limit_kw, limits_kw[0])
                export_limit_kw = np.minimum(export_limit_kw, limits_kw[1])
        if site.curtail:
            export_limit_kw[(pv_kw > 0) & (exporting < 0)] = 0
            exporting = np.where(pv_kw > 0, exporting.clip(0), exporting)
        inverter_kw = site.inverter_kw or inf
        meter_s = int(self.scenario.tariff.meter_interval.total_seconds())
        return Outlook(
            importing + forecast.get(PAYMENT, 0.0),
            exporting,
            forecast["base_load_kw"] - np.minimum(pv_kw, inverter_kw),
            inf,
            step_s,
            import_limit_kw=np.minimum(import_limit_kw, self._levels.import_limit_kw[-1]),
            export_limit_kw=export_limit_kw,
            inverter_room_kw=inverter_kw - pv_kw,
            stretch_s=gcd(step_s, meter_s) if meter_s < step_s else None,
            ends_run=len(pv_kw) == int(observation["steps_left"]),
            later_room_kw=self._later_room_kw(observation, forecast),
        )

    def _later_room_kw(self, observation: Observation, forecast: Forecast) -> Floats | None:
        """Each car's equal share of the power left after the forecast, if a stay lasts so long."""
        if not self._cars:
            return None
        step, steps, states = (
            int(observation["step"]),
            len(forecast["pv_kw"]),
            states_in(observation),
        )
        lasts = [
            stay.last
            for name, car in self._cars.items()
            for stay in car.claims(self._timeline, step, steps, states[name])
            if len(self._cars) > 1 or not stay.first
        ]
        if (later := max(lasts, default=0) + 1 - steps) <= 0:
            return None
        return later_room(self.scenario, step, forecast, later).most_kw / len(self._cars)

    def _free_peak_kw(self, observation: Observation) -> float:
        """The peak that adds no charge: today's so far, or the lowest billed daily peak."""
        peaks_kw, days = observation["charges"], getattr(self.scenario.tariff, "peak_days", 1)
        return max(float(peaks_kw[TODAY]), float(peaks_kw[f"daily_peak_{days}_kw"]))

    def _fixed_peak_kw(self, observation: Observation, home: Outlook) -> Floats:
        """By step, the highest base load less PV in a meter interval, if that is observed."""
        if not home.stretch_s or "metering" not in observation:
            return home.net_kw
        meter_s = int(self.scenario.tariff.meter_interval.total_seconds())
        stretches = Stretches(self._timeline, int(observation["step"]), len(home.net_kw), meter_s)
        told, first = observation["metering"]["by_stretch"], stretches.first_of_step
        pv_kw = np.minimum(told["pv_kw"], self.scenario.site.inverter_kw or inf)
        return np.maximum.reduceat((told["base_load_kw"] - pv_kw)[: first[-1]], first[:-1])

    def _level_cost(self, level: int) -> float:
        return self._levels.cost_per_day[level] * self._period_days

    def _costs(
        self, schedule: Schedule, home: Outlook, level: int, free_kw: float
    ) -> tuple[float, float]:
        """The energy cost over the outlook, and the period's cost of the level and any new peak."""
        net_kw: Floats = schedule.net.mean_kw
        limit_kw = np.minimum(home.export_limit_kw, self._levels.export_limit_kw[level])
        per_h = net_kw.clip(0) @ home.import_price_per_kwh
        per_h += net_kw.clip(-limit_kw, 0) @ home.export_price_per_kwh
        peak_cost = self._peak_cost_per_kw * max(schedule.net.peak_kw.max() - free_kw, 0)
        energy_cost = per_h * self._timeline.step_h + schedule.wear_cost
        return float(energy_cost), float(self._level_cost(level) + peak_cost)


def _lowest_ceiling_kw(dispatch: Dispatch, low_kw: float, high_kw: float) -> float:
    """The lowest ceiling from `low_kw` to `high_kw` that can be kept, by bisection."""
    if low_kw >= high_kw or dispatch.keeps(low_kw):
        return low_kw
    if not dispatch.keeps(high_kw):
        return high_kw
    while high_kw - low_kw > _PEAK_RESOLUTION_KW:
        middle_kw = (low_kw + high_kw) / 2
        low_kw, high_kw = (low_kw, middle_kw) if dispatch.keeps(middle_kw) else (middle_kw, high_kw)
    return high_kw
