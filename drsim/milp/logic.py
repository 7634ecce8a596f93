"""SOS constraints, indicator constraints and semi-continuous variables as big-M rows.

HiGHS and the decomposition take only a MILP. Each M comes from the bounds that the rows imply, so
drsim's own variables need none from the user.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from drsim.core.arrays import Floats, Ints
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.matrices import Matrices, Numbering

# With a larger M, a solver's tolerance on a binary lets a visible amount through.
MAX_BOUND = 1e5


class OrderedSets(NamedTuple):
    """Each row of `members` is the labels of one set."""

    name: str
    sos_type: int
    members: Columns
    big_m: float


class Indicator(NamedTuple):
    """Each of `rows` holds where its binary has its value. Rows and binaries are labels."""

    name: str
    rows: Columns
    binaries: Columns
    values: Ints


class Logic(NamedTuple):
    semi_continuous: list[str]
    sets: list[OrderedSets]
    indicators: list[Indicator]


class UnboundedError(Exception):
    """No M exists. The message names the constraint and the variable."""


def relaxation(m: Matrices, logic: Logic) -> Matrices:
    """`m` without its indicator constraints, and with semi-continuous variables from zero up."""
    conditional = m.rows.mask(each.name for each in logic.indicators)
    lower = np.where(m.variables.mask(logic.semi_continuous), np.minimum(m.lower, 0), m.lower)
    return replace(m, lower=lower).select(np.ones(len(lower), bool), ~conditional)


def with_big_m(m: Matrices, logic: Logic) -> Matrices:
    """The MILP that states `logic`. Its added columns and rows come last."""
    milp = relaxation(m, logic)
    bounds = _Bounds(milp)
    for indicator in logic.indicators:
        milp = _with_indicator(milp, m, indicator, bounds)
    for name in logic.semi_continuous:
        milp = _with_semi_continuous(milp, m, name, bounds)
    for sets in logic.sets:
        milp = _with_sets(milp, sets, bounds)
    return milp


class _Bounds:
    """By column: its own bounds, tightened by the rows for as long as that bounds another."""

    def __init__(self, m: Matrices) -> None:
        above, below = np.isfinite(m.row_upper), np.isfinite(m.row_lower)
        entries = vstack([m.matrix[above], -m.matrix[below]]).tocoo()
        entries.eliminate_zeros()
        (rows, columns), a = entries.coords, entries.data
        rhs, rises = np.append(m.row_upper[above], -m.row_lower[below]), a > 0
        self._variables, self._ends = m.variables, np.array([m.lower, m.upper])
        (lower, upper), bounded = self._ends, -1
        while bounded < (bounded := int((np.abs(self._ends) <= MAX_BOUND).sum())):
            # In Σ a·x ≤ rhs, each term is at most rhs less the least of the others.
            least = a * np.where(rises, lower[columns], upper[columns])
            is_open = ~np.isfinite(least)
            least[is_open] = 0
            limit = (rhs[rows] - np.bincount(rows, least)[rows] + least) / a
            follows = np.bincount(rows, is_open)[rows] == is_open
            np.minimum.at(upper, columns[follows & rises], limit[follows & rises])
            np.maximum.at(lower, columns[follows & ~rises], limit[follows & ~rises])

    def of(self, columns: Columns, side: int, user: str, cap: float = np.inf) -> Floats:
        """The upper bounds if `side` is 1, and the lower if it is -1."""
        found = np.minimum(side * self._ends[int(side > 0), columns], cap)
        if (is_open := found > MAX_BOUND).any():
            name = self._variables.name_at(int(columns[is_open.argmax()]))
            which = "an upper" if side > 0 else "a lower"
            raise UnboundedError(f"{user} needs {which} bound within ±{MAX_BOUND:,.0f} on {name}")
        return side * found


def _with_indicator(milp: Matrices, m: Matrices, indicator: Indicator, bounds: _Bounds) -> Matrices:
    """a·x + M·z ≤ b + M, where z is the binary or its complement, and M = max a·x − b."""
    rows = m.rows.positions[indicator.rows]
    binaries = m.variables.positions[indicator.binaries]
    for side, ends in ((1, m.row_upper), (-1, m.row_lower)):
        chosen = (rows != ABSENT) & (binaries != ABSENT) & np.isfinite(np.append(ends, 0)[rows])
        a, b = side * m.matrix[rows[chosen]], side * ends[rows[chosen]]
        entries, big_m = a.tocoo(), -b
        for way in (1, -1):
            row, column, factor = (
                x[way * entries.data > 0] for x in (*entries.coords, entries.data)
            )
            end = bounds.of(column, way, f"the indicator constraint {indicator.name}")
            big_m = big_m + np.bincount(row, factor * end, len(b))
        big_m, on = big_m.clip(0), indicator.values[chosen]
        switch = diags_array(big_m * (2 * on - 1)) @ _picking(binaries[chosen], len(m.cost))
        milp = _with_rows(milp, f"{indicator.name} (big-M {side:+})", a + switch, b + big_m * on)
    return milp


def _with_semi_continuous(milp: Matrices, m: Matrices, name: str, bounds: _Bounds) -> Matrices:
    """lower·z ≤ x ≤ upper·z, with a binary z for each x."""
    columns = np.flatnonzero(m.variables.mask([name]))
    upper = bounds.of(columns, 1, f"the semi-continuous variable {name}")
    gates = eye_array(len(columns))
    return _gated(milp, f"{name} (on)", columns, m.lower[columns], upper, gates)


def _with_sets(milp: Matrices, sets: OrderedSets, bounds: _Bounds) -> Matrices:
    """SOS1: lower·z[i] ≤ x[i] ≤ upper·z[i], and Σ z ≤ 1. SOS2 has z[i − 1] + z[i] for z[i]."""
    in_set, place = np.nonzero(sets.members != ABSENT)
    if not (count := len(in_set)):
        return milp
    columns = milp.variables.positions[sets.members[in_set, place]]
    user, name = f"the SOS constraint on {sets.name}", f"{sets.name} (SOS)"
    lower, upper = (bounds.of(columns, side, user, sets.big_m) for side in (-1, 1))
    gates = eye_array(count)
    if sets.sos_type == 2:
        follows = np.flatnonzero(np.diff(in_set) == 0)
        gates = gates + csr_array((np.ones(len(follows)), (follows + 1, follows)), gates.shape)
    first = len(milp.cost)
    milp = _gated(milp, name, columns, lower.clip(max=0), upper.clip(0), gates)
    sums = csr_array((np.ones(count), (in_set, first + np.arange(count))))
    return _with_rows(milp, f"{name} choice", sums, np.ones(sums.shape[0]))


def _gated(
    m: Matrices, name: str, columns: Columns, lower: Floats, upper: Floats, gates: csr_array
) -> Matrices:
    """With new binaries z, and lower·(gates·z) ≤ x ≤ upper·(gates·z)."""
    count, x = len(columns), _picking(columns, len(m.cost))
    rows = vstack(
        [
            hstack([x, -diags_array(upper) @ gates]),
            csr_array(hstack([-x, diags_array(lower) @ gates]))[lower != 0],
        ]
    )
    m = replace(
        m,
        cost=np.append(m.cost, np.zeros(count)),
        lower=np.append(m.lower, np.zeros(count)),
        upper=np.append(m.upper, np.ones(count)),
        integer=np.append(m.integer, np.ones(count, bool)),
        variables=_with_family(m.variables, name, count),
    )
    return _with_rows(m, name, rows, np.zeros(rows.shape[0]))


def _with_rows(m: Matrices, name: str, rows: csr_array, upper: Floats) -> Matrices:
    """With rows·x ≤ upper."""
    blocks = [csr_array(each, copy=True) for each in (m.matrix, rows)]
    blocks[1].eliminate_zeros()
    blocks[1].sum_duplicates()
    for block in blocks:
        block.resize(block.shape[0], len(m.cost))
    return replace(
        m,
        matrix=csr_array(vstack(blocks)),
        row_lower=np.append(m.row_lower, np.full(len(upper), -np.inf)),
        row_upper=np.append(m.row_upper, upper),
        rows=_with_family(m.rows, name, len(upper)),
    )


def _with_family(numbering: Numbering, name: str, count: int) -> Numbering:
    labels = numbering.count + np.arange(count)
    families = {**numbering.families, name: labels}
    return Numbering(np.append(numbering.labels, labels), families, numbering.count + count)


def _picking(columns: Columns, width: int) -> csr_array:
    """Row i is 1 at columns[i]."""
    count = len(columns)
    return csr_array((np.ones(count), (np.arange(count), columns)), (count, width))
