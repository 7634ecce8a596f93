"""Air and mass by prediction error: the maximum of the likelihood that a Kalman filter gives.

    air'  = rate·(ambient − air) + coupling·(mass − air) + known + Σ weight·input + noise
    size·mass' = mass_loss·(ambient − mass) + coupling·(air − mass) + noise

Every coefficient is over the air's capacity. The filter's errors are linear in the inputs'
weights and in the mass's first temperature, so only the network and the noise are searched.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np
from scipy.optimize import least_squares

from drsim.core.arrays import Floats, Mask
from drsim.core.timeline import HOUR_S
from drsim.fitting.estimate import RATE, Estimate, Weights, linear_weights, spreads_of
from drsim.fitting.log import Log
from drsim.fitting.residuals import Innovations
from drsim.fitting.stretches import Stretches

COUPLING, SIZE, MASS_LOSS, MASS_LEAD = "coupling", "size", "mass loss", "mass's first lead"
_NETWORK = (RATE, COUPLING, SIZE, MASS_LOSS)
# Closer readings show the sensor and the heater more than the building, so they are thinned.
_CLOSEST_S, _FEWEST_READINGS, _MOST_READINGS = 900, 300, 10_000
_CELLS_PER_READING = 4
_LEAST_NOISE_K = 0.003
_STARTS, _FOLDS = 3, 3
# The filter's errors are nearly independent, so the jackknife may leave out blocks of any length.
_JACKKNIFE_BLOCKS = 20


@dataclass(frozen=True)
class Optimum:
    """`point` is where the search ended. A lower `criterion`, Schwarz's, is a better model."""

    estimate: Estimate
    point: Floats
    criterion: float


