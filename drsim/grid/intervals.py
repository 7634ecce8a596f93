"""Where meter intervals fall among a run's steps, and each input's value over them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S, Timeline
from drsim.grid.periods import Calendar, billing_periods, calendar_of, meter_edges_s
from drsim.grid.site import Site
from drsim.grid.tariff import Tariff
from drsim.signals.channel import Channel

# A channel's value between successive edges.
Reduction = Callable[[Channel, Floats], Floats]

_UNDATED = Calendar(*np.zeros((len(Calendar._fields), 0)))


class Rows(NamedTuple):
    """What is known of some meter intervals before they are lived. In padding, all is zero."""

    hours: Floats
    per_h: Floats
    base_load_kw: Floats
    pv_kw: Floats
    inputs: dict[str, Floats]
    # Its arrays are empty if no tariff has billing periods or added charges.
    calendar: Calendar


class MeteredStretches(NamedTuple):
    """By home and stretch: its length and means, and the interval in which it lies."""

    hours: Floats
    base_load_kw: Floats
    pv_kw: Floats
    intervals: Rows


class Carry:
    """Gathers a quantity from stretches into intervals, keeping the open one between steps."""

    def __init__(self, homes: int, combine: np.ufunc = np.add) -> None:
        self.open, self._homes, self._combine = np.zeros(homes), np.arange(homes), combine

    def gather(self, by_stretch: Floats, closing: Ints, most: int) -> Floats:
        """From values by home and stretch, those by interval and home. Padding is not zeroed."""
        values = np.array(by_stretch.T[: most + 1], order="C")
        self._combine(values[0], self.open, out=values[0])
        # The stretch after the last interval to close is the start of the next. A run's last
        # interval may close in the last stretch, and then nothing follows.
        self.open = values.take(closing * len(closing) + self._homes, mode="clip")
        return values[:most]


class IntervalTable:
    """Intervals cut each step into stretches: stretch j lies in the j-th that the step touches."""

    def __init__(
        self,
        tariffs: Sequence[Tariff],
        timelines: Sequence[Timeline],
        slots: Ints,
        reduction: Reduction,
        over_steps: bool,
    ) -> None:
        self._reduction, self._over_steps = reduction, over_steps
        self._intervals_s = [
            timeline.step_s if over_steps else int(tariff.meter_interval.total_seconds())
            for tariff, timeline in zip(tariffs, timelines, strict=True)
        ]
        spans = list(zip(timelines, self._intervals_s, strict=True))
        stretches = 1 + max(-(-timeline.step_s // length_s) for timeline, length_s in spans)
        intervals = 1 + max(-(-timeline.end_s // length_s) for timeline, length_s in spans)
        boundaries = 1 + max(timeline.steps for timeline in timelines)

        self._keys = list(tariffs[0].channels(timelines[0]))
        self._dated = any(each.added_charges or each.billing_period != "run" for each in tariffs)
        self._order = np.arange(stretches)[:, None]
        # By slot and step: the stretches' edges, the interval open at first, and how many close.
        self._cuts_s = np.zeros((len(spans), boundaries, stretches + 1))
        self._open, self._closing = np.zeros((2, len(spans), boundaries), np.int64)
        # By slot and interval, which count from 1: interval 0 is the padding. The columns are
        # those of `Rows`, in order.
        columns = 4 + len(self._keys) + self._dated * len(Calendar._fields)
        self._table = np.zeros((len(spans), 1 + intervals, columns))
        # Each home's first row in these two kinds of table: `take` is far faster than indexing.
        self._step_rows, self._interval_rows = slots * boundaries, slots * (1 + intervals)
        self._edges_s: dict[int, tuple[int, Floats]] = {}
        self._priced: dict[int, tuple[Tariff, Timeline]] = {}
        # Hours, base load and PV by slot, step and stretch, and the slots that have yet to be
        # filled in. Only homes with storage ask for them.
        self._by_stretch: Floats | None = None
        self._unfilled: dict[int, tuple[list[Channel], int]] = {}

    def prepare(self, slot: int, tariff: Tariff, site: Site, timeline: Timeline) -> None:
        """Only what differs from the slot's last draw is laid out again."""
        clock_s = 0 if self._over_steps else timeline.clock_spans[0].shift_s
        last_clock_s, edges_s = self._edges_s.get(slot, (None, np.zeros(0)))
        if clock_s != last_clock_s:
            edges_s = self._lay_out(slot, timeline)
        last_tariff, last_timeline = self._priced.get(slot, (None, None))
        of_site = [Channel(each.curve(timeline)) for each in (site.base_load_kw, site.pv_kw)]
        columns = [self._reduction(channel, edges_s) for channel in of_site]
        if tariff is not last_tariff or timeline is not last_timeline:
            by_key = tariff.channels(timeline)
            for key in sorted(by_key.keys() ^ self._keys):
                raise InputError(f"homes that step together must all have tariff.{key}, or none")
            columns += [self._reduction(by_key[key], edges_s) for key in self._keys]
            if self._dated:
                periods = billing_periods(tariff.billing_period, timeline)
                columns += calendar_of(periods, timeline, edges_s)
        for column, values in enumerate(columns, 2):
            self._table[slot, 1 : len(edges_s), column] = values
        self._edges_s[slot], self._priced[slot] = (clock_s, edges_s), (tariff, timeline)
        self._unfilled[slot] = of_site, timeline.steps

    def _lay_out(self, slot: int, timeline: Timeline) -> Floats:
        """Fill in when intervals close if the run starts at this time of day; give their edges."""
        steps = timeline.steps
        edges_s = boundaries_s = timeline.edges_s(0, steps)
        if not self._over_steps:
            edges_s = meter_edges_s(timeline, self._intervals_s[slot])
        hours = np.diff(edges_s) / HOUR_S
        self._table[slot, 1 : len(edges_s), :2] = np.column_stack([hours, 1 / hours])

        is_open = edges_s.searchsorted(boundaries_s, "right")
        closings_s = edges_s.take(is_open[:-1] + self._order, mode="clip")
        self._cuts_s[slot, :steps, 0] = boundaries_s[:-1]
        self._cuts_s[slot, :steps, 1:] = np.minimum(closings_s, boundaries_s[1:]).T
        self._open[slot, :steps], self._closing[slot, :steps] = is_open[:-1], np.diff(is_open)
        return edges_s

    def edges_s(self, slot: int) -> Floats:
        return self._edges_s[slot][1]

    def cuts_s(self, steps: Ints) -> Floats:
        """By home, the edges of the stretches of its step. The last stretches may be empty."""
        return _rows(self._cuts_s, self._step_rows + steps)

    def closing(self, steps: Ints) -> Ints:
        """By home, how many intervals end in its step."""
        return self._closing.take(self._step_rows + steps)

    def closed(self, steps: Ints, which: Mask) -> Rows:
        """By interval and home, those that the step touches. They are padding but for `which`."""
        first = self._open.take(self._step_rows + steps)
        return self._look_up(self._interval_rows + (first + self._order[: len(which)]) * which)

    def stretches(self, steps: Ints) -> MeteredStretches:
        step_rows = self._step_rows + steps
        found = _rows(self._filled_stretches(), step_rows)
        hours = found[:, 0]
        intervals = (self._open.take(step_rows)[:, None] + self._order.T) * (hours > 0)
        rows = self._look_up(self._interval_rows[:, None] + intervals)
        return MeteredStretches(hours, found[:, 1], found[:, 2], rows)

    def _filled_stretches(self) -> Floats:
        if self._by_stretch is None:
            self._by_stretch = np.zeros((*self._open.shape, 3, len(self._order)))
        while self._unfilled:
            slot, (channels, steps) = self._unfilled.popitem()
            cuts_s, table = self._cuts_s[slot, :steps], self._by_stretch[slot, :steps]
            hours = np.diff(cuts_s) / HOUR_S
            edges_s = np.append(cuts_s[:, :-1][hours > 0], cuts_s[-1, -1])
            table[:, 0], table[:, 1:] = hours, 0
            for column, channel in enumerate(channels, 1):
                table[:, column][hours > 0] = self._reduction(channel, edges_s)
        return self._by_stretch

    def _look_up(self, rows: Ints) -> Rows:
        found = _rows(self._table, rows)
        hours, per_h, base_kw, pv_kw, *rest = (found[..., n] for n in range(found.shape[2]))
        calendar = Calendar(*rest[len(self._keys) :]) if self._dated else _UNDATED
        inputs = dict(zip(self._keys, rest, strict=False))
        return Rows(hours, per_h, base_kw, pv_kw, inputs, calendar)


def _rows(by_slot: Floats, rows: Ints) -> Floats:
    return by_slot.reshape(-1, *by_slot.shape[2:]).take(rows, axis=0)
