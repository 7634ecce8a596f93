"""The meter and the bill."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.devices.simulator import Pulse
from drsim.grid.site import LEVEL_TOLERANCE_KW, lowest_level
from drsim.scenario.validated import Scenario


class Meter:
    """Nets load against PV over each meter interval, and keeps the bill of the run so far.

    Intervals follow the local clock at the run's start, so the first and last may be short.
    Export depends on the level, which is chosen last, so it is totalled for every level.
    """

    def __init__(self, scenario: Scenario, over_steps: bool = False) -> None:
        tariff, site, timeline = scenario.tariff, scenario.site, scenario.timeline
        self._base_load = site.base_load_kw.curve(timeline)
        self._pv = site.pv_kw.curve(timeline)
        self._import_price = tariff.import_price_per_kwh.curve(timeline)
        self._export_price = tariff.export_price_per_kwh.curve(timeline)
        self._import_limit_kw, self._export_limit_kw, self._cost_per_day = tariff.levels()
        self._interval_s = int(tariff.meter_interval.total_seconds())
        self._phase_s = timeline.clock_spans[0].shift_s % self._interval_s
        if over_steps:  # as the plan nets
            self._interval_s, self._phase_s = timeline.step_s, 0
        self._end_s = timeline.end_s

        self._now_s = self._opened_s = 0
        self._open_kwh = 0.0
        self.peak_kw = self.overload_kwh = 0.0
        self._import_kwh = self._import_cost = self._surplus_kwh = self._pv_kwh = 0.0
        self._export_kwh = np.zeros(len(self._cost_per_day))
        self._export_revenue = np.zeros(len(self._cost_per_day))

    def advance(self, until_s: int, pulses: Iterable[Pulse]) -> None:
        next_s = self._now_s + self._interval_s - (self._now_s + self._phase_s) % self._interval_s
        closings_s = list(range(next_s, until_s + 1, self._interval_s))
        if until_s == self._end_s and until_s not in closings_s[-1:]:
            closings_s.append(until_s)
        cuts_s = np.array([self._now_s, *closings_s, until_s], dtype=float)
        devices_kwh = np.zeros(len(cuts_s) - 1)
        for start_s, end_s, power_kw in pulses:
            devices_kwh += power_kw * np.diff(cuts_s.clip(start_s, end_s)) / HOUR_S
        devices_kwh[0] += self._open_kwh
        if closings_s:
            self._close(np.array([self._opened_s, *closings_s], dtype=float), devices_kwh[:-1])
            self._opened_s = closings_s[-1]
        self._now_s, self._open_kwh = until_s, devices_kwh[-1]

    def _close(self, edges_s: Floats, devices_kwh: Floats) -> None:
        hours, pv_kw = np.diff(edges_s) / HOUR_S, self._pv.means(edges_s)
        net_kw = devices_kwh / hours + self._base_load.means(edges_s) - pv_kw
        import_kwh, surplus_kw = np.maximum(net_kw, 0) * hours, np.maximum(-net_kw, 0)
        export_kwh = np.minimum(surplus_kw, self._export_limit_kw[:, None]) * hours
        over_kw = net_kw - self._import_limit_kw[-1]

        self.peak_kw = max(self.peak_kw, float(net_kw.max()))
        self.overload_kwh += float(np.where(over_kw > LEVEL_TOLERANCE_KW, over_kw, 0) @ hours)
        self._pv_kwh += float(pv_kw @ hours)
        self._import_kwh += float(import_kwh.sum())
        self._import_cost += float(import_kwh @ self._import_price.means(edges_s))
        self._surplus_kwh += float(surplus_kw @ hours)
        self._export_kwh += export_kwh.sum(axis=1)
        self._export_revenue += export_kwh @ self._export_price.means(edges_s)

    def figures(self) -> dict[str, Any]:
        """The bill so far, at the level that covers the peak and makes the total least."""
        power_cost = self._cost_per_day * self._now_s / DAY_S
        totals = self._import_cost - self._export_revenue + power_cost
        lowest = lowest_level(self._import_limit_kw, self.peak_kw)
        level = lowest + int(totals[lowest:].argmin())
        level_kw = float(self._import_limit_kw[level])
        return {
            "bill": float(totals[level]),
            "import_cost": self._import_cost,
            "export_revenue": float(self._export_revenue[level]),
            "power_cost": float(power_cost[level]),
            "power_level_kw": level_kw if np.isfinite(level_kw) else None,
            "peak_kw": self.peak_kw,
            "import_kwh": self._import_kwh,
            "export_kwh": float(self._export_kwh[level]),
            "spilt_kwh": max(self._surplus_kwh - float(self._export_kwh[level]), 0.0),
            "pv_kwh": self._pv_kwh,
            "overload_kwh": self.overload_kwh,
        }
