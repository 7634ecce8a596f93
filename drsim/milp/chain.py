"""A device with one state, in the form that the decomposition solves by dynamic programming."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from drsim.core.arrays import Floats, Mask
from drsim.milp.builder import Columns


class Phases(NamedTuple):
    """A second, discrete state, such as the steps for which a compressor must stay off.

    By phase and mode, `following` is the next phase, or −1 if the mode is barred, and `costs` is
    what taking the mode costs.
    """

    initial: int
    following: Columns
    costs: Floats


@dataclass(frozen=True, kw_only=True)
class Chain:
    """A device with one state x, which takes one of a few modes m in each step k.

    x[k+1] = decay·x[k] + drift[k] + push[k, m]

    A chain must say what the device's rows say: every plan keeps those rows, but the search and
    its `bound` rely on the chain. Costs on `columns` and on `state` are read from the model, so
    state only the others here. A value by step may be one number for all steps.

    Parameters
    ----------
    initial, decay, drift, push
        x[0], and the terms above. `push` is by mode, or by step and mode. Mode 0 is to idle.
    power_kw
        By mode. [kW]
    columns
        By step and mode: the binary that is 1 in that mode, or −1 if it has none, as for idling.
    state
        By step: the variable that holds x[k+1]. None if x is a whole number that has no variable.
    dynamics
        What `rows` returned for the rows x[k+1] − decay·x[k] − push = drift. Their duals tighten
        the bound.
    low, high
        By step: the limits on x[k+1].
    below_cost, above_cost
        The cost of each unit beyond those limits in a step. By default they are hard. The search
        looks only a little beyond them, so use `reference` for a cost that is often worth paying.
    reference, reference_cost
        Each unit of x[k+1] above `reference` costs `reference_cost` in a step.
    final
        Rising states and their costs: the points of a convex cost on the last state.
    risk
        By step, two rows like `final`: a further convex cost on x[k+1].
    least_start, most_start
        By step and mode: the range of x[k] in which the mode is allowed.
    phases
        A second, discrete state.
    complete
        False if the rows allow actions between the modes, such as any duty. The chain then guides
        the search and gives no bound.
    stretch_kw
        The power by stretch and mode, if it changes within a step. [kW]
    implied
        Further binaries by stretch, each with its value by stretch and mode.
    """

    initial: float
    push: Floats
    power_kw: Floats
    columns: Columns
    state: Columns | None
    decay: float = 1.0
    drift: Floats | float = 0.0
    dynamics: Columns | None = None
    low: Floats | float = -inf
    high: Floats | float = inf
    below_cost: float = inf
    above_cost: float = inf
    reference: float = inf
    reference_cost: float = 0.0
    final: tuple[Floats | Sequence[float], Floats | Sequence[float]] = ((0, 1), (0, 0))
    risk: Floats | None = None
    least_start: Floats | float = -inf
    most_start: Floats | float = inf
    phases: Phases | None = None
    complete: bool = True
    stretch_kw: Floats | None = None
    implied: Sequence[tuple[Columns, Mask]] = ()
