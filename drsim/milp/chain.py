"""A device as a chain with one state, tied to the others only through each step's power."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from drsim.core.arrays import Floats, Mask
from drsim.milp.builder import Columns


class Phases(NamedTuple):
    """A second, small state. By phase and mode: the next phase, or −1 if barred, and a cost."""

    initial: int
    following: Columns
    costs: Floats


@dataclass(frozen=True)
class Chain:
    """state[k+1] = decay·state[k] + drift[k] + push[k, mode], at `power_kw[mode]`.

    It restates the device's rows for dynamic programming. Mode `m` sets the binary
    `columns[k, m]`, and needs state[k] from `least_start[k, m]` to `most_start[k, m]`. A step's
    end costs `below_cost` for each unit under `low[k]`, `above_cost` over `high[k]`, and
    `reference_cost` over `reference`. The last state costs the line through the `final` points.

    A `complete` chain has every action that the rows allow, so its optimum is a bound.
    """

    initial: float
    decay: float
    drift: Floats
    push: Floats
    power_kw: Floats
    columns: Columns
    least_start: Floats
    most_start: Floats
    low: Floats
    high: Floats
    final: tuple[Floats, Floats]
    complete: bool
    phases: Phases | None = None
    below_cost: float = inf
    above_cost: float = inf
    reference: float = inf
    reference_cost: float = 0.0
    # The state's columns, and the rows whose duals price it. Without them, it is a count.
    state: Columns | None = None
    dynamics: str | None = None
    # By step: points like `final`, for a further convex cost of the state at its end.
    risk: Floats | None = None
    # By stretch and mode, where power changes within a step.
    stretch_kw: Floats | None = None
    # Binaries by stretch, each with the value that every mode gives it there.
    implied: Sequence[tuple[Columns, Mask]] = ()
