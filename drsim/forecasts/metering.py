"""What the meter will see, for a controller whose steps are not the meter's intervals."""

from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.forecasts.provider import Forecasts
from drsim.grid.formulation import SITE_CHANNELS
from drsim.milp.stretches import Stretches
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Channel, Forecast


class MeterOutlook:
    """Forecasts by stretch and by interval, and the open interval's energy so far.

    A forecast that is read off a curve has that curve's course. Any other holds through each step.
    """

    def __init__(self, truth: Scenario, forecasts: Forecasts, leads: int) -> None:
        self._timeline, self._leads = truth.timeline, leads
        self._meter_s = int(truth.tariff.meter_interval.total_seconds())
        self._truth, self._curves = truth.channels(), forecasts.curves()
        self._tariff_keys = list(truth.tariff.channels(self._timeline))
        # In the open interval: the energy of all devices, and of the batteries on an inverter.
        self._open_kwh = np.zeros(2)
        self.is_needed = not self._stretches(0).are_steps

    @staticmethod
    def lengths(scenario: Scenario, leads: int) -> tuple[int, int]:
        """The most stretches and intervals that `leads` steps can have."""
        intervals = 1 - (-leads * scenario.step // scenario.tariff.meter_interval)
        return leads + intervals, intervals

    def _stretches(self, step: int) -> Stretches:
        step = min(step, self._timeline.steps - 1)
        steps = min(self._leads, self._timeline.steps - step)
        return Stretches(self._timeline, step, steps, self._meter_s)

    def note(self, step: int, cuts_s: Floats, energy_kwh: Floats) -> None:
        """Take in the last step's energy between `cuts_s`.

        Its first row is that of all devices, and its second that of those behind the inverter.
        """
        opened_s = Stretches(self._timeline, step + 1, 1, self._meter_s).interval_edges_s[0]
        if opened_s >= step * self._timeline.step_s:
            self._open_kwh[:] = 0
        self._open_kwh += energy_kwh @ (cuts_s[:-1] >= opened_s)

    def at(self, step: int, told: Forecast, lengths: tuple[int, int]) -> dict[str, Any]:
        """The fields of `Metering`. Past the end, the last value repeats."""
        stretches = self._stretches(step)
        past_s = np.array([stretches.interval_edges_s[0], stretches.edges_s[0]])
        past_h = np.diff(past_s).item() / HOUR_S
        base_kwh, pv_kwh = (
            past_h and past_h * self._truth[key].per_step(past_s).item() for key in SITE_CHANNELS
        )
        by_stretch = {key: self._by_stretch(key, told, stretches) for key in SITE_CHANNELS}
        by_interval = {
            key: self._by_interval(key, told, stretches, past_s) for key in self._tariff_keys
        }
        return {
            "by_stretch": {key: _padded(each, lengths[0]) for key, each in by_stretch.items()},
            "by_interval": {key: _padded(each, lengths[1]) for key, each in by_interval.items()},
            "open_net_kwh": np.array(self._open_kwh[0] + base_kwh - pv_kwh),
            "open_pv_kwh": np.array(pv_kwh - self._open_kwh[1]),
        }

    def _curve(self, key: str, told: Forecast, stretches: Stretches) -> Channel | None:
        """None if there is none, or if a user's forecaster has replaced its values."""
        if (curve := self._curves.get(key)) is None:
            return None
        by_step = curve.per_step(stretches.step_edges_s)
        return curve if np.abs(by_step - told[key][: stretches.steps]).max() < 1e-9 else None

    def _by_stretch(self, key: str, told: Forecast, stretches: Stretches) -> Floats:
        curve = self._curve(key, told, stretches) if stretches.split_steps else None
        return curve.per_step(stretches.edges_s) if curve else told[key][stretches.step]

    def _by_interval(
        self, key: str, told: Forecast, stretches: Stretches, past_s: Floats
    ) -> Floats:
        if curve := self._curve(key, told, stretches):
            return curve.per_step(stretches.interval_edges_s)
        values, truth = stretches.on_intervals(key, told[key]), self._truth[key]
        if past_s[1] > past_s[0]:
            past, share = truth.per_step(past_s).item(), 1 - stretches.interval_sums(1.0)[0]
            values[0] = (
                min(values[0], past) if truth.extreme else values[0] + share * (past - values[0])
            )
        return values


def _padded(values: Floats, length: int) -> Floats:
    return values.take(np.arange(length), mode="clip")
