"""A fitted model's weights, and how sure they are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from drsim.core.arrays import Floats
from drsim.fitting.residuals import Innovations

CONFIDENCE = 0.95
_RIDGE = 1e-13
_WHOLE_LEVERAGE, _PARTS = 0.999, 4

# Heat flows and conductances, each over the heat capacity of the node that is read.
Weights = Mapping[str, float]
RATE = "rate"


@dataclass(frozen=True)
class Estimate:
    """`spreads` are from `spreads_of`, and the larger counts. `predicted_c` is in open loop."""

    weights: dict[str, float]
    spreads: tuple[Floats, ...]
    predicted_c: Floats
    innovations: Innovations

    def interval(self, quantity: Callable[[Weights], float]) -> tuple[float, float]:
        """A function of the weights, and the half-width of its interval, by the delta method."""
        weights = {key: np.float64(value) for key, value in self.weights.items()}
        with np.errstate(all="ignore"):
            value, slopes = quantity(weights), []
            for key, weight in weights.items():
                nudge = 1e-6 * abs(weight) + 1e-15
                slopes.append((quantity({**weights, key: weight + nudge}) - value) / nudge)
            variance = np.max([np.dot(slopes, spread @ slopes) for spread in self.spreads])
            return float(value), float(np.sqrt(variance))


def spreads_of(
    slopes: Floats, residual_k: Floats, windows: NDArray[np.intp], least_noise_k: float
) -> tuple[Floats, Floats]:
    """Two covariances of the weights, each times the square of Student's quantile.

    The textbook's sees ties, and a jackknife over the `windows` allows for lasting errors. No
    thermometer is believed beyond `least_noise_k`, so that a noiseless log cannot hide a tie.
    """
    sizes = _sizes(slopes)
    slopes = slopes / sizes[:, None]
    whole = slopes @ slopes.T + _RIDGE * np.eye(len(slopes))
    textbook = max(residual_k.std(), least_noise_k) ** 2 * np.linalg.inv(whole)
    cuts = _cuts(slopes, whole, windows)
    parts = zip(np.split(slopes, cuts, axis=1), np.split(residual_k, cuts), strict=True)
    shifts = [np.linalg.solve(whole - own @ own.T, own @ left) for own, left in parts]
    jackknife = len(cuts) * np.atleast_2d(np.cov(np.transpose(shifts), bias=True))
    scale = stdtrit(len(cuts), (1 + CONFIDENCE) / 2) ** 2 / np.outer(sizes, sizes)
    return textbook * scale, jackknife * scale


def _cuts(slopes: Floats, whole: Floats, windows: NDArray[np.intp]) -> NDArray[np.intp]:
    """A window that alone shows a weight, as with a log's only draws, is left out in parts."""
    cuts = []
    for rows in np.split(np.arange(len(windows)), np.flatnonzero(np.diff(windows)) + 1):
        own = slopes[:, rows]
        leverage = np.linalg.eigvals(np.linalg.solve(whole, own @ own.T)).real.max()
        parts = min(_PARTS, len(rows)) if leverage > _WHOLE_LEVERAGE else 1
        cuts += [part[0] for part in np.array_split(rows, parts)]
    return np.array(cuts[1:])


def _sizes(rows: Floats) -> Floats:
    return np.maximum(np.linalg.norm(rows, axis=1), 1e-100)


def linear_weights(causes: Floats, target: Floats) -> Floats:
    sizes = _sizes(causes)
    scaled = causes / sizes[:, None]
    return np.linalg.solve(scaled @ scaled.T + _RIDGE * np.eye(len(sizes)), scaled @ target) / sizes
