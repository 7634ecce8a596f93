"""Frontiers of cost against discomfort, and their difference at equal discomfort."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.experiments.reports.analyses.statistics import mean_interval
from drsim.experiments.reports.quantities import ROUNDING

# A smaller difference in discomfort is the integrator's.
_DECIMALS = 6

Side = Literal["left", "right"]


class FrontierPoint(NamedTuple):
    """A place on a frontier: each seed's results there, and its slope in cost per K·h."""

    cost: Floats
    discomfort_kh: Floats
    slope: float | None


@dataclass(frozen=True, eq=False)
class Frontier:
    """One controller's results, by value of its comfort setting and by seed.

    The frontier joins by straight lines those means that no other beats on both counts.
    """

    name: str
    discomfort_kh: Floats
    cost: Floats
    default: int | None = None

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        return self.discomfort_kh.mean(axis=1).round(_DECIMALS), self.cost.mean(axis=1)

    @cached_property
    def efficient(self) -> Ints:
        """Their positions, by rising discomfort and so by falling cost."""
        discomfort_kh, cost = self.means
        kept: list[int] = []
        for position in np.lexsort((cost, discomfort_kh)).tolist():
            if not kept or cost[position] < cost[kept[-1]] - ROUNDING:
                kept.append(position)
        return np.array(kept)

    @property
    def corners_kh(self) -> Floats:
        return self.means[0][self.efficient]

    @property
    def range_kh(self) -> tuple[float, float]:
        return float(self.corners_kh[0]), float(self.corners_kh[-1])

    @property
    def least_cost(self) -> float:
        return float(self.means[1].min())

    def covers(self, discomfort_kh: float) -> bool:
        return self.range_kh[0] <= discomfort_kh <= self.range_kh[1]

    def at(self, discomfort_kh: float, side: Side = "right") -> FrontierPoint:
        """The mix of two neighbouring settings that has this mean discomfort.

        At a corner, the slope is that on this `side`.
        """
        if not self.covers(discomfort_kh):
            raise ValueError(f"{discomfort_kh} K·h lies beyond the frontier of {self.name}")
        if len(self.efficient) == 1:
            return FrontierPoint(
                self.cost[self.efficient[0]], self.discomfort_kh[self.efficient[0]], None
            )
        first = int(np.searchsorted(self.corners_kh[1:-1], discomfort_kh, side))
        ends = self.efficient[first : first + 2]
        (left_kh, right_kh), (left_cost, right_cost) = (each[ends] for each in self.means)
        share = (discomfort_kh - left_kh) / (right_kh - left_kh)
        weights = np.array([1 - share, share])
        slope = (right_cost - left_cost) / (right_kh - left_kh)
        return FrontierPoint(weights @ self.cost[ends], weights @ self.discomfort_kh[ends], slope)

    def cost_at(self, discomfort_kh: float) -> float:
        return float(self.at(discomfort_kh).cost.mean())


def shared_kh(*frontiers: Frontier) -> tuple[float, float] | None:
    """The range of discomfort that all of them cover, if there is one."""
    lows, highs = zip(*(each.range_kh for each in frontiers), strict=True)
    return (max(lows), min(highs)) if max(lows) <= min(highs) else None


def difference(own: Frontier, other: Frontier, discomfort_kh: float) -> tuple[float, float, float]:
    """Own cost minus the other's, and its confidence interval, paired by seed.

    The discomforts are equal only in the mean. So, by the delta method, each seed's difference in
    cost is corrected for its difference in discomfort, at the mean slope of the two frontiers.
    A corner has two slopes, and takes the wider interval.
    """

    def with_slopes_on(side: Side) -> tuple[float, float, float]:
        mine, theirs = own.at(discomfort_kh, side), other.at(discomfort_kh, side)
        slopes = [each.slope for each in (mine, theirs) if each.slope is not None]
        excess_kh = mine.discomfort_kh - theirs.discomfort_kh
        correction = np.mean(slopes or [0.0]) * (excess_kh - excess_kh.mean())
        return mean_interval(mine.cost - theirs.cost - correction)

    return max(with_slopes_on("left"), with_slopes_on("right"), key=lambda each: each[2] - each[1])


def differences_at_corners(own: Frontier, other: Frontier) -> dict[float, float]:
    """By discomfort, in the shared range. Between these, the difference is linear."""
    corners_kh = np.union1d(own.corners_kh, other.corners_kh).tolist()
    shared = (each for each in corners_kh if own.covers(each) and other.covers(each))
    return {each: difference(own, other, each)[0] for each in shared}


def common_discomfort_kh(frontiers: Sequence[Frontier]) -> float | None:
    """Where the most frontiers can be compared, and None if no two overlap.

    It is the first controller's discomfort at its default setting if that is such a place, and
    otherwise the middle of their shared range. Costs play no part in the choice.
    """
    first = frontiers[0]
    usual_kh = np.nan if first.default is None else float(first.means[0][first.default])
    choices = []
    for start_kh in (each.range_kh[0] for each in frontiers):
        group = [each for each in frontiers if each.covers(start_kh)]
        end_kh = min(each.range_kh[1] for each in group)
        has_usual = start_kh <= usual_kh <= end_kh
        level_kh = usual_kh if has_usual else (start_kh + end_kh) / 2
        choices.append((len(group), has_usual, first in group, end_kh - start_kh, level_kh))
    count, *_, level_kh = max(choices)
    return level_kh if count > 1 else None
