"""The time before a run: how far back its data reach, and which signals have anything to learn."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from drsim.core.errors import InputError
from drsim.core.timeline import Timeline
from drsim.signals.adjusted import Adjusted
from drsim.signals.alignment import borrowed_spans
from drsim.signals.calendar import CalendarSignal, Entry
from drsim.signals.day_clock import DayClock
from drsim.signals.kinds import Constant, Daily, Signal, Summed
from drsim.signals.sampled import Sampled

# These follow the sun, and so neither summer time nor the week.
WEATHER = ("outdoor_c", "pv_kw")


def repeats_daily(signal: Signal) -> bool:
    """True for constants, daily tables and their sums."""
    if signal.is_data or isinstance(signal, CalendarSignal):
        return False
    return all(map(repeats_daily, signal.inner))


def clocks_in(signal: Signal, around: str | None = None) -> list[str | None]:
    """The `timezone` of each table in it. None is the run's."""
    if isinstance(signal, Daily | CalendarSignal):
        around = signal.timezone or around
    own = [around] if isinstance(signal, Daily | CalendarSignal) else []
    return [zone for each in signal.inner for zone in clocks_in(each, around)] + own


def clock_of(key: str, signal: Signal) -> str | None:
    """The timezone by whose clock the days of the signal called `key` repeat. None is the run's."""
    if _has_samples(signal):
        return "UTC" if key in WEATHER else None
    return next(iter(clocks_in(signal)), None)


def _has_samples(signal: Signal) -> bool:
    return isinstance(signal, Sampled) or any(map(_has_samples, signal.inner))


def fixed_part(signal: Signal) -> Signal:
    """The tables and constants that are added to its data, as a grid fee is to a market price."""
    if not signal.is_data:
        return signal
    if isinstance(signal, Summed):
        return Summed(tuple(map(fixed_part, signal.parts)))
    if isinstance(signal, Adjusted) and not signal.changes.keys() & {"at_least", "at_most"}:
        return replace(signal, signal=fixed_part(signal.signal))
    if isinstance(signal, CalendarSignal) and not any(when.is_dated for when, _ in signal.entries):
        entries = (Entry(when, fixed_part(value)) for when, value in signal.entries)
        return replace(signal, entries=tuple(entries))
    return Constant(0.0)


def is_the_same_every_day(key: str, signal: Signal, run: Timeline) -> bool:
    """Also true for data whose days are all alike, step by step, from the day before the run."""
    if repeats_daily(signal):
        return True
    day = steps_in(timedelta(days=1), run)
    clock = DayClock(run, clock_of(key, signal), 2 * day)
    before = steps_of_history(signal, run, day + clock.extra_steps)
    if before + run.steps < day + min(run.steps, day):
        return False
    whole = with_steps_before(run, before)
    values = signal.curve(whole).means(whole.edges_s(0, whole.steps))
    day_before = clock.earlier(np.arange(run.steps), 1) + before
    found, repeated = values[before:][day_before >= 0], values[day_before[day_before >= 0]]
    return bool(np.allclose(found, repeated, rtol=1e-9, atol=1e-12))


def with_steps_before(run: Timeline, steps: int) -> Timeline:
    return Timeline(run.local(-steps * run.step_s), run.step_s, steps + run.steps)


def steps_in(history: timedelta, timeline: Timeline) -> int:
    return -(-history // timedelta(seconds=timeline.step_s))


def covers(signal: Signal, run: Timeline, steps: int) -> bool:
    """Whether the signal has values for this many steps before the run."""
    try:
        signal.curve(_steps_before(run, steps))
    except InputError:
        return False
    return True


def _steps_before(run: Timeline, steps: int) -> Timeline:
    return replace(with_steps_before(run, steps), steps=steps)


def steps_of_history(signal: Signal, run: Timeline, wanted: int) -> int:
    """How many of the `wanted` steps before the run the signal covers, back to its first gap."""

    def is_history(steps: int) -> bool:
        earlier = _steps_before(run, steps)
        return covers(signal, run, steps) and not _borrows_from_the_run(signal, earlier, run)

    if not wanted or is_history(wanted):
        return wanted
    enough, too_many = 0, wanted
    while too_many - enough > 1:
        middle = (enough + too_many) // 2
        enough, too_many = (middle, too_many) if is_history(middle) else (enough, middle)
    return enough


def _borrows_from_the_run(signal: Signal, earlier: Timeline, run: Timeline) -> bool:
    """With `align`, the same rows of a file may stand for a day before the run and a day in it."""
    if not (isinstance(signal, Sampled) and signal.align):
        return any(_borrows_from_the_run(each, earlier, run) for each in signal.inner)
    covered_s, rows_s = (signal.edges_s[0], signal.edges_s[-1]), []
    for timeline in (earlier, run):
        try:
            spans = list(borrowed_spans(timeline, signal.align, covered_s, signal.offset_s))
        except InputError:  # a calendar's entry, which need not cover the other seasons
            return False
        first_s, last_s, source_s = np.array(spans).T
        rows_s.append((source_s, source_s + last_s - first_s))
    (since_s, until_s), (run_since_s, run_until_s) = rows_s
    return bool(((since_s[:, None] < run_until_s) & (until_s[:, None] > run_since_s)).any())
