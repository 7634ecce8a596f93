"""`Curve` and `Channel` reductions, compiled, for laying out a drawn day in each of many homes.

On curves of a few hundred pieces, NumPy's cost per call is most of the time.
"""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.compiled import compiled
from drsim.signals.channel import Channel
from drsim.signals.curve import Curve

_ONE = Curve(np.array([0.0, np.inf]), np.ones(1), np.ones(1))


def means(curve: Curve, edges_s: Floats, factor: Curve | None = None) -> Floats:
    by = factor or _ONE
    return _means(
        curve.knots_s, curve.opening, curve.closing, by.knots_s, by.opening, by.closing, edges_s
    )


def per_step(channel: Channel, edges_s: Floats) -> Floats:
    if channel.extreme is not None:
        return channel.per_step(edges_s)
    return means(channel.curve, edges_s, channel.factor)


@compiled
def _line(
    knots_s: Floats, opening: Floats, closing: Floats, piece: int, at_s: float
) -> tuple[int, float, float]:
    """The piece that holds `at_s`, looked for from `piece` on, with its value there and slope."""
    while piece + 1 < len(opening) and knots_s[piece + 1] <= at_s:
        piece += 1
    slope = (closing[piece] - opening[piece]) / (knots_s[piece + 1] - knots_s[piece])
    return piece, opening[piece] + slope * (at_s - knots_s[piece]), slope


@compiled
def _means(
    knots_s: Floats,
    opening: Floats,
    closing: Floats,
    by_knots_s: Floats,
    by_opening: Floats,
    by_closing: Floats,
    edges_s: Floats,
) -> Floats:
    found, piece, by_piece = np.zeros(len(edges_s) - 1), 0, 0
    for row in range(len(found)):
        now_s, end_s = edges_s[row], edges_s[row + 1]
        while now_s < end_s:
            piece, value, slope = _line(knots_s, opening, closing, piece, now_s)
            by_piece, by, by_slope = _line(by_knots_s, by_opening, by_closing, by_piece, now_s)
            until_s = min(end_s, knots_s[piece + 1], by_knots_s[by_piece + 1])
            until_s = until_s if until_s > now_s else end_s  # past a curve's end by rounding
            span_s = until_s - now_s
            rise, by_rise = slope * span_s, by_slope * span_s
            middle = (value + rise / 2) * (by + by_rise / 2)
            found[row] += (middle + rise * by_rise / 12) * span_s
            now_s = until_s
        found[row] /= end_s - edges_s[row]
    return found
