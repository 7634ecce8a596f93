"""Samples for a forecast that gives only a mean: the errors that it made on earlier days."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.forecasts.earlier_days import days_back
from drsim.signals.day_clock import DayClock

MOST_DAYS, _MOST_VALUES = 28, 4_000_000
_ENOUGH_DAYS = 14


class PastErrors:
    """One channel's forecasts so far, each for up to a day ahead. Steps must come in order."""

    def __init__(self, clock: DayClock, leads: int) -> None:
        self._clock, self._day, self._leads = clock, clock.day, leads
        self._kept_leads = min(leads, self._day)
        self._most_days = min(max(_MOST_VALUES // (self._day * self._kept_leads), 1), MOST_DAYS)
        self._told: dict[int, Floats] = {}

    def note(self, step: int, mean: Floats) -> None:
        self._told[step] = mean[: self._kept_leads + self._clock.extra_steps].copy()
        self._told.pop(step - self._most_days * self._day - self._clock.extra_steps - 1, None)

    def samples(self, step: int, mean: Floats, past: Floats, count: int) -> Floats:
        """`past` ends before `step`. With no earlier day in it, every sample is the mean.

        Until the run has enough days, those before it stand in, each with its departure from
        their mean day. Those are the errors of a forecast that knows only the time of day.
        """
        clock, kept = self._clock, self._kept_leads
        origins = clock.earlier(step, np.arange(1, self._most_days + 1))
        origins = origins[origins >= 0].tolist()
        if not (days := max(len(origins), min(len(past) // self._day, _ENOUGH_DAYS))):
            return np.tile(mean, (count, 1))
        targets, first = np.arange(step, step + self._leads), step - len(past)
        # By day and lead. A clock change may move a few of them out of what is known.
        steps = clock.earlier(targets[:kept], np.arange(1, days + 1)[:, None]).clip(first, step - 1)
        true = past[steps - first]
        errors = true - true.mean(axis=0)
        for back, origin in enumerate(origins):
            leads = (steps[back] - origin).clip(0, len(self._told[origin]) - 1)
            errors[back] = past[origin + leads - first] - self._told[origin][leads]
        leads = np.append(targets[:kept], clock.latest(targets[kept:], step + kept)) - step
        return mean + errors[days_back(count, days, MOST_DAYS) - 1].take(leads, 1, mode="clip")
