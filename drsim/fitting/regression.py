"""Least squares on the simulated temperature, with each stretch's first temperature free.

The model is θ' = rate·(ambient − θ) + known + Σ weight·input. For a given rate its solution is
linear in the weights, so only the rate is searched. Readings never drive the simulation, so
their noise does not bias it, as it would a regression of each reading on the one before.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from scipy.special import exprel, stdtrit

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S, format_duration
from drsim.fitting.log import Log

MIN_WINDOWS, HELD_OUT_SHARE, CONFIDENCE = 8, 0.25, 0.95
_WINDOWS_S = tuple(hours * HOUR_S for hours in (24, 12, 6, 3, 1))
_SLOWEST_S = 2000 * HOUR_S
# No thermometer is believed beyond this, so that a noiseless log cannot hide a tie.
_LEAST_NOISE_K = 0.01
_RIDGE = 1e-13

Weights = Mapping[str, float]
RATE = "rate"


class Stretches:
    """The readings, cut into windows and again at every gap. The last windows are held out."""

    def __init__(self, log: Log, unusable: Mask, window_s: float | None) -> None:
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


@dataclass(frozen=True)
class Estimate:
    """`spreads` are covariances of the `weights`, of which the larger counts."""

    weights: dict[str, float]
    spreads: tuple[Floats, ...]
    quantile: float
    predicted_c: Floats

    def interval(self, quantity: Callable[[Weights], float]) -> tuple[float, float]:
        """A function of the weights, and the half-width of its interval, by the delta method."""
        weights = {key: np.float64(value) for key, value in self.weights.items()}
        with np.errstate(all="ignore"):
            value, slopes = quantity(weights), []
            for key, weight in weights.items():
                nudge = 1e-6 * abs(weight) + 1e-15
                slopes.append((quantity({**weights, key: weight + nudge}) - value) / nudge)
            variance = np.max([np.dot(slopes, spread @ slopes) for spread in self.spreads])
            return float(value), float(self.quantile * np.sqrt(variance))


class Regression:
    def __init__(
        self, log: Log, stretches: Stretches, known_k_per_s: Floats, inputs: Mapping[str, Floats]
    ) -> None:
        self._step_s, self._stretches, self._names = log.timeline.step_s, stretches, list(inputs)
        self._inputs = np.nan_to_num([log.inputs["ambient_c"], known_k_per_s, *inputs.values()])

    def solve(self) -> Estimate:
        rates = np.append(0, np.geomspace(1 / _SLOWEST_S, 1 / self._step_s, 24))
        best = int(np.argmin([self._misfit(rate) for rate in rates]))
        low, high = rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)]
        rate = minimize_scalar(
            self._misfit, bounds=(low, high), method="bounded", options={"xatol": 1e-7 * high}
        ).x
        target, causes = self._fitted_part(rate)
        weights = _least_squares(causes, target)
        residual_k, nudge = target - weights @ causes, 1e-5 * rate + 1e-11
        nudged_target, nudged_causes = self._fitted_part(rate + nudge)
        by_rate = (residual_k - nudged_target + weights @ nudged_causes) / nudge
        return Estimate(
            dict(zip([RATE, *self._names], [rate, *weights], strict=True)),
            self._spreads(np.vstack([by_rate, causes]), residual_k),
            float(stdtrit(self._stretches.fitted_windows - 1, (1 + CONFIDENCE) / 2)),
            self._predicted_c(rate, weights),
        )

    def _responses(self, rate: float) -> tuple[Floats, Floats]:
        """At the readings: the temperature less what is known, and each input's effect."""
        exponent, stretches = -rate * self._step_s, self._stretches
        ends = lfilter([self._step_s * exprel(exponent)], [1, -np.exp(exponent)], self._inputs)
        edges_s = self._step_s * np.arange(ends.shape[1] + 1)
        read = np.array([np.interp(stretches.times_s, edges_s, np.append(0, e)) for e in ends])
        return stretches.temperature_c - rate * read[0] - read[1], read[2:]

    def _fitted_part(self, rate: float) -> tuple[Floats, Floats]:
        """Without the held-out readings, or what any first temperature would explain."""
        stretches, rows = self._stretches, np.vstack(self._responses(rate))
        free = np.exp(-rate * stretches.ages_s)
        sums = (np.add.reduceat(each * free, stretches.firsts, axis=-1) for each in (rows, free))
        rows -= np.divide(*sums)[:, stretches.stretch] * free
        return rows[0, ~stretches.held_out], rows[1:, ~stretches.held_out]

    def _misfit(self, rate: float) -> float:
        target, causes = self._fitted_part(rate)
        return float(np.square(target - _least_squares(causes, target) @ causes).sum())

    def _predicted_c(self, rate: float, weights: Floats) -> Floats:
        """Open loop, from the first reading of each stretch."""
        stretches, (target, causes) = self._stretches, self._responses(rate)
        unexplained = target - weights @ causes
        carried = stretches.at_first(unexplained) * np.exp(-rate * stretches.ages_s)
        return stretches.temperature_c - unexplained + carried

    def _spreads(self, slopes: Floats, residual_k: Floats) -> tuple[Floats, Floats]:
        """The textbook's, which sees ties, and a jackknife, which allows for lasting errors."""
        count = self._stretches.fitted_windows
        sizes = _sizes(slopes)
        slopes = slopes / sizes[:, None]
        whole = slopes @ slopes.T + _RIDGE * np.eye(len(slopes))
        textbook = max(residual_k.std(), _LEAST_NOISE_K) ** 2 * np.linalg.inv(whole)
        cuts = self._stretches.window.searchsorted(np.arange(1, count))
        windows = zip(np.split(slopes, cuts, axis=1), np.split(residual_k, cuts), strict=True)
        shifts = [np.linalg.solve(whole - own @ own.T, own @ left) for own, left in windows]
        jackknife = (count - 1) * np.atleast_2d(np.cov(np.transpose(shifts), bias=True))
        return textbook / np.outer(sizes, sizes), jackknife / np.outer(sizes, sizes)


def _sizes(rows: Floats) -> Floats:
    return np.maximum(np.linalg.norm(rows, axis=1), 1e-100)


def _least_squares(causes: Floats, target: Floats) -> Floats:
    sizes = _sizes(causes)
    scaled = causes / sizes[:, None]
    return np.linalg.solve(scaled @ scaled.T + _RIDGE * np.eye(len(sizes)), scaled @ target) / sizes
