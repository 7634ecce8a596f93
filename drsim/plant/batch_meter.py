"""The meters of many homes, as `Meter` keeps one."""

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import DAY_S, HOUR_S, Timeline
from drsim.devices.batch import Seen, grown
from drsim.grid.site import LEVEL_TOLERANCE_KW, Tariff
from drsim.scenario.validated import Scenario
from drsim.signals.fast import means

_TOTALS = (
    "peak_kw",
    "overload_kwh",
    "pv_kwh",
    "import_kwh",
    "import_cost",
    "surplus_kwh",
    "open_kwh",
)


class BatchMeter:
    def __init__(self, slots: int, homes: int, stretches: int, levels: int) -> None:
        # By slot and step: where meter intervals cut it, and which interval each stretch closes.
        self._cuts_s, self._closes = (
            np.zeros((slots, 1, stretches + 1)),
            np.zeros((slots, 1, stretches), int),
        )
        self._intervals = np.ones((slots, 1, 5))  # hours, base load, PV, and the two prices
        self._edges_s: dict[int, Floats] = {}
        self._seen = Seen()
        self._levels = np.zeros((slots, 3, levels))
        self._totals = {key: np.zeros(homes) for key in _TOTALS}
        self._export_kwh, self._export_revenue = np.zeros((2, homes, levels))

    @property
    def peak_kw(self) -> Floats:
        return self._totals["peak_kw"]

    def prepare(self, slot: int, scenario: Scenario) -> None:
        tariff, site, timeline = scenario.tariff, scenario.site, scenario.timeline
        if not self._seen.again(slot, timeline):
            self._prepare_fixed(slot, tariff, timeline)
        edges_s = self._edges_s[slot]
        signals = (
            site.base_load_kw,
            site.pv_kw,
            tariff.import_price_per_kwh,
            tariff.export_price_per_kwh,
        )
        for column, signal in enumerate(signals, 1):
            self._intervals[slot, : len(edges_s) - 1, column] = means(
                signal.curve(timeline), edges_s
            )

    def _prepare_fixed(self, slot: int, tariff: Tariff, timeline: Timeline) -> None:
        interval_s = int(tariff.meter_interval.total_seconds())
        first_s = interval_s - timeline.clock_spans[0].shift_s % interval_s
        self._edges_s[slot] = edges_s = np.concatenate(
            [[0.0], np.arange(first_s, timeline.end_s, interval_s), [timeline.end_s]]
        )
        self._intervals = grown(self._intervals, len(edges_s) - 1)
        self._intervals[slot, : len(edges_s) - 1, 0] = np.diff(edges_s) / HOUR_S

        steps_s, steps = timeline.edges_s(0, timeline.steps), timeline.steps
        ahead = edges_s.searchsorted(steps_s[:-1], "right")[:, None] + np.arange(
            self._closes.shape[2]
        )
        closings_s = np.append(edges_s, np.inf)[np.minimum(ahead, len(edges_s))]
        self._cuts_s, self._closes = grown(self._cuts_s, steps + 1), grown(self._closes, steps + 1)
        self._cuts_s[slot, :steps] = np.column_stack(
            [steps_s[:-1], np.minimum(closings_s, steps_s[1:, None])]
        )
        self._closes[slot, :steps] = np.where(closings_s <= steps_s[1:, None], ahead - 1, -1)
        levels = np.array(tariff.levels())
        self._levels[slot] = levels[
            :, np.minimum(np.arange(self._levels.shape[2]), levels.shape[1] - 1)
        ]

    def restart(self, homes: Mask) -> None:
        for totals in (*self._totals.values(), self._export_kwh, self._export_revenue):
            totals[homes] = 0

    def cuts_s(self, slots: Ints, steps: Ints) -> Floats:
        return self._cuts_s[slots, steps]

    def advance(self, slots: Ints, steps: Ints, active: Mask, devices_kwh: Floats) -> None:
        totals, (import_limit_kw, export_limit_kw, _) = (
            self._totals,
            self._levels[slots].transpose(1, 0, 2),
        )
        for closes, energy_kwh in zip(self._closes[slots, steps].T, devices_kwh.T, strict=True):
            totals["open_kwh"] += energy_kwh
            if not (closing := active & (closes >= 0)).any():
                continue
            hours, base_kw, pv_kw, import_price, export_price = self._intervals[slots, closes].T
            net_kw = (totals["open_kwh"] / hours + base_kw - pv_kw) * closing
            import_kwh, surplus_kw = np.maximum(net_kw, 0) * hours, np.maximum(-net_kw, 0)
            export_kwh = np.minimum(surplus_kw[:, None], export_limit_kw) * hours[:, None]
            over_kw = net_kw - import_limit_kw[:, -1]
            totals["open_kwh"] *= ~closing
            totals["peak_kw"] = np.maximum(totals["peak_kw"], net_kw)
            totals["overload_kwh"] += np.where(over_kw > LEVEL_TOLERANCE_KW, over_kw, 0) * hours
            totals["pv_kwh"] += pv_kw * hours * closing
            totals["import_kwh"] += import_kwh
            totals["import_cost"] += import_kwh * import_price
            totals["surplus_kwh"] += surplus_kw * hours
            self._export_kwh += export_kwh
            self._export_revenue += export_kwh * export_price[:, None]

    def figures(self, slots: Ints, elapsed_s: Floats) -> dict[str, Floats]:
        totals, (limits_kw, _, cost_per_day) = self._totals, self._levels[slots].transpose(1, 0, 2)
        power_cost = cost_per_day * elapsed_s[:, None] / DAY_S
        bills = totals["import_cost"][:, None] - self._export_revenue + power_cost
        needed_kw = np.minimum(totals["peak_kw"] - LEVEL_TOLERANCE_KW, limits_kw[:, -1])
        chosen = (
            np.arange(len(slots)),
            np.where(limits_kw >= needed_kw[:, None], bills, np.inf).argmin(axis=1),
        )
        return {
            "bill": bills[chosen],
            "export_revenue": self._export_revenue[chosen],
            "power_cost": power_cost[chosen],
            "power_level_kw": np.where(np.isinf(limits_kw[chosen]), np.nan, limits_kw[chosen]),
            "export_kwh": self._export_kwh[chosen],
            "spilt_kwh": np.maximum(totals["surplus_kwh"] - self._export_kwh[chosen], 0),
            **{key: totals[key].copy() for key in _TOTALS[:5]},
        }
