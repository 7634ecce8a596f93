"""Where meter intervals fall among a run's steps, and each input's value over them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import HOUR_S, Timeline
from drsim.grid.site import Site
from drsim.grid.tariff import Tariff
from drsim.signals.channel import Channel

# A channel's value between successive edges.
Reduction = Callable[[Channel, Floats], Floats]


class Closed(NamedTuple):
    """By interval and home. Where a home closed fewer intervals, all is zero."""

    hours: Floats
    devices_kw: Floats
    base_load_kw: Floats
    pv_kw: Floats
    inputs: dict[str, Floats]


class IntervalTable:
    """Intervals follow the local clock at the run's start, so the first and last may be short.

    They cut each step into stretches: stretch j lies in the j-th interval that the step touches.
    """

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
        self._order = np.arange(stretches)[:, None]
        # By slot and step: the stretches' edges, the interval open at first, and how many close.
        self._cuts_s = np.zeros((len(spans), boundaries, stretches + 1))
        self._open, self._closing = np.zeros((2, len(spans), boundaries), np.int64)
        # By slot and interval, which count from 1: interval 0 is the padding. The columns are
        # its hours, their inverse, base load, PV, and the tariff's channels.
        self._table = np.zeros((len(spans), 1 + intervals, 4 + len(self._keys)))
        # Each home's first row in these two kinds of table: `take` is far faster than indexing.
        self._step_rows, self._interval_rows = slots * boundaries, slots * (1 + intervals)
        self._edges_s: dict[int, tuple[int, Floats]] = {}
        self._priced: dict[int, tuple[Tariff, Timeline]] = {}
        self._homes, self._open_kwh = np.arange(len(slots)), np.zeros(len(slots))

    def prepare(self, slot: int, tariff: Tariff, site: Site, timeline: Timeline) -> None:
        """Only what differs from the slot's last draw is laid out again."""
        clock_s = 0 if self._over_steps else timeline.clock_spans[0].shift_s
        last_clock_s, edges_s = self._edges_s.get(slot, (None, np.zeros(0)))
        if clock_s != last_clock_s:
            edges_s = self._lay_out(slot, timeline, clock_s)
        last_tariff, last_timeline = self._priced.get(slot, (None, None))
        channels = [Channel(each.curve(timeline)) for each in (site.base_load_kw, site.pv_kw)]
        if tariff is not last_tariff or timeline is not last_timeline:
            by_key = tariff.channels(timeline)
            channels += [by_key[key] for key in self._keys]
        for column, channel in enumerate(channels, 2):
            self._table[slot, 1 : len(edges_s), column] = self._reduction(channel, edges_s)
        self._edges_s[slot], self._priced[slot] = (clock_s, edges_s), (tariff, timeline)

    def _lay_out(self, slot: int, timeline: Timeline, clock_s: int) -> Floats:
        """Fill in when intervals close if the run starts at this time of day; give their edges."""
        length_s, end_s, steps = self._intervals_s[slot], timeline.end_s, timeline.steps
        first_s = length_s - clock_s % length_s
        edges_s = np.concatenate([[0.0], np.arange(first_s, end_s, length_s), [end_s]])
        hours = np.diff(edges_s) / HOUR_S
        self._table[slot, 1 : len(edges_s), :2] = np.column_stack([hours, 1 / hours])

        boundaries_s = timeline.edges_s(0, steps)
        is_open = edges_s.searchsorted(boundaries_s, "right")
        closings_s = edges_s.take(is_open[:-1] + self._order, mode="clip")
        self._cuts_s[slot, :steps, 0] = boundaries_s[:-1]
        self._cuts_s[slot, :steps, 1:] = np.minimum(closings_s, boundaries_s[1:]).T
        self._open[slot, :steps], self._closing[slot, :steps] = is_open[:-1], np.diff(is_open)
        return edges_s

    def restart(self, homes: Mask) -> None:
        self._open_kwh[homes] = 0

    def cuts_s(self, steps: Ints) -> Floats:
        """By home, the edges of the stretches of its step. The last stretches may be empty."""
        return _rows(self._cuts_s, self._step_rows + steps)

    def close(self, steps: Ints, devices_kwh: Floats) -> Closed | None:
        """Take the devices' energy by home and stretch, and give the intervals that end, if any."""
        step_rows = self._step_rows + steps
        closing = self._closing.take(step_rows)
        if not np.count_nonzero(closing):
            self._open_kwh += devices_kwh[:, 0]
            return None
        most = closing[closing.argmax()]
        energy_kwh = np.array(devices_kwh.T[: most + 1], order="C")
        energy_kwh[0] += self._open_kwh
        # The stretch after the last interval to close is the start of the next. A run's last
        # interval may close in the last stretch, and then nothing follows.
        self._open_kwh = energy_kwh.take(closing * len(closing) + self._homes, mode="clip")
        order = self._order[:most]
        intervals = (self._open.take(step_rows) + order) * (order < closing)
        found = _rows(self._table, self._interval_rows + intervals)
        hours, per_h, base_kw, pv_kw, *inputs = (found[..., n] for n in range(found.shape[2]))
        by_key = dict(zip(self._keys, inputs, strict=True))
        return Closed(hours, energy_kwh[:most] * per_h, base_kw, pv_kw, by_key)


def _rows(by_slot: Floats, rows: Ints) -> Floats:
    return by_slot.reshape(-1, by_slot.shape[2]).take(rows, axis=0)
