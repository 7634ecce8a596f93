"""Load, PV and weather: a daily profile, corrected by a regression on its latest errors."""

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.forecasts.earlier_days import stretches
from drsim.forecasts.learned.days import Days

# An earlier day counts half as much for the profile after this many days.
_HALF_LIFE_DAYS = 14.0
_SMOOTHING_S = HOUR_S
# The regressors are running means of the errors, with these time constants.
_MEMORIES_S = np.array([1.0, 6 * HOUR_S, 3 * DAY_S])
# The ridge penalty, as so many days of data in which the errors told nothing.
_RIDGE_DAYS = 1.0
# Errors in the days that a model was fitted to are smaller than those to come.
_WIDENING = 1.1
_TINY = 1e-12


class Profile:
    """mean = profile + scale · (regressors @ coefficients), with coefficients for each lead.

    A sample adds the errors that this model makes from the same time on one earlier day, so it has
    that day's course. Errors are in units of `scale`, their spread at each time of day.
    """

    def __init__(self, days: Days, leads: int, has_weekends: bool) -> None:
        from scipy.signal import lfilter  # slow to import

        self._days, self._leads = days, leads
        self._profiles = _profiles(days, has_weekends)
        errors = days.values - np.where(days.weekends, self._profiles[1], self._profiles[0])
        variances = (errors**2).mean(axis=0)
        self._scale = np.sqrt(_smoothed(variances, days) * (variances > _TINY))
        scales = np.tile(self._scale, len(errors))
        self._errors = errors.ravel() / np.where(scales > 0, scales, np.inf)
        self._errors_ahead = stretches(self._errors, leads)

        # Weighted by the variance, so that PV's nights do not dilute what its last day showed.
        self._kept = np.exp(-DAY_S / days.slots / _MEMORIES_S)
        self._floor = 0.01 * variances.mean() + _TINY
        terms = np.pad([scales**2 * self._errors, scales**2], ((0, 0), (1, 0)))
        sums = np.array([lfilter([1 - kept], [1, -kept], terms) for kept in self._kept])
        self._sums = sums[:, :, -1]
        self._regressors = (sums[:, 0, :-1] / (sums[:, 1, :-1] + self._floor)).T
        self._coefficients = self._regression(scales**2)
        self._widening = _WIDENING * np.sqrt((len(errors) + 1) / (len(errors) - 1))

    def mean(self, since: Floats, positions: Ints) -> Floats:
        """`positions` are those of the values `since` the history's end, and then of the leads."""
        seen, slots = len(since), positions % self._days.slots
        usual = self._profiles[self._days.is_weekend(positions).astype(int), slots]
        scales, kept = self._scale[slots], self._kept[:, None]
        terms = np.array([scales[:seen] * (since - usual[:seen]), scales[:seen] ** 2])
        sums = kept**seen * self._sums + (1 - kept) * kept ** np.arange(seen)[::-1] @ terms.T
        regressors = sums[:, 0] / (sums[:, 1] + self._floor)
        return usual[seen:] + scales[seen:] * (regressors @ self._coefficients)

    def samples(self, mean: Floats, ahead: Ints, count: int, most_days: int) -> Floats:
        origins = (ahead[0] - self._days.lags(count, most_days)) % len(self._errors)
        errors = self._errors_ahead[origins] - self._regressors[origins] @ self._coefficients
        errors -= errors.mean(axis=0)
        errors *= self._widening * self._scale[ahead % self._days.slots]
        return errors + mean

    def _regression(self, weights: Floats) -> Floats:
        """By regressor and lead: weighted ridge regression, with its sums over origins by FFT."""
        regressors, leads = self._regressors.T, self._leads
        size = 1 << (len(weights) + leads).bit_length()

        def by_lead(at_origin: Floats, at_target: Floats) -> Floats:
            spectrum = np.fft.rfft(at_origin, size).conj() * np.fft.rfft(at_target, size)
            return np.moveaxis(np.fft.irfft(spectrum, size)[..., :leads], -1, 0)

        gram = by_lead(regressors[:, None] * regressors, weights)
        moments = by_lead(regressors, weights * self._errors)
        ridge = _RIDGE_DAYS / len(self._days.values) * np.diag(gram[0]) + _TINY
        return np.linalg.solve(gram + np.diag(ridge), moments[..., None])[..., 0].T


def _profiles(days: Days, has_weekends: bool) -> Floats:
    """By kind of day and slot. Fine detail and weekends count as far as they exceed their noise."""
    values, weekends = days.values, days.weekends
    recency = 0.5 ** (np.arange(len(values))[::-1, None] / _HALF_LIFE_DAYS) * np.ones(days.slots)
    smooth = _smoothed(values.ravel(), days).reshape(values.shape)
    profiles = np.zeros((2, days.slots))
    has_weekends &= min(weekends.sum(axis=0).min(), (~weekends).sum(axis=0).min()) >= 2
    for part in (smooth, values - smooth):
        rest = part
        if has_weekends:
            (weekday, noise), (weekend, more) = (
                _mean_and_noise(part, recency * kind) for kind in (~weekends, weekends)
            )
            extra = _shrunk(weekend - weekday, noise + more)
            profiles[1] += extra
            rest = part - weekends * extra
        mean, noise = _mean_and_noise(rest, recency)
        profiles += mean if part is smooth else _shrunk(mean, noise)
    return profiles.clip(values.min(axis=0), values.max(axis=0))


def _mean_and_noise(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """By slot, the weighted mean over the days, and the variance of that estimate."""
    shares = weights / weights.sum(axis=0)
    mean, concentration = (shares * values).sum(axis=0), (shares**2).sum(axis=0)
    return mean, (shares * (values - mean) ** 2).sum(axis=0) * concentration / (1 - concentration)


def _shrunk(estimate: Floats, noise: Floats) -> Floats:
    """The positive-part James-Stein estimate."""
    return estimate * max(1 - noise.sum() / ((estimate**2).sum() + _TINY), 0)


def _smoothed(values: Floats, days: Days) -> Floats:
    """A triangular running mean, around the ends."""
    reach = days.slots_in(_SMOOTHING_S)
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    return np.convolve(np.pad(values, reach, "wrap"), kernel / kernel.sum(), "valid")
