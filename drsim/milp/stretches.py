"""A horizon cut at every step boundary and at every edge of a meter interval.

A stretch is the part of one step that lies in one interval. Devices act by step and the meter
nets by interval, so power passes from the one to the other by stretch.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import HOUR_S, Timeline
from drsim.milp.builder import ABSENT, Terms

_BLOCK_STEPS = 512
_SAME = 1e-9


class Power(NamedTuple):
    """Mean power is `terms` + `fixed_kw`, and `terms` lies from `least_kw` to `most_kw`.

    `exclusive` is a share of it on binaries, of which at most one is on at a time.
    """

    terms: Terms
    fixed_kw: Any
    least_kw: Any
    most_kw: Any
    exclusive: Terms = ()


class HorizonIntervals(NamedTuple):
    """The meter's intervals. The first may begin before the horizon. The last ends with it."""

    index: pd.DatetimeIndex
    edges_s: Floats
    hours: Floats


@dataclass(frozen=True)
class Stretches:
    """Of `steps` steps from step `first`, under a meter whose interval is `meter_s`.

    If the past of the open interval `is_known`, that interval keeps its true start. With no
    `meter_s`, the intervals are the steps.
    """

    timeline: Timeline
    first: int
    steps: int
    meter_s: int | None
    is_known: bool = True

    @cached_property
    def are_steps(self) -> bool:
        """Whether every interval is a step, as in the paper."""
        clock_s = self.timeline.clock_spans[0].shift_s
        step_s = self.timeline.step_s
        return self.meter_s is None or (self.meter_s == step_s and clock_s % step_s == 0)

    @cached_property
    def time(self) -> pd.DatetimeIndex:
        block, within = divmod(self.first, _BLOCK_STEPS)
        start = self.timeline.start
        stamps = _stamps(self.timeline, (start.tzinfo, start.fold), block, self.steps)
        return stamps[within : within + self.steps]

    @cached_property
    def step_edges_s(self) -> Floats:
        return self.timeline.edges_s(self.first, self.steps)

    @cached_property
    def interval_edges_s(self) -> Floats:
        """As the meter has them: on the local clock of the run's start."""
        if self.are_steps or self.meter_s is None:
            return self.step_edges_s
        start_s, end_s = self.step_edges_s[[0, -1]]
        opened_s = start_s - (start_s + self.timeline.clock_spans[0].shift_s) % self.meter_s
        inner_s = np.arange(opened_s + self.meter_s, end_s, self.meter_s)
        return np.concatenate([[max(opened_s, 0) if self.is_known else start_s], inner_s, [end_s]])

    @cached_property
    def intervals(self) -> HorizonIntervals:
        edges_s = self.interval_edges_s
        index = self.time if self.are_steps else self.timeline.stamps_at(edges_s[:-1], "interval")
        return HorizonIntervals(index, edges_s, (edges_s[1:] - edges_s[:-1]) / HOUR_S)

    @cached_property
    def edges_s(self) -> Floats:
        if self.are_steps:
            return self.step_edges_s
        return np.union1d(self.step_edges_s, self.interval_edges_s[1:])

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        return (
            self.timeline.stamps_at(self.edges_s[:-1], "stretch") if self.split_steps else self.time
        )

    @cached_property
    def split_steps(self) -> bool:
        """Whether the meter sees how a device's power changes within a step."""
        return len(self.edges_s) > self.steps + 1

    @cached_property
    def first_of_step(self) -> Ints:
        """Each step's first stretch, and then the number of stretches."""
        return self.edges_s.searchsorted(self.step_edges_s)

    @cached_property
    def first_of_interval(self) -> Ints:
        return self.edges_s.searchsorted(self.interval_edges_s)

    @cached_property
    def step(self) -> Ints:
        """By stretch, as are `interval`, `weight`, `share` and `offset_s`."""
        return self.step_edges_s.searchsorted(self.edges_s[:-1], "right") - 1

    @cached_property
    def interval(self) -> Ints:
        return self.interval_edges_s.searchsorted(self.edges_s[:-1], "right") - 1

    @cached_property
    def weight(self) -> Floats:
        """Its share of its interval."""
        return np.diff(self.edges_s) / np.diff(self.interval_edges_s)[self.interval]

    @cached_property
    def share(self) -> Floats:
        """Its share of its step."""
        return np.diff(self.edges_s) / self.timeline.step_s

    @cached_property
    def offset_s(self) -> Floats:
        """Its start, from that of its step."""
        return self.edges_s[:-1] - self.step_edges_s[self.step]

    def held(self, power: Power) -> Power:
        """A power by step that does not change within a step, by stretch."""
        if not self.split_steps:
            return power

        def numbers(values: Any) -> Any:
            return values[self.step] if np.ndim(values) else values

        def terms(given: Terms) -> Terms:
            return [(np.broadcast_to(c, np.shape(x))[self.step], x[self.step]) for c, x in given]

        fixed_kw, least_kw, most_kw = map(numbers, power[1:4])
        return Power(terms(power.terms), fixed_kw, least_kw, most_kw, terms(power.exclusive))

    def metered(self, power: Power) -> Power:
        """A power by stretch, as its mean over each interval."""
        if self.are_steps:
            return power
        terms, exclusive = (
            _gathered(each, self.first_of_interval, self.weight)
            for each in (power.terms, power.exclusive)
        )
        fixed_kw, least_kw, most_kw = map(self.interval_sums, power[1:4])
        return Power(terms, fixed_kw, least_kw, most_kw, exclusive)

    def interval_sums(self, by_stretch: Any) -> Floats:
        """What a value by stretch adds to each interval's mean."""
        return np.add.reduceat(self.weight * by_stretch, self.first_of_interval[:-1])

    def on_intervals(self, key: str, by_step: Floats) -> Floats:
        """A channel's mean over the horizon's part of each interval, or a limit's least."""
        if self.are_steps:
            return by_step
        if key.endswith("_limit_kw"):
            return np.minimum.reduceat(by_step[self.step], self.first_of_interval[:-1])
        return self.interval_sums(by_step[self.step]) / self.interval_sums(1.0)

    def step_means(self, by_interval: Floats) -> Floats:
        return np.add.reduceat(self.share * by_interval[self.interval], self.first_of_step[:-1])

    def lowest(self, by_stretch: Floats) -> Floats:
        """The least value in each step."""
        return np.minimum.reduceat(by_stretch, self.first_of_step[:-1])

    def varies(self, by_stretch: NDArray[Any]) -> Mask:
        """By step: whether a value, or any of a row of values, changes within it."""
        lowest, highest = self.lowest(by_stretch), -self.lowest(-by_stretch)
        return np.asarray((highest > lowest + _SAME).reshape(self.steps, -1).any(axis=1))

    def terms_by_step(self, by_stretch: Terms) -> Terms:
        """The mean over each step."""
        return _gathered(by_stretch, self.first_of_step, self.share)


def _gathered(terms: Terms, first: Ints, weight: Floats) -> Terms:
    """Weighted sums over the stretches from each entry of `first` to the next."""
    members = first[:-1, None] + np.arange(np.diff(first).max())
    inside, members = members < first[1:, None], np.minimum(members, first[-1] - 1)
    gathered = []
    for c, x in terms:
        columns = np.reshape(x, (len(weight), -1))
        weighted = np.broadcast_to(c, np.shape(x)).reshape(columns.shape) * weight[:, None]
        columns = np.where(inside[:, :, None], columns[members], ABSENT)
        gathered.append(
            (weighted[members].reshape(len(members), -1), columns.reshape(len(members), -1))
        )
    return gathered


@lru_cache(maxsize=8)
def _stamps(timeline: Timeline, clock: object, block: int, steps: int) -> pd.DatetimeIndex:
    """Slicing is far quicker than making an index. Equal timelines may differ in `clock`."""
    return timeline.stamps(block * _BLOCK_STEPS, _BLOCK_STEPS + steps)
