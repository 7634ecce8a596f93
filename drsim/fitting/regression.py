"""Least squares on the simulated temperature, with each stretch's first temperature free.

The model is θ' = rate·(ambient − θ) + known + Σ weight·input. For a given rate its solution is
linear in the weights, so only the rate is searched. Readings never drive the simulation, so
their noise does not bias it, as it would a regression of each reading on the one before.
"""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from scipy.special import exprel

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.fitting.estimate import RATE, Estimate, linear_weights, spreads_of
from drsim.fitting.log import Log
from drsim.fitting.residuals import innovations_of
from drsim.fitting.stretches import Stretches

_SLOWEST_S = 2000 * HOUR_S
_LEAST_NOISE_K = 0.01


class Regression:
    def __init__(
        self, log: Log, stretches: Stretches, known_k_per_s: Floats, inputs: Mapping[str, Floats]
    ) -> None:
        self._step_s, self._stretches, self._names = log.timeline.step_s, stretches, list(inputs)
        self._spacing_s = log.spacing_s
        self._inputs = np.nan_to_num([log.inputs["ambient_c"], known_k_per_s, *inputs.values()])

    def solve(self) -> Estimate:
        rates = np.append(0, np.geomspace(1 / _SLOWEST_S, 1 / self._spacing_s, 24))
        best = int(np.argmin([self._misfit(rate) for rate in rates]))
        low, high = rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)]
        rate = minimize_scalar(
            self._misfit, bounds=(low, high), method="bounded", options={"xatol": 1e-7 * high}
        ).x
        target, causes = self._fitted_part(rate)
        weights = linear_weights(causes, target)
        residual_k, nudge = target - weights @ causes, 1e-5 * rate + 1e-11
        nudged_target, nudged_causes = self._fitted_part(rate + nudge)
        by_rate = (residual_k - nudged_target + weights @ nudged_causes) / nudge
        windows = self._stretches.window[~self._stretches.held_out]
        times_s = self._stretches.times_s[~self._stretches.held_out]
        return Estimate(
            dict(zip([RATE, *self._names], [rate, *weights], strict=True)),
            spreads_of(np.vstack([by_rate, causes]), residual_k, windows, _LEAST_NOISE_K),
            self.predicted_c(rate, weights),
            innovations_of(residual_k, times_s, np.exp(-rate * np.median(np.diff(times_s)))),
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
        return float(np.square(target - linear_weights(causes, target) @ causes).sum())

    def predicted_c(self, rate: float, weights: Floats) -> Floats:
        """Open loop, from the first reading of each stretch."""
        stretches, (target, causes) = self._stretches, self._responses(rate)
        unexplained = target - weights @ causes
        carried = stretches.at_first(unexplained) * np.exp(-rate * stretches.ages_s)
        return stretches.temperature_c - unexplained + carried
