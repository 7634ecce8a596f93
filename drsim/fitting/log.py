"""A load's log: temperature readings, and its inputs as means on a regular grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo
from math import ceil, floor

import numpy as np
from scipy.optimize import least_squares

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.timeline import DAY_S, HOUR_S, Timeline
from drsim.signals.curve import Curve
from drsim.signals.kinds import Signal
from drsim.signals.sampled import Sampled

MIN_READINGS = 48
# A longer log gets a coarser grid, so that the work stays bounded.
_MAX_CELLS = 200_000
_PARTS_IF_UNEVEN = 8
_DRAW_SDS, _LEAST_NOISE_K = 4, 0.02


@dataclass(frozen=True)
class Log:
    """`inputs` are by step of `timeline`, and NaN where the log has a gap.

    `spacing_s` is the usual time between rows. If they are uneven, a step is a part of it.
    """

    timeline: Timeline
    times_s: Floats
    temperature_c: Floats
    inputs: dict[str, Floats]
    spacing_s: float

    @classmethod
    def of(cls, temperature: Sampled, inputs: Mapping[str, Signal], zone: tzinfo) -> "Log":
        """Over the time that all of them cover."""
        data = [s for s in inputs.values() if isinstance(s, Sampled) and not s.align]
        known = ~np.isnan(temperature.values)
        stamps_s, readings_c = temperature.edges_s[:-1][known], temperature.values[known]
        first_s = max((signal.edges_s[0] for signal in data), default=-np.inf)
        last_s = min((signal.edges_s[-1] for signal in data), default=np.inf)
        covered = (stamps_s >= ceil(first_s)) & (stamps_s <= last_s)
        if covered.sum() < MIN_READINGS:
            raise InputError(
                f"only {covered.sum()} temperatures lie within the other columns' dates, "
                f"and a fit needs {MIN_READINGS}; give a longer log"
            )
        start_s = floor(stamps_s[covered][0])
        times_s, readings_c = stamps_s[covered] - start_s, readings_c[covered]
        usual_s = min(np.median(np.diff(each.edges_s)) for each in (temperature, *data))
        least_s = max(ceil(times_s[-1] / _MAX_CELLS), 1)
        step_s = spacing_s = max(round(usual_s), least_s)
        if np.mean(np.abs((times_s / step_s + 0.5) % 1 - 0.5) > 0.05) > 0.1:
            step_s = max(step_s // _PARTS_IF_UNEVEN, least_s)
        timeline = Timeline(
            datetime.fromtimestamp(start_s, zone), step_s, int(times_s[-1] // step_s)
        )
        kept = np.unique(times_s[times_s <= timeline.end_s] // step_s, return_index=True)[1]
        means = {}
        for key, signal in inputs.items():
            with located(key):
                means[key] = _curve(signal, timeline).means(timeline.edges_s(0, timeline.steps))
        if "draw_l_per_min" in means:
            _fill_while_still(means)
        return cls(timeline, times_s[kept], readings_c[kept], means, spacing_s)

    @property
    def edges_s(self) -> Floats:
        return self.timeline.edges_s(0, self.timeline.steps)

    @property
    def mean_temperature_c(self) -> Floats:
        """By step, from the line through the readings."""
        middles_s = self.edges_s[1:] - self.timeline.step_s / 2
        return np.interp(middles_s, self.times_s, self.temperature_c)

    @property
    def clock_s(self) -> Floats:
        """The middle of each step, in seconds after local midnight."""
        clock = self.timeline.stamps(0, self.timeline.steps)
        starts_s = (HOUR_S * clock.hour + 60 * clock.minute + clock.second).to_numpy()
        return (starts_s + self.timeline.step_s / 2) % DAY_S

    def earlier(self, values: Floats, lead_s: float) -> Floats:
        """An input by step, as it would be if everything in it came that much sooner."""
        steps = np.arange(len(values))
        return np.interp(steps + lead_s / self.timeline.step_s, steps, values)

    def sudden_falls(self) -> Floats:
        """The start and end of each fall that heating and standing loss do not explain."""
        drives = (self.inputs["power_kw"], self.inputs["ambient_c"] - self.mean_temperature_c)
        edges_s = self.edges_s
        sums = [np.append(0, np.nan_to_num(each).cumsum()) for each in drives]
        causes = np.column_stack([np.diff(np.interp(self.times_s, edges_s, s)) for s in sums])
        changes_k = np.diff(self.temperature_c)
        found = least_squares(
            lambda weights: changes_k - causes @ weights,
            np.linalg.lstsq(causes[changes_k >= 0], changes_k[changes_k >= 0])[0],
            loss="cauchy",
            f_scale=0.2,
        )
        noise_k = max(1.4826 * float(np.median(np.abs(found.fun))), _LEAST_NOISE_K)
        # The intervals beside a fall may hold a little of it.
        falls = np.convolve(found.fun < -_DRAW_SDS * noise_k, np.ones(3), "same") > 0
        return self.times_s[np.diff(falls, prepend=False, append=False)].reshape(-1, 2)


def _fill_while_still(means: dict[str, Floats]) -> None:
    """The water's temperatures matter only while it flows, and many loggers leave them blank."""
    for key in means.keys() & {"inlet_c", "tap_c"}:
        if (blank := np.isnan(means[key])).any() and not blank.all():
            means[key][blank & (means["draw_l_per_min"] == 0)] = np.nanmean(means[key])


def _curve(signal: Signal, timeline: Timeline) -> Curve:
    """Unlike a run, a fit can do without the stretches that have no data."""
    if not isinstance(signal, Sampled) or signal.align:
        return signal.curve(timeline)
    following = np.append(signal.values[1:], np.nan) if signal.linear else signal.values
    closing = np.where(np.isnan(following), signal.values, following)
    return Curve(signal.edges_s - timeline.start.timestamp(), signal.values, closing)
