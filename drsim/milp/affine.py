"""Affine expressions that carry their own bounds, from which big-M rows take their M."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Mask
from drsim.milp.builder import ABSENT, Columns, ModelBuilder, Terms, evaluate, scaled
from drsim.milp.stretches import Power, Stretches

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Affine:
    """`terms` + `constant` for each entry of an index. Its value lies from `low` to `high`."""

    terms: Terms
    constant: Floats
    low: Floats
    high: Floats

    __array_ufunc__ = None  # NumPy then leaves `array - affine` to this class

    @classmethod
    def known(cls, values: Floats) -> "Affine":
        return cls([], values, values, values)

    @classmethod
    def variable(cls, columns: Columns, low: Any, high: Any) -> "Affine":
        present = columns != ABSENT
        return cls([(1, columns)], np.zeros(len(columns)), low * present, high * present)

    @classmethod
    def of(cls, power: Power, count: int) -> "Affine":
        fixed_kw = np.zeros(count) + power.fixed_kw
        return cls(power.terms, fixed_kw, fixed_kw + power.least_kw, fixed_kw + power.most_kw)

    def __add__(self, other: Any) -> "Affine":
        other = other if isinstance(other, Affine) else Affine.known(other)
        return Affine(
            [*self.terms, *other.terms],
            self.constant + other.constant,
            self.low + other.low,
            self.high + other.high,
        )

    def __neg__(self) -> "Affine":
        return Affine(scaled(self.terms, -1), -self.constant, -self.high, -self.low)

    def __sub__(self, other: Any) -> "Affine":
        return self + -other

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    def __mul__(self, factor: Any) -> "Affine":
        """By a factor that is not negative. An array suits only terms with one column an entry."""
        terms = [(c * factor, columns) for c, columns in self.terms]
        return Affine(terms, self.constant * factor, self.low * factor, self.high * factor)

    def at(self, solution: Floats) -> Floats:
        return evaluate(self.terms, solution) + self.constant

    def varies(self, stretches: Stretches) -> Mask:
        """By step: whether an expression by stretch can change within it."""
        found = stretches.varies(self.constant)
        for coefficients, columns in self.terms:
            weights = coefficients * (columns != ABSENT)
            found |= stretches.varies(weights) | stretches.varies(columns * (weights != 0))
        return found


def at_most_zero(
    builder: ModelBuilder,
    name: str,
    value: Affine,
    where: Mask,
    index: pd.Index,
    switch: Columns | None = None,
) -> None:
    """value ≤ 0 or, where there is a binary `switch`, value ≤ high·(1 − switch)."""
    terms, rhs = value.terms, -value.constant
    if switch is not None:
        relief = value.high * (switch != ABSENT)
        terms, rhs = [*terms, (relief, switch)], rhs + relief
    builder.rows(name, terms, "<=", rhs, where & (value.high > TOLERANCE), index)


def at_most_the_largest(
    builder: ModelBuilder,
    name: str,
    value: Affine,
    caps: Sequence[Affine],
    where: Mask,
    index: pd.DatetimeIndex,
) -> list[Columns]:
    """0 ≤ value ≤ max(0, caps), for one or two caps.

    Where the largest is not known beforehand, binaries z choose it: value ≤ most·Σ z, and
    value ≤ cap + M·(1 − z). They are returned, one family for each cap.
    """
    where = where & (np.max([cap.low for cap in caps], axis=0) < value.high - TOLERANCE)
    counts = [where & (cap.high > TOLERANCE) for cap in caps]
    for one, other in ((1, 0), (0, 1)) if len(caps) > 1 else ():
        counts[one] &= ~(counts[other] & (caps[one].high <= caps[other].low))
    lows = np.sum([cap.low * each for cap, each in zip(caps, counts, strict=True)], axis=0)
    settled = (np.sum(counts, axis=0) == 1) & (lows >= 0)
    most = np.clip(np.max([cap.high for cap in caps], axis=0), 0, value.high)
    bounded, switches = Affine(value.terms, value.constant, value.low, most), []
    for number, (cap, each) in enumerate(zip(caps, counts, strict=True)):
        switches.append(builder.binaries(f"{name}_by_{number}", None, each & ~settled, index))
        excess = bounded - cap
        if len(caps) == 1:  # the value is 0 whenever the cap is switched off
            excess = Affine(excess.terms, excess.constant, excess.low, -cap.low.clip(max=0))
        relief = excess.high.clip(min=0) * ~settled
        terms = [*excess.terms, (relief, switches[-1])]
        builder.rows(f"{name}_{number}", terms, "<=", relief - excess.constant, each, index)
    chosen = [*value.terms, *((-most, each) for each in switches)]
    builder.rows(name, chosen, "<=", -value.constant, where & ~settled, index)
    return switches
