"""A heat pump's COP by source and sink temperature, as a table over the range of its log."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import floor
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.fitting.estimate import linear_weights, spreads_of
from drsim.fitting.log import MIN_READINGS, Log
from drsim.fitting.parameters import IDENTIFIED_SHARE
from drsim.fitting.stretches import HELD_OUT_SHARE
from drsim.readers.cop_sheet import MAX_COP

# The surfaces that are tried, each as the exponents of source and sink in its terms.
_PLANE = ((0, 0), (1, 0), (0, 1))
_SURFACES = (
    ((0, 0),),
    ((0, 0), (1, 0)),
    ((0, 0), (0, 1)),
    ((0, 0), (1, 0), (2, 0)),
    ((0, 0), (0, 1), (0, 2)),
    _PLANE,
    (*_PLANE, (1, 1)),
    (*_PLANE, (1, 1), (2, 0), (0, 2)),
)
# By the highest exponent of a temperature: how many points its side of the table has.
_POINTS = (1, 2, 5)
_WINDOWS = 12
# No heat meter is believed beyond this share of its readings.
_LEAST_NOISE_SHARE = 1e-3


@dataclass(frozen=True)
class CopFit:
    """`table` is from `tabulated`. The arrays are by step in which the compressor ran."""

    table: pd.DataFrame
    source_c: Floats
    sink_c: Floats
    power_kw: Floats
    heat_kw: Floats
    predicted_kw: Floats
    held_out: Mask

    @property
    def usable(self) -> bool:
        return is_identified(self.table)


def is_running(power_kw: Floats) -> Mask:
    """Less than a tenth of the highest power is taken for standby."""
    return power_kw >= np.nanmax(power_kw) / 10


def tabulated(
    cop_at: Callable[[float, float], tuple[float, float]],
    logged_c: tuple[Floats, Floats],
    points: tuple[int, int],
) -> pd.DataFrame:
    """A row for each source and sink of a grid over the logged ones, with the COP's interval."""
    axes = (
        np.linspace(floor(each.min()), floor(each.max()) + 1, count) if count > 1 else [each.mean()]
        for each, count in zip(logged_c, points, strict=True)
    )
    rows = []
    for source_c, sink_c in product(*(np.round(axis, 2) for axis in axes)):
        cop, half_width = cop_at(source_c, sink_c)
        rows.append((source_c, sink_c, cop, cop - half_width, cop + half_width))
    return pd.DataFrame(rows, columns=["source_c", "sink_c", "cop", "low", "high"])


def is_identified(table: pd.DataFrame) -> bool:
    cop = table["cop"]
    return bool(((table["high"] - cop < IDENTIFIED_SHARE * cop) & (cop < MAX_COP)).all())


def table_keys(table: pd.DataFrame) -> dict[str, Any]:
    """The keys of a `cop_table`."""
    grid = table.pivot(index="sink_c", columns="source_c", values="cop").round(3)
    return {
        "source_c": grid.columns.tolist(),
        "sink_c": grid.index.tolist(),
        "cop": grid.to_numpy().tolist(),
    }


def fit_cop(log: Log) -> CopFit:
    """Least squares on heat = power · COP, where the COP is a polynomial.

    The Bayesian information criterion chooses its terms. A surface that the log does not identify
    is chosen only if it identifies none.
    """
    logged = np.array([log.inputs[key] for key in ("source_c", "sink_c", "power_kw", "heat_kw")])
    ran = ~np.isnan(logged).any(axis=0) & is_running(logged[2]) & (logged[2] > 0)
    if ran.sum() < MIN_READINGS:
        problem = f"the heat pump runs in only {ran.sum()} whole rows, and a fit needs"
        raise InputError(f"{problem} {MIN_READINGS}; give a longer log")
    source_c, sink_c, power_kw, heat_kw = logged[:, ran]
    heat_kw = heat_kw * np.sign(heat_kw.sum())  # a meter may count cooling as negative
    windows = np.arange(len(heat_kw)) * _WINDOWS // len(heat_kw)
    # The weather drifts, so the held-out windows are spread through the log.
    held_out = (windows + 2) % round(1 / HELD_OUT_SHARE) == 0
    least_kw, count = _LEAST_NOISE_SHARE * heat_kw.mean(), (~held_out).sum()

    def tried(exponents: tuple[tuple[int, int], ...]) -> tuple[bool, float, CopFit]:
        def terms(at_source_c: Any, at_sink_c: Any) -> Floats:
            one_k, other_k = at_source_c - source_c.mean(), at_sink_c - sink_c.mean()
            return np.array([one_k**m * other_k**n for m, n in exponents])

        causes = terms(source_c, sink_c) * power_kw
        weights = linear_weights(causes[:, ~held_out], heat_kw[~held_out])
        residual_kw = (heat_kw - weights @ causes)[~held_out]
        spreads = spreads_of(causes[:, ~held_out], residual_kw, windows[~held_out], least_kw)

        def cop_at(*at_c: float) -> tuple[float, float]:
            at = terms(*at_c)
            return float(weights @ at), max(float(at @ each @ at) for each in spreads) ** 0.5

        across, down = (_POINTS[most] for most in np.max(exponents, axis=0))
        table = tabulated(cop_at, (source_c, sink_c), (across, down))
        bic = count * np.log(np.square(residual_kw).mean() + least_kw**2)
        bic += len(exponents) * np.log(count)
        found = CopFit(table, source_c, sink_c, power_kw, heat_kw, weights @ causes, held_out)
        return not found.usable, bic, found

    varies = np.ptp([source_c, sink_c], axis=1) > 1
    surfaces = (each for each in _SURFACES if (varies | (np.max(each, axis=0) == 0)).all())
    return min(map(tried, surfaces), key=lambda each: each[:2])[2]
