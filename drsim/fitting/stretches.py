"""A log's readings, cut into the stretches over which a model is simulated and judged."""

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S, format_duration
from drsim.fitting.log import Log

MIN_WINDOWS, HELD_OUT_SHARE = 8, 0.25
_WINDOWS_S = tuple(round(hours * HOUR_S) for hours in (24, 12, 6, 3, 1, 0.5, 0.25))


class Stretches:
    """The readings, cut into windows and again at every gap. The last windows are held out."""

    def __init__(self, log: Log, unusable: Mask, window_s: float | None) -> None:
        self.unusable = unusable
        position = log.times_s / log.timeline.step_s
        gaps = np.append(0, unusable.cumsum())
        before, after = gaps[np.floor(position).astype(int)], gaps[np.ceil(position).astype(int)]
        usable = np.flatnonzero(before == after)
        for self.window_s in [window_s] if window_s else _WINDOWS_S:
            windows = log.times_s[usable] // self.window_s
            stretch = np.append(0, (np.diff(windows) + np.diff(after[usable]) > 0).cumsum())
            stretch = stretch[: len(usable)]
            kept = np.bincount(stretch)[stretch] >= 3
            labels, self.window = np.unique(windows[kept], return_inverse=True)
            if len(labels) >= MIN_WINDOWS:
                break
        else:
            raise InputError(
                f"the log has {len(labels)} stretches of {format_duration(self.window_s)} with "
                f"three readings and no gap, and a fit needs {MIN_WINDOWS}; give a longer log"
                + ", or a shorter horizon"
                * bool(window_s)
            )
        self.times_s = log.times_s[usable[kept]]
        self.temperature_c = log.temperature_c[usable[kept]]
        _, self.firsts, self.stretch = np.unique(stretch[kept], True, True)
        self.fitted_windows = len(labels) - round(HELD_OUT_SHARE * len(labels))
        self.held_out = self.window >= self.fitted_windows
        self.ages_s = self.times_s - self.at_first(self.times_s)

    def at_first(self, values: Floats) -> Floats:
        """For each reading, the value at the first of its stretch."""
        return values[self.firsts][self.stretch]

    def rms_k(self, predicted_c: Floats, held_out: bool) -> float:
        """The error of a prediction, without the readings that it started from."""
        return float(np.sqrt(np.square(self.errors_k(predicted_c, held_out)).mean()))

    def errors_k(self, predicted_c: Floats, held_out: bool) -> Floats:
        return (predicted_c - self.temperature_c)[(self.held_out == held_out) & (self.ages_s > 0)]

    @property
    def unchanged_c(self) -> Floats:
        """The prediction that assumes no change."""
        return self.at_first(self.temperature_c)
