"""The time before a run: how far back its data reach, and which signals have anything to learn."""

from datetime import timedelta

import numpy as np

from drsim.core.errors import InputError
from drsim.core.timeline import Timeline
from drsim.signals.alignment import borrowed_spans
from drsim.signals.calendar import Calendar
from drsim.signals.kinds import Signal
from drsim.signals.sampled import Sampled


def repeats_daily(signal: Signal) -> bool:
    """True for constants, daily tables and their sums."""
    if signal.is_data or isinstance(signal, Calendar):
        return False
    return all(map(repeats_daily, signal.inner))


def is_the_same_every_day(signal: Signal, run: Timeline) -> bool:
    """Also true for data whose days are all alike, step by step, from the day before the run."""
    if repeats_daily(signal):
        return True
    day = steps_in(timedelta(days=1), run)
    before = steps_of_history(signal, run, day)
    if before + run.steps < day + min(run.steps, day):
        return False
    whole = Timeline(run.local(-before * run.step_s), run.step_s, before + run.steps)
    values = signal.curve(whole).means(whole.edges_s(0, whole.steps))
    return bool(np.allclose(values[day:], values[:-day], rtol=1e-9, atol=1e-12))


def steps_in(history: timedelta, timeline: Timeline) -> int:
    return -(-history // timedelta(seconds=timeline.step_s))


def steps_of_history(signal: Signal, run: Timeline, wanted: int) -> int:
    """How many of the `wanted` steps before the run the signal covers, back to its first gap."""

    def covers(steps: int) -> bool:
        earlier = Timeline(run.local(-steps * run.step_s), run.step_s, steps)
        try:
            signal.curve(earlier)
            return not _borrows_from_the_run(signal, earlier, run)
        except InputError:
            return False

    if not wanted or covers(wanted):
        return wanted
    enough, too_many = 0, wanted
    while too_many - enough > 1:
        middle = (enough + too_many) // 2
        enough, too_many = (middle, too_many) if covers(middle) else (enough, middle)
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
