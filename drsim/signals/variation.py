"""Random departures of one signal from its nominal course."""

from collections.abc import Callable
from datetime import timedelta
from functools import lru_cache

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Count, Duration, DurationOrZero, NonNegative, Spec
from drsim.core.timeline import format_duration
from drsim.signals.curve import Curve, refine

# Draws are cut off here, so that observations have bounds.
CUT_SD = 3.0
MAX_VALUES = 6_000_000
_VALUES_PER_CORRELATION_TIME = 4


class Variation(Spec):
    """Correlated noise on a signal, and changes to the time and length of its events.

    An event is a stretch in which the signal is not zero, such as a shower.
    """

    sd: NonNegative = 0.0
    relative_sd: NonNegative = 0.0
    correlation_time: Duration = timedelta(hours=1)
    event_shift_sd: DurationOrZero = timedelta(0)
    event_relative_sd: NonNegative = 0.0
    seed: Count | None = None

    @property
    def _moves_events(self) -> bool:
        return bool(self.event_shift_sd or self.event_relative_sd)

    @property
    def _spacing_s(self) -> int:
        return max(round(self.correlation_time.total_seconds() / _VALUES_PER_CORRELATION_TIME), 1)

    def extremes(self, nominal: Curve) -> tuple[float, float]:
        """The least and the most that any draw can reach."""
        if nominal.knots_s[-1] / self._spacing_s > MAX_VALUES:
            problem = f"needs more than {MAX_VALUES:,} values over the run; lengthen it"
            raise InputError(problem, ("correlation_time",), format_duration(self.correlation_time))
        if self._moves_events and not nominal.is_held:
            raise InputError('events need a held signal, but this one has between = "linear"')
        ends = np.array([nominal.lowest, nominal.highest, *[0.0] * self._moves_events])
        scaled = np.outer(ends, [1, *_factor(self.relative_sd, np.array([-CUT_SD, CUT_SD]))])
        return float(scaled.min() - CUT_SD * self.sd), float(scaled.max() + CUT_SD * self.sd)

    def draw(self, nominal: Curve, branch: Callable[[int], np.random.Generator]) -> Curve:
        """`branch` gives independent random numbers for each of its arguments."""
        curve = self._move_events(nominal, branch(0)) if self._moves_events else nominal
        if not (self.sd or self.relative_sd):
            return curve
        nodes_s, fine = _on_noise_grid(curve, self._spacing_s)
        carried = np.exp(-self._spacing_s / self.correlation_time.total_seconds())
        noise = autoregression(branch(1), len(nodes_s), carried).clip(-CUT_SD, CUT_SD)
        grid_s = fine.knots_s
        if fine.is_held:
            node = nodes_s.searchsorted(grid_s[:-1], "right") - 1
            held = self._disturbed(fine.opening, noise[node])
            return Curve(grid_s, held, held)
        at_knots = self._disturbed(
            np.concatenate([fine.opening, fine.closing[-1:]]), np.interp(grid_s, nodes_s, noise)
        )
        return Curve(grid_s, at_knots[:-1], at_knots[1:])

    def _disturbed(self, values: Floats, noise: Floats) -> Floats:
        return values * _factor(self.relative_sd, noise) + self.sd * noise

    def _move_events(self, nominal: Curve, rng: np.random.Generator) -> Curve:
        """Events keep their shape. One that meets another waits for it to end."""
        knots_s, end_s = nominal.knots_s, float(nominal.knots_s[-1])
        during = np.concatenate([[False], nominal.opening != 0, [False]])
        spans = (during[1:] != during[:-1]).nonzero()[0].reshape(-1, 2)
        shifts, stretches = rng.standard_normal((len(spans), 2)).clip(-CUT_SD, CUT_SD).T
        starts_s = knots_s[spans[:, 0]] + shifts * self.event_shift_sd.total_seconds()
        factors = _factor(self.event_relative_sd, stretches)
        events = zip(starts_s.tolist(), spans.tolist(), factors.tolist(), strict=True)
        times_s, heights, edges_s, values = knots_s.tolist(), nominal.opening.tolist(), [0.0], []
        for wanted_s, (first, stop), factor in sorted(events):
            after_s = [
                round((at_s - times_s[first]) * factor) for at_s in times_s[first : stop + 1]
            ]
            start_s = max(min(round(wanted_s), end_s - after_s[-1]), edges_s[-1])
            edges_s += [start_s + each_s for each_s in after_s]
            values += [0.0, *heights[first:stop]]
        edges = np.minimum([*edges_s, end_s], end_s)
        lasting = edges[1:] > edges[:-1]
        held = np.array([*values, 0.0])[lasting]
        return Curve(np.append(edges[:-1][lasting], end_s), held, held)


# Every seed draws on the same few nominal curves.
@lru_cache(maxsize=8)
def _on_noise_grid(curve: Curve, spacing_s: int) -> tuple[Floats, Curve]:
    """The instants at which noise is drawn, and the curve with a knot at each."""
    end_s = curve.knots_s[-1]
    nodes_s = np.arange(0.0, end_s + spacing_s, spacing_s)
    grid_s = refine(np.append(nodes_s[:-1], end_s), [curve])
    opening, closing = curve.ends(grid_s)
    return nodes_s, Curve(grid_s, opening, opening if curve.is_held else closing)


def autoregression(rng: np.random.Generator, count: int, carried: float) -> Floats:
    """A stationary AR(1) series of unit variance."""
    from scipy.signal import lfilter  # slow to import

    shocks = rng.standard_normal(count)
    shocks[1:] *= np.sqrt(1 - carried**2)
    return lfilter([1.0], [1.0, -carried], shocks)


def _factor(relative_sd: float, noise: Floats) -> Floats:
    """Lognormal with a mean of 1, so that it keeps the sign and the expected total."""
    variance = np.log1p(relative_sd**2)
    return np.exp(np.sqrt(variance) * noise - variance / 2)