class _Samples:
    """A log on the intervals between chosen readings, with inputs as means over each."""

    def __init__(
        self, log: Log, unusable: Mask, inputs: Floats, times_s: Floats, most_cells: int
    ) -> None:
        edges_s = log.edges_s
        cuts_s = edges_s[:: ceil(len(edges_s) / most_cells)]
        cuts_s = np.union1d(cuts_s, edges_s[np.diff(unusable, prepend=False, append=False)])
        self.ends_s = np.union1d(times_s, cuts_s[(cuts_s > times_s[0]) & (cuts_s < times_s[-1])])
        self.lengths_s = np.diff(self.ends_s, prepend=self.ends_s[0])
        sums = (np.append(0, each.cumsum()) * log.timeline.step_s for each in inputs)
        gained = [np.diff(np.interp(self.ends_s, edges_s, each), prepend=0) for each in sums]
        self.drives = np.ascontiguousarray(np.transpose(gained / self.lengths_s.clip(1e-9)))
        cell = ((self.ends_s - self.lengths_s / 2) // log.timeline.step_s).astype(int)
        self.gaps = unusable[cell.clip(max=len(unusable) - 1)] & (self.lengths_s > 0)
        self.rows = self.ends_s.searchsorted(times_s)
        self.temperature_c = np.interp(times_s, log.times_s, log.temperature_c)
        self.readings_c = np.full(len(self.ends_s), np.nan)
        self.readings_c[self.rows[1:]] = self.temperature_c[1:]
        self.restarts = np.zeros(len(self.ends_s), dtype=bool)
        # The reading after a gap only tells the filter what heat the gap had.
        self.counted = np.append(False, np.diff(self.gaps.cumsum()[self.rows]) == 0)


class PredictionError:
    """With a `thinning` of 2, it fits half of the readings that it otherwise would."""

    def __init__(
        self,
        log: Log,
        stretches: Stretches,
        known_k_per_s: Floats,
        inputs: Mapping[str, Floats],
        thinning: int = 1,
    ) -> None:
        self._log, self._stretches, self._names = log, stretches, [*inputs, MASS_LEAD]
        ambient_c = log.inputs["ambient_c"]
        logged = np.flatnonzero(~np.isnan(ambient_c))
        # Any heat that this line misses in a gap is part of the gap's unknown heat.
        ambient_c = np.interp(np.arange(len(ambient_c)), logged, ambient_c[logged])
        none = np.zeros_like(ambient_c)
        self._inputs = np.nan_to_num([ambient_c, known_k_per_s, *inputs.values(), none])
        # The likeliest heat in a gap is the mean, which leaves the mass near its usual state.
        heats, gaps = self._inputs[1:], stretches.unusable
        heats[:, gaps] = heats[:, ~gaps].mean(axis=1, keepdims=True)
        times_s = stretches.times_s[~stretches.held_out]
        span_s = np.diff(times_s)[stretches.ages_s[1 : len(times_s)] > 0].sum()
        closest_s = max(min(_CLOSEST_S, span_s / _FEWEST_READINGS), span_s / _MOST_READINGS)
        if thinning > 1:
            closest_s = thinning * max(closest_s, log.spacing_s)
        slots = np.round(stretches.times_s / closest_s + 0.499)
        self._thinned = (np.diff(slots, append=np.inf) > 0) | (stretches.ages_s == 0)
        self._chosen = self._thinned & ~stretches.held_out
        times_s = stretches.times_s[self._chosen]
        self._fitted = self._samples(times_s, _CELLS_PER_READING * len(times_s))
        self._spacing_s = float(np.median(np.diff(times_s)))

    def _samples(self, times_s: Floats, most_cells: int) -> _Samples:
        return _Samples(self._log, self._stretches.unusable, self._inputs, times_s, most_cells)

    def solve(
        self, direct_share: float | None, near: Optimum | None, afresh: bool = False
    ) -> Optimum:
        """`direct_share` is the air's share of the two losses, or None to fit it.

        The search starts `near` an earlier optimum, and if `afresh` also from the best guesses.
        """
        counted = self._fitted.counted

        def misfit(point: Floats) -> float:
            return float(np.square(self._residual_k(point, counted)).sum())

        starts = sorted(self._guesses(), key=misfit)[: 1 if near else _STARTS] if afresh else []
        starts += [near.point] if near else []
        ends = (self._descended(start, direct_share, counted) for start in starts)
        return self._optimum(min(ends, key=misfit), direct_share)

    def cross_validated_k(self, optimum: Optimum) -> float:
        """The open-loop error on each block of the fitted windows, when fitted to the others."""
        stretches, errors_k = self._stretches, []
        # The first window is always fitted, since it alone shows the mass's first temperature.
        folds = _FOLDS * (stretches.window - 1) // (stretches.fitted_windows - 1)
        folds[stretches.held_out] = -1
        for fold in range(_FOLDS):
            counted = self._fitted.counted & (folds[self._chosen] != fold)
            if counted.sum() <= len(self._names) + len(optimum.point):
                return np.inf
            network, noise = _unpacked(self._descended(optimum.point, None, counted))
            target, causes = self._whitened(network, noise, counted)
            predicted_c = self._predicted_c(network, noise, linear_weights(causes, target))
            errors_k.append((predicted_c - stretches.temperature_c)[folds == fold])
        return float(np.sqrt(np.square(np.concatenate(errors_k)).mean()))

    def _descended(self, start: Floats, direct_share: float | None, counted: Mask) -> Floats:
        fixed = [] if direct_share is None else [direct_share]
        free, fastest = len(start) - len(fixed), 1 / self._spacing_s
        low = np.append(np.log([1e-7, 1e-2, 1e-9, 1e-6, 1e-6]), 0)[:free]
        high = np.append(np.log([10 * fastest, 1e4, fastest, 1e3, 1e3]), 1)[:free]
        end = least_squares(
            lambda point: self._residual_k(np.append(point, fixed), counted),
            start[:free].clip(low + 1e-3, high - 1e-3),
            bounds=(low, high),
            ftol=0.01 / counted.sum(),  # about 0.01 in twice the log-likelihood
            gtol=1e-14,
            max_nfev=60,
        )
        return np.append(end.x, fixed)

    def _guesses(self) -> list[Floats]:
        """Over the air's and the whole's time constants, the mass's size and the noise."""
        fast_s = self._spacing_s * np.array([1, 5, 25])
        slow_s = HOUR_S * np.array([10, 60, 300])
        return [
            np.append(np.log([1 / fast, size, (1 + size) / slow, noise, noise / 10]), 0.5)
            for fast, slow, size, noise in product(fast_s, slow_s, (2, 10, 50), (0.01, 1))
        ]

    def _predictions(self, network: Floats, noise: Floats, samples: _Samples) -> tuple[Floats, ...]:
        """At the readings, as `kalman.predict` gives them."""
        from drsim.fitting.kalman import predict  # numba is slow to import

        (rate, _, size, mass_loss), (rates, to_modes) = network, modes(network)
        entries, first = np.zeros((2, len(self._inputs), 2))
        entries[0], entries[1:] = to_modes @ [rate, mass_loss / size], to_modes[:, 0]
        first[0], first[-1] = to_modes.sum(axis=1) * samples.temperature_c[0], to_modes[:, 1]
        found = predict(
            rates,
            entries,
            first,
            to_modes * noise / self._spacing_s @ to_modes.T,
            to_modes[:, 0].copy(),
            samples.lengths_s,
            samples.drives,
            samples.gaps,
            samples.readings_c,
            samples.restarts,
        )
        return tuple(each[samples.rows] for each in found)

    def _whitened(self, network: Floats, noise: Floats, counted: Mask) -> tuple[Floats, Floats]:
        """What is to be explained, and each input's effect, in units of the filter's error.

        Both are scaled by the geometric mean of that error, so that the least sum of squares is
        the greatest likelihood.
        """
        samples = self._fitted
        one_step, variances, _ = self._predictions(network, noise, samples)
        logs = np.log(variances[counted].clip(1)) / 2
        scales = np.exp(logs.mean() - logs)
        target = (samples.temperature_c - one_step[:, 0] - one_step[:, 1])[counted]
        return target * scales, one_step[counted, 2:].T * scales

    def _residual_k(self, point: Floats, counted: Mask) -> Floats:
        target, causes = self._whitened(*_unpacked(point), counted)
        return target - linear_weights(causes, target) @ causes

    def _optimum(self, point: Floats, direct_share: float | None) -> Optimum:
        (network, noise), counted = _unpacked(point), self._fitted.counted
        target, causes = self._whitened(network, noise, counted)
        weights = linear_weights(causes, target)
        residual_k, slopes, fitted = target - weights @ causes, [], {}
        loss = network[0] + network[3]
        for place, name in enumerate(_NETWORK):
            if (name, direct_share) not in ((RATE, 0), (MASS_LOSS, 1)):
                nudge = 1e-5 * (loss if name in (RATE, MASS_LOSS) else network[place])
                nudged = self._whitened(network + nudge * np.eye(4)[place], noise, counted)
                slopes.append((residual_k - nudged[0] + weights @ nudged[1]) / nudge)
                fitted[name] = network[place]
        fitted |= dict(zip(self._names, weights, strict=True))
        count, variance = len(residual_k), max(np.square(residual_k).mean(), _LEAST_NOISE_K**2)
        blocks = _JACKKNIFE_BLOCKS * np.arange(count) // count
        spreads = spreads_of(np.vstack([slopes, causes]), residual_k, blocks, _LEAST_NOISE_K)
        criterion = count * np.log(variance) + len(fitted) * np.log(count)
        predicted_c = self._predicted_c(network, noise, weights)
        innovations = Innovations(self._stretches.times_s[self._chosen][counted], residual_k)
        return Optimum(Estimate(fitted, spreads, predicted_c, innovations), point, criterion)

    def _predicted_c(self, network: Floats, noise: Floats, weights: Floats) -> Floats:
        """Open loop, from what the filter knows at the first reading of each stretch."""
        stretches = self._stretches
        samples = self._samples(stretches.times_s, len(self._log.edges_s))
        samples.readings_c[samples.rows[~self._thinned]] = np.nan
        samples.restarts[samples.rows[stretches.firsts]] = True
        predicted_c = self._predictions(network, noise, samples)[2] @ np.append([1, 1], weights)
        return np.where(stretches.ages_s > 0, predicted_c, stretches.temperature_c)


def network_of(weights: Weights) -> Floats:
    """A path of loss that was not fitted is 0."""
    return np.array([weights.get(name, 0.0) for name in _NETWORK])


def modes(network: Floats) -> tuple[Floats, Floats]:
    """Their rates, and the matrix from air and mass to modes whose sum is the air."""
    rate, coupling, size, mass_loss = network
    # Scaled by the roots of the capacities, the network is symmetric.
    roots = np.array([1, np.sqrt(size)])
    conductances = np.array([[-rate - coupling, coupling], [coupling, -coupling - mass_loss]])
    rates, shapes = np.linalg.eigh(conductances / np.outer(roots, roots))
    return rates, shapes[0][:, None] * shapes.T * roots


def _unpacked(point: Floats) -> tuple[Floats, Floats]:
    """The network, and each node's noise between two readings over the sensor's, as variances."""
    (coupling, size, loss, *noise), share = np.exp(point[:5]), point[5]
    return np.array([share * loss, coupling, size, (1 - share) * loss]), np.array(noise)
