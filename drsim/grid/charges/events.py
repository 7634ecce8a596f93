"""Demand-response events: a payment for each kWh of import under a baseline, in a window."""

from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator, create_model

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.spec import DurationOrZero, NonNegative, Spec
from drsim.core.timeline import Timeline, format_duration
from drsim.core.zones import as_written, in_zone
from drsim.grid.charges.base import Account, Charge, Intervals, Statement
from drsim.grid.connection import Connection
from drsim.grid.periods import meter_edges_s
from drsim.milp.builder import Columns, values_of
from drsim.signals.channel import Channel
from drsim.signals.curve import Curve, refine
from drsim.signals.fields import PowerSignal
from drsim.signals.notice import Event, Events, Notice

BASELINE, PAYMENT = "event_baseline_kw", "event_payment_per_kwh"

# A class body cannot declare a field named "from".
_ENDS: dict[str, Any] = dict.fromkeys(
    ("from", "to"), (Annotated[datetime, PlainValidator(as_written)], ...)
)
_Window: Any = create_model("_Window", __base__=Spec, **_ENDS)


class DemandResponseEvent(_Window):
    baseline_kw: PowerSignal
    payment_per_kwh: NonNegative
    notice: DurationOrZero | None = None

    def window(self, timeline: Timeline) -> Event:
        ends_s = []
        for key in _ENDS:
            with located(key):
                instant = in_zone(getattr(self, key), timeline.start.tzinfo or UTC)
            ends_s.append(instant.timestamp() - timeline.start.timestamp())
        if ends_s[0] >= ends_s[1]:
            raise InputError("must be after from", ("to",), self.to.isoformat())
        notice_s = None if self.notice is None else self.notice.total_seconds()
        return Event(ends_s[0], ends_s[1], notice_s)


class EventCharge(Charge):
    """Each meter interval is settled by itself, and import above the baseline costs nothing.

    Export earns no more than no import does.
    """

    events: tuple[DemandResponseEvent, ...]

    def _windows(self, timeline: Timeline) -> list[Event]:
        windows = []
        for number, event in enumerate(self.events):
            with located("events", number):
                windows.append(event.window(timeline))
        order = sorted(range(len(windows)), key=lambda number: windows[number].start_s)
        for earlier, later in pairwise(order):
            if (start_s := windows[later].start_s) < windows[earlier].end_s:
                raise InputError(
                    f"at {timeline.describe(start_s)}, it overlaps the event that began at "
                    f"{timeline.describe(windows[earlier].start_s)}; shorten one of them",
                    ("events", later),
                )
        length_s = int(self.meter_interval.total_seconds())
        edges_s = meter_edges_s(timeline, length_s)
        for number in order:
            for key, at_s in zip(_ENDS, windows[number][:2], strict=True):
                if 0 < at_s < timeline.end_s and edges_s[edges_s.searchsorted(at_s)] != at_s:
                    raise InputError(
                        f"{timeline.describe(at_s)} is within a meter interval of "
                        f"{format_duration(length_s)}; move it, or shorten meter_interval",
                        ("events", number, key),
                    )
        return windows

    def channels(self, timeline: Timeline) -> dict[str, Channel]:
        """Both are zero outside events."""
        within = [
            (event, max(start_s, 0), min(end_s, timeline.end_s))
            for event, (start_s, end_s, _) in zip(self.events, self._windows(timeline), strict=True)
            if start_s < timeline.end_s and end_s > 0
        ]
        baselines = [event.baseline_kw.curve(timeline) for event, *_ in within]
        grids_s = [refine(each[1:], [kw]) for each, kw in zip(within, baselines, strict=True)]
        knots_s = np.unique(np.concatenate([[0.0, timeline.end_s], *grids_s]))
        opening_kw, closing_kw, payment = np.zeros((3, len(knots_s) - 1))
        for (event, *ends_s), baseline, grid_s in zip(within, baselines, grids_s, strict=True):
            pieces = slice(*knots_s.searchsorted(ends_s))
            opening_kw[pieces], closing_kw[pieces] = baseline.ends(grid_s)
            payment[pieces] = event.payment_per_kwh
        return {
            BASELINE: Channel(Curve(knots_s, opening_kw, closing_kw)),
            PAYMENT: Channel(Curve(knots_s, payment, payment)),
        }

    def notices(self, timeline: Timeline) -> dict[str, Notice]:
        return dict.fromkeys((BASELINE, PAYMENT), Events(self._windows(timeline)))

    def unannounced(self) -> dict[str, Any]:
        return {"events": tuple(each for each in self.events if each.notice is None)}

    def notes(self, timeline: Timeline) -> list[str]:
        windows = self._windows(timeline)
        if windows and not any(w.start_s < timeline.end_s and w.end_s > 0 for w in windows):
            return ["tariff.events: none of them falls within the run"]
        return []

    def opening_totals(self, levels: int) -> dict[str, ArrayLike]:
        return {"event_revenue": 0.0, "event_kwh": 0.0}

    @staticmethod
    def accrue(account: Account, intervals: Intervals) -> None:
        under_kw = np.maximum(intervals.inputs[BASELINE] - intervals.import_kw, 0)
        account.totals["event_kwh"] += intervals.integral(under_kw)
        account.totals["event_revenue"] += intervals.integral(under_kw * intervals.inputs[PAYMENT])

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        return Statement(
            revenues={"event_revenue": account.totals["event_revenue"]},
            figures={"event_kwh": account.totals["event_kwh"]},
        )

    def formulate(self, connection: Connection) -> None:
        """paid ≤ baseline·z and paid + import ≤ most − (most − baseline)·z, with z binary.

        Together they are the convex hull of paid ≤ (baseline − import)⁺. Where import cannot
        pass the baseline, z is 1.
        """
        baseline_kw, payment = connection.inputs[BASELINE], connection.inputs[PAYMENT]
        pays = (payment > 0) & (baseline_kw > np.maximum(connection.least_net_kw, 0))
        if not pays.any():
            return
        paid = connection.variables("event_paid_kw", 0, baseline_kw, pays)
        connection.builder.cost(-payment * connection.intervals.hours, paid)
        above_kw = np.maximum(connection.most_import_kw - baseline_kw, 0)
        may_pass = pays & (above_kw > 0)
        under = connection.binaries("under_baseline", may_pass)
        connection.rows("event_joined", [(1, paid), (-baseline_kw, under)], "<=", 0, may_pass)
        terms = [(1, paid), (1, connection.import_kw), (above_kw, under)]
        connection.rows("event_reduction", terms, "<=", baseline_kw + above_kw, pays)

        def rounding(solution: Floats) -> tuple[Columns, Any]:
            is_under = values_of(connection.import_kw, solution) < baseline_kw
            return under[may_pass], is_under[may_pass]

        connection.roundings.append(rounding)
