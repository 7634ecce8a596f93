"""From timestamped values to intervals, telling a missing row from a value that is held."""

from datetime import timedelta

import numpy as np
import pandas as pd

from drsim.errors import InputError
from drsim.timeline import Floats

_NEIGHBOURS = 9
_REGULAR_SHARE = 0.6
_GAP_RATIO = 1.5


def to_intervals(
    series: pd.Series, *, stamps_are_ends: bool, max_gap: timedelta | None
) -> tuple[Floats, Floats]:
    """Edges in Unix seconds and the value between each pair, which is NaN in a gap."""
    if not isinstance(series.index, pd.DatetimeIndex) or series.index.hasnans:
        raise InputError("the Series needs a timestamp for every value, in a DatetimeIndex")
    if series.index.tz is None:
        raise InputError("the Series has no time zone; give it one with tz_localize()")
    series = _without_repeats(series)
    if max_gap is not None:
        series = series.dropna()
    if len(series) < 2:
        raise InputError("needs at least two timestamped values; write a constant as a number")
    stamps_s = series.index.as_unit("us").asi8 / 1e6
    values = series.to_numpy()
    if stamps_are_ends:
        edges_s, values = _hold_forward(-stamps_s[::-1], values[::-1], max_gap)
        return -edges_s[::-1], values[::-1].copy()
    return _hold_forward(stamps_s, values, max_gap)


def _without_repeats(series: pd.Series) -> pd.Series:
    try:
        series = series.astype(float).sort_index(kind="stable")
    except (TypeError, ValueError):
        raise InputError("the Series must hold numbers only") from None
    if np.isinf(series).any():
        raise InputError(f"the value at {np.isinf(series).idxmax()} is infinite; mend it")
    repeated = series.index.duplicated()
    conflict = repeated & series.fillna(np.inf).ne(series.fillna(np.inf).shift()).to_numpy()
    if conflict.any():
        stamp = series.index[conflict][0]
        raise InputError(f"{stamp} appears twice with different values; keep one")
    return series[~repeated]


def _hold_forward(
    stamps_s: Floats, values: Floats, max_gap: timedelta | None
) -> tuple[Floats, Floats]:
    spacing_s = np.diff(stamps_s)
    # A local median lets the resolution change within a file, as from hours to quarters.
    neighbours = pd.Series(spacing_s).rolling(_NEIGHBOURS, center=True, min_periods=1)
    usual_s = neighbours.quantile(0.5, interpolation="lower").to_numpy()
    if max_gap is not None:
        is_gap = spacing_s > max_gap.total_seconds()
    else:
        regular = np.isclose(spacing_s, usual_s, rtol=0.1).mean() >= _REGULAR_SHARE
        is_gap = regular & (spacing_s > _GAP_RATIO * usual_s)
    gaps = np.flatnonzero(is_gap)
    held_s = (
        usual_s[gaps] if max_gap is None else np.minimum(usual_s[gaps], max_gap.total_seconds())
    )
    edges_s = np.insert(stamps_s, gaps + 1, stamps_s[gaps] + held_s)
    return np.append(edges_s, stamps_s[-1] + usual_s[-1]), np.insert(values, gaps + 1, np.nan)
