"""A curve reduced to one number per step: what forecasts carry and plans consume."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from drsim.core.arrays import Floats
from drsim.signals.curve import Curve

Forecast = Mapping[str, Floats]

_PART_S, _MAX_PARTS = 30, 120


@dataclass(frozen=True, eq=False)
class Channel:
    """An input as forecasts and plans have it: one number for each step, by default its mean.

    Parameters
    ----------
    curve
        The input over the run, as a signal's `curve(timeline)` gives it.
    factor
        A second curve to multiply it by.
    extreme
        `np.minimum` or `np.maximum`, to take that of each step in place of the mean.
    decay_per_s
        The inverse time constant of the load that it acts on. With it, the input is also given
        within each step, for the discretisations "exact" and "safe".
    signal
        The scenario key whose kind of forecast it gets, if that is not its own name.
    """

    curve: Curve
    factor: Curve | None = None
    extreme: np.ufunc | None = None
    decay_per_s: float | None = None
    signal: str = ""

    def followed_by(self, later: "Channel") -> "Channel":
        factor = self.factor and later.factor and self.factor.followed_by(later.factor)
        return replace(later, curve=self.curve.followed_by(later.curve), factor=factor)

    @property
    def bounds(self) -> tuple[float, float]:
        ends = [self.curve.lowest, self.curve.highest]
        if self.factor is not None:
            ends = [end * by for end in ends for by in (self.factor.lowest, self.factor.highest)]
        return min(ends), max(ends)

    def per_step(self, edges_s: Floats) -> Floats:
        if self.extreme is not None:
            return self.curve.extremes(edges_s, self.extreme)
        return self.curve.means(edges_s, self.factor)

    def in_detail(self, edges_s: Floats) -> Floats:
        """By step and part: the mean that gives the load its true response over that part."""
        parts = detail_parts(edges_s[1] - edges_s[0])
        inner_s = edges_s[:-1, None] + np.diff(edges_s)[:, None] * np.arange(parts) / parts
        fine_s = np.append(inner_s, edges_s[-1])
        means = self.curve.decayed_means(fine_s, self.decay_per_s or 0.0, self.factor)
        return means.reshape(-1, parts)


def detail_parts(step_s: float) -> int:
    return min(ceil(step_s / _PART_S), _MAX_PARTS)


def detailed(channels: Mapping[str, Channel]) -> dict[str, Channel]:
    return {key: channel for key, channel in channels.items() if channel.decay_per_s is not None}


def of_device(forecast: Forecast, name: str) -> dict[str, Floats]:
    """One device's channels, without the "<device>." before their names."""
    parts = ((key.rpartition("."), values) for key, values in forecast.items())
    return {channel: values for (owner, _, channel), values in parts if owner == name}
