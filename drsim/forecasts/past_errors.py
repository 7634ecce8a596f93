"""Samples for a forecast that gives only a mean: the errors that it made on earlier days."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.forecasts.earlier_days import days_back, steps_a_day

_MOST_DAYS, _MOST_VALUES = 28, 4_000_000
_ENOUGH_DAYS = 14


class PastErrors:
    """One channel's forecasts so far, each for up to a day ahead. Steps must come in order."""

    def __init__(self, step_s: int, leads: int) -> None:
        self._day, self._leads = steps_a_day(step_s), leads
        self._kept_leads = min(leads, self._day)
        self._most_days = min(max(_MOST_VALUES // (self._day * self._kept_leads), 1), _MOST_DAYS)
        self._told: dict[int, Floats] = {}

    def note(self, step: int, mean: Floats) -> None:
        self._told[step] = mean[: self._kept_leads].copy()
        self._told.pop(step - self._most_days * self._day - 1, None)

    def samples(self, step: int, mean: Floats, past: Floats, count: int) -> Floats:
        """`past` ends before `step`. With no earlier day in it, every sample is the mean.

        Until the run has enough days, those before it stand in, each with its departure from
        their mean day. Those are the errors of a forecast that knows only the time of day.
        """
        day, kept = self._day, self._kept_leads
        own = min(step // day, self._most_days)
        if not (days := max(own, min(len(past) // day, _ENOUGH_DAYS))):
            return np.tile(mean, (count, 1))
        true = past[-days * day :].reshape(days, day)[::-1, :kept]
        errors = true - true.mean(axis=0)
        for back in range(own):
            errors[back] = true[back] - self._told[step - (back + 1) * day]
        rows = days_back(count, days, _MOST_DAYS) - 1
        return mean + errors[rows].take(np.arange(self._leads), axis=1, mode="wrap")
