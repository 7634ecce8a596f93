"""A signal laid on a run: piecewise linear in elapsed seconds, with jumps allowed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats

# Gauss-Legendre on [0, 1]: exact to rounding over a piece as long as a time constant.
_NODES, _WEIGHTS = (np.array(np.polynomial.legendre.leggauss(6)) + np.array([[1], [0]])) / 2


@dataclass(frozen=True, eq=False)
class Curve:
    """Piece `i` runs from `opening[i]` at `knots_s[i]` to `closing[i]` at `knots_s[i + 1]`."""

    knots_s: Floats
    opening: Floats
    closing: Floats

    @classmethod
    def constant(cls, value: float, end_s: float) -> Self:
        return cls(np.array([0.0, end_s]), np.array([float(value)]), np.array([float(value)]))

    @property
    def lowest(self) -> float:
        return float(min(self.opening.min(), self.closing.min()))

    @property
    def highest(self) -> float:
        return float(max(self.opening.max(), self.closing.max()))

    @property
    def is_held(self) -> bool:
        return self.opening is self.closing or np.array_equal(self.opening, self.closing)

    def clipped(self, low: float, high: float) -> "Curve":
        opening = self.opening.clip(low, high)
        closing = opening if self.closing is self.opening else self.closing.clip(low, high)
        return Curve(self.knots_s, opening, closing)

    def bounded(self, low: float, high: float) -> "Curve":
        """Clipped exactly, with a knot wherever a line crosses a bound."""
        if self.is_held:
            return self.clipped(low, high)
        knots_s, rise = [self.knots_s], self.closing - self.opening
        for bound in filter(np.isfinite, (low, high)):
            crosses = (self.opening - bound) * (self.closing - bound) < 0
            shares = (bound - self.opening[crosses]) / rise[crosses]
            knots_s.append(self.knots_s[:-1][crosses] + shares * np.diff(self.knots_s)[crosses])
        grid_s = np.unique(np.concatenate(knots_s))
        return Curve(grid_s, *self.ends(grid_s)).clipped(low, high)

    def ends(self, grid_s: Floats) -> tuple[Floats, Floats]:
        """Values at the start and end of each interval of a grid that has no knot inside one."""
        piece = self.knots_s.searchsorted(grid_s[:-1], "right") - 1
        origin_s, opening = self.knots_s[piece], self.opening[piece]
        slope = (self.closing[piece] - opening) / (self.knots_s[piece + 1] - origin_s)
        return opening + slope * (grid_s[:-1] - origin_s), opening + slope * (grid_s[1:] - origin_s)

    def means(self, edges_s: Floats, factor: "Curve | None" = None) -> Floats:
        """The exact mean between successive edges, of the curve or its product with `factor`."""
        grid_s = refine(edges_s, [self] if factor is None else [self, factor])
        left, right = self.ends(grid_s)
        if factor is None:
            piece_means = (left + right) / 2
        else:
            factor_left, factor_right = factor.ends(grid_s)
            piece_means = ((2 * left + right) * factor_left + (left + 2 * right) * factor_right) / 6
        firsts = grid_s.searchsorted(edges_s[:-1])
        return np.add.reduceat(piece_means * np.diff(grid_s), firsts) / np.diff(edges_s)

    def decayed_means(self, edges_s: Floats, decay_per_s: float, factor: "Curve | None") -> Floats:
        """Like `means`, but each instant counts by how much of it survives to the next edge."""
        curves = [self] if factor is None else [self, factor]
        grid_s = refine(edges_s, curves)
        lengths_s, firsts = np.diff(grid_s)[:, None], grid_s.searchsorted(edges_s[:-1])
        next_edge_s = edges_s[edges_s.searchsorted(grid_s[:-1], "right")]
        ages_s = (next_edge_s - grid_s[:-1])[:, None] - lengths_s * _NODES
        weights = lengths_s * _WEIGHTS * np.exp(-decay_per_s * ages_s)
        weighted = weights.copy()
        for left, right in (curve.ends(grid_s) for curve in curves):
            weighted *= left[:, None] + (right - left)[:, None] * _NODES
        total, weight = (np.add.reduceat(each.sum(axis=1), firsts) for each in (weighted, weights))
        return total / weight

    def extremes(self, edges_s: Floats, pick: np.ufunc) -> Floats:
        """The `np.minimum` or `np.maximum` of the curve between successive edges."""
        grid_s = refine(edges_s, [self])
        return pick.reduceat(pick(*self.ends(grid_s)), grid_s.searchsorted(edges_s[:-1]))

    def affine(self, scale: float, add: float = 0.0) -> "Curve":
        return Curve(self.knots_s, self.opening * scale + add, self.closing * scale + add)

    def followed_by(self, later: "Curve") -> "Curve":
        knots_s = np.append(self.knots_s, self.knots_s[-1] + later.knots_s[1:])
        return Curve(
            knots_s, np.append(self.opening, later.opening), np.append(self.closing, later.closing)
        )

    def minus(self, other: "Curve") -> "Curve":
        grid_s = np.union1d(self.knots_s, other.knots_s)
        (left, right), (other_left, other_right) = self.ends(grid_s), other.ends(grid_s)
        return Curve(grid_s, left - other_left, right - other_right)

    def first_outside(self, low: float, high: float) -> tuple[float, float] | None:
        """The instant and value of the first piece end that lies outside `[low, high]`."""
        values = np.column_stack([self.opening, self.closing]).ravel()
        outside = np.flatnonzero((values < low) | (values > high))
        if not outside.size:
            return None
        return float(self.knots_s[(outside[0] + 1) // 2]), float(values[outside[0]])

    def at(self, elapsed_s: float) -> float:
        """The value from `elapsed_s` on, or the last value at the run's end."""
        if elapsed_s >= self.knots_s[-1]:
            return float(self.closing[-1])
        return float(self.ends(np.array([elapsed_s, elapsed_s], dtype=float))[0][0])


def refine(edges_s: ArrayLike, curves: Iterable[Curve]) -> Floats:
    """Sorted `edges_s` with every knot between the first and the last added."""
    edges = np.asarray(edges_s, dtype=float)
    inner = [
        curve.knots_s[slice(*curve.knots_s.searchsorted((edges[0], edges[-1])))] for curve in curves
    ]
    return np.unique(np.concatenate([edges, *inner]))
