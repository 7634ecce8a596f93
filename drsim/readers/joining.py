"""One series from several that complement each other, as day and night registers do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.readers.column import Note, Reading, in_order, is_running_total, utc
from drsim.readers.units import unit_in


def join(
    parts: Sequence[tuple[str, Reading]], add_overlap: bool, cumulative: bool | None
) -> Reading:
    """At each time, the value of the part that has one other than zero. Running totals add up."""
    names, readings = zip(*parts, strict=True)
    if len(parts) == 1:
        return readings[0]
    _check_alike(names, readings)
    ordered = [in_order(each) for each in readings]
    stamps_s = np.unique(np.concatenate([own_s for own_s, _, _ in ordered]))
    values, ends_s = np.full((len(parts), len(stamps_s)), np.nan), np.full(len(stamps_s), np.nan)
    for row, (own_s, own, own_ends_s) in zip(values, ordered, strict=True):
        row[at := stamps_s.searchsorted(own_s)] = own
        if own_ends_s is not None:
            ends_s[at] = np.fmin(ends_s[at], own_ends_s)

    listed = " and ".join(map(repr, names))
    if _are_totals(values) if cumulative is None else cumulative:
        joined, how = _sum_of_totals(values), "are running totals, and are added up"
    else:
        in_use = np.nan_to_num(values) != 0
        if (overlap := in_use.sum(axis=0) > 1).any() and not add_overlap:
            both = [repr(names[part]) for part in np.flatnonzero(in_use[:, overlap.argmax()])]
            raise InputError(
                f"{both[0]} and {both[1]} both have a value at {utc(stamps_s[overlap][0])}, "
                'so they do not complement each other; choose one, or set overlap = "add"'
            )
        joined, how = _sum(values), "are added up" if overlap.any() else "are joined"
    notes = list(dict.fromkeys(note for each in readings for note in each.notes))
    return replace(
        readings[0],
        heading=" + ".join(dict.fromkeys(each.heading for each in readings)),
        stamps_s=stamps_s,
        values=joined,
        ends_s=None if np.isnan(ends_s).any() else ends_s,
        notes=[*notes, Note(f"{listed} {how}")],
        unit_text=next((each.unit_text for each in readings if each.unit_text), ""),
        unsettled=next((each.unsettled for each in readings if each.unsettled), None),
    )


def _check_alike(names: Sequence[str], readings: Sequence[Reading]) -> None:
    units = {unit_in(each.heading) or unit_in(each.unit_text) for each in readings} - {None}
    if len(units) > 1:
        listed = " and ".join(repr(each.written) for each in readings)
        raise InputError(f"{listed} differ in their units; choose one")
    if len({each.stamps for each in readings}) > 1:
        raise InputError(f"the stamps of {names[0]!r} mean another thing than the rest; set stamps")


def _are_totals(values: Floats) -> bool:
    """Rising alone proves nothing in a short file, so each must also stand far above its gains."""
    known = [row[~np.isnan(row)] for row in values]
    moving = [row for row in known if row.size and np.ptp(row) > 0]
    return bool(moving) and all(
        is_running_total(row) and row[-1] > 20 * np.diff(row).max() for row in moving
    )


def _sum_of_totals(values: Floats) -> Floats:
    totals = pd.DataFrame(values.T).dropna(axis="columns", how="all")
    if totals.notna().all(axis="columns").mean() < 0.5:  # each is read only while it moves
        totals = totals.ffill().bfill()
    return totals.sum(axis="columns", skipna=False).to_numpy(copy=True)


def _sum(values: Floats) -> Floats:
    """Where an idle register reads zero, a blank beside zeros is a gap."""
    known, total = ~np.isnan(values), np.nansum(values, axis=0)
    idle_is_zero = known.all(axis=0).sum() > known.any(axis=0).sum() / 2
    is_gap = ~known.all(axis=0) & (total == 0) if idle_is_zero else ~known.any(axis=0)
    return np.where(is_gap, np.nan, total)
