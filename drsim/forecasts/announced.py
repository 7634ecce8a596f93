"""Limits and events: known exactly, but only from their notice on."""

from dataclasses import replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.forecasts.base import Bounds
from drsim.forecasts.curves import CurveForecast
from drsim.forecasts.origin import Origin
from drsim.scenario.forecasting import ANNOUNCED
from drsim.signals.channel import Channel, Forecast


class AnnouncedForecast(CurveForecast):
    name = ANNOUNCED
    is_listed = False
    history = "0s"

    def curves(self) -> dict[str, Channel]:
        return {key: self.episode.truth[key] for key in self.channels}

    def _uncertain(self) -> list[str]:
        return []

    def mean(self, now: Origin) -> dict[str, Floats]:
        edges_s, rows = self._horizon(now.step)
        told = self._incomplete(now.step, edges_s)
        return super().mean(now) | {k: each.per_step(edges_s)[rows] for k, each in told.items()}

    def in_detail(self, step: int, told: Forecast) -> dict[str, Floats]:
        details = super().in_detail(step, told)
        edges_s, rows = self._horizon(step)
        for key, channel in self._incomplete(step, edges_s).items() if details else ():
            if key in details:
                shift = told[key] - channel.per_step(edges_s)[rows]
                details[key] = channel.in_detail(edges_s)[rows] + shift[:, None]
        return details

    def bounds(self) -> Bounds:
        """From zero, so that scaling by them does not give away how deep a hidden cut is."""
        notices = self.episode.notices
        return {
            key: (min(low, 0.0), max(high, 0.0)) if notices[key].hides else (low, high)
            for key, (low, high) in super().bounds().items()
        }

    def lasting_channels(self) -> dict[str, Channel] | None:
        hides = any(notice.hides for notice in self.episode.notices.values())
        return None if hides else self._curves

    def _horizon(self, step: int) -> tuple[Floats, np.ndarray]:
        """The edges of the steps ahead, and which step each lead shows: past the end, the last."""
        timeline, leads = self.episode.timeline, self.episode.leads
        first = min(step, timeline.steps - 1)
        count = min(leads, timeline.steps - first)
        return timeline.edges_s(first, count), np.minimum(np.arange(leads), count - 1)

    def _incomplete(self, step: int, edges_s: Floats) -> dict[str, Channel]:
        """The channels that hold something unannounced, as they are known at this step."""
        now_s, found = step * self.episode.timeline.step_s, {}
        for key, channel in self._curves.items():
            known = self.episode.notices[key].known(channel.curve, now_s, edges_s)
            if known is not channel.curve:
                found[key] = replace(channel, curve=known)
        return found
