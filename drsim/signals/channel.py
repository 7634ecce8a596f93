"""A curve reduced to one number per step: what forecasts carry and plans consume."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from drsim.signals.curve import Curve
from drsim.timeline import Floats

Forecast = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Channel:
    """Each step's mean of `curve` (times `factor`), or its `extreme` if one is given."""

    curve: Curve
    factor: Curve | None = None
    extreme: np.ufunc | None = None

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


def of_device(forecast: Forecast, name: str) -> dict[str, Floats]:
    """One device's channels, without the "<device>." before their names."""
    parts = ((key.rpartition("."), values) for key, values in forecast.items())
    return {channel: values for (owner, _, channel), values in parts if owner == name}
