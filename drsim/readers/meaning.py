"""Whether stamps mark the starts or the ends of intervals, by what a file's clock shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.readers.column import Stamps, Unsettled

ASK = 'set stamps = "end" if each time closes its interval, or "start" if it opens it'
# Meters and markets settle in intervals at least this long. Anything finer is a logger's.
SETTLEMENT_S = 300
# Fewer rows than this were typed, and one that begins at 01:00 says little.
_EXPORT_ROWS = 6


class Meaning(NamedTuple):
    stamps: Stamps
    evidence: str = ""
    unsettled: Unsettled | None = None
    # False where the evidence is a custom, which the file's own clock may contradict.
    is_certain: bool = True


def doubtful(fact: str, refuse: bool) -> Meaning:
    taken = "" if refuse else ", and are taken as starts"
    return Meaning("start", unsettled=Unsettled(f"{fact}{taken}; {ASK}", refuse))


def agreed(claims: Sequence[Meaning]) -> Meaning | None:
    """The first of what a file states, unless two statements differ."""
    by_stamps = {each.stamps: each for each in reversed(claims) if not each.unsettled}
    if len(by_stamps) < 2:
        return next(iter((*by_stamps.values(), *claims)), None)
    ends, starts = (by_stamps[stamps].evidence for stamps in ("end", "start"))
    return doubtful(f"its stamps are ends, as {ends}, but starts, as {starts}", refuse=True)


def usual_step_s(clock_s: Floats) -> float:
    spacing_s = np.diff(np.unique(clock_s))
    return float(np.quantile(spacing_s, 0.5, method="lower")) if spacing_s.size else np.inf


def closing_midnights(day_s: Floats, within_s: Floats, step_s: float) -> Floats:
    """With 24:00 for each 00:00 that follows the last row of the day whose date it bears."""
    if not 0 < step_s <= 6 * HOUR_S:
        return within_s
    # Rows of several series may share a stamp, so neighbours are runs of equal stamps.
    opens = np.append(True, (np.diff(within_s) != 0) | (np.diff(day_s) != 0))
    day_s, own_s = day_s[opens], within_s[opens]

    def beside(clock_s: float) -> np.ndarray:
        same_day = np.diff(day_s) == 0
        before, after = same_day & (own_s[:-1] == clock_s), same_day & (own_s[1:] == clock_s)
        return np.append(False, before) | np.append(after, False)

    closes = (own_s == 0) & beside(DAY_S - step_s) & ~beside(step_s)
    if closes.sum() <= (own_s == 0).sum() / 2:
        return within_s
    return np.where(closes[np.cumsum(opens) - 1], DAY_S, within_s)


def rounded_ends(within_s: Floats, step_s: float) -> Floats | None:
    """Ends that are written a minute or a second early, as 23:59 for midnight, made whole."""
    if not 120 <= step_s <= DAY_S:
        return None
    last = (within_s >= DAY_S - 60) & (within_s < DAY_S)
    on_grid = within_s[~last] % min(step_s, SETTLEMENT_S) == 0
    if last.any() and on_grid.size and on_grid.all():
        whole_s = np.where(last, DAY_S, within_s)
        return whole_s if run_to_midnight(whole_s) else None
    for early_s in (1, 60) if last.any() else (1,):
        if ((np.floor(within_s) + early_s) % step_s == 0).all():
            return np.floor(within_s) + early_s
    return None


def run_to_midnight(within_s: Floats) -> bool:
    """Days close with 24:00, and do not open with 00:00 too, but for the first of several."""
    closing, opening = (within_s == DAY_S).sum(), (within_s == 0).sum()
    return bool(closing and (opening == 0 or opening == 1 < closing))


def by_day_start(clock_s: Floats, first_offset_s: float) -> Meaning | None:
    """Exports hold whole days: starts run from 00:00, and ends from one interval later."""
    clock_s = np.unique(clock_s)
    if clock_s[0] % DAY_S == 0:
        return Meaning("start", "its first day begins at midnight")
    if len(clock_s) < 2:
        return None
    spacing_s = np.diff(clock_s[:10])
    step_s, closes = spacing_s[0], clock_s[-1] % DAY_S == 0
    if step_s != np.median(spacing_s) or step_s > 6 * HOUR_S:
        return None
    if clock_s[0] % DAY_S == step_s:
        # Starts of whole days in UTC look just the same on a clock one interval ahead.
        if closes and first_offset_s != step_s:
            return Meaning("end", "they run from one interval after midnight to midnight")
        is_typed = step_s >= HOUR_S and len(clock_s) < _EXPORT_ROWS
        if is_typed:
            return None
        fact = "its stamps begin one interval after midnight, as ends would"
        return doubtful(fact, refuse=step_s >= SETTLEMENT_S)
    span_s = clock_s[-1] - clock_s[0] + step_s
    if closes and step_s >= SETTLEMENT_S and span_s >= DAY_S:
        return doubtful("its stamps run up to a midnight, as ends would", refuse=False)
    if step_s < HOUR_S and clock_s[0] % HOUR_S == step_s and span_s % DAY_S == 0:
        fact = "its stamps cover whole days from one interval after the hour, as ends would"
        return doubtful(fact, refuse=False)
    return None
