"""The best solution and bound of a running solve, which are all that an interrupt leaves."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from drsim.core.arrays import Floats


@dataclass(frozen=True)
class Found:
    objective: float
    values: Floats


@dataclass
class Incumbent:
    """The solver's thread writes it. `best` is replaced whole, so that a reader sees one plan."""

    best: Found | None = None
    bound: float = np.nan
    nodes: float = np.nan
    is_stopped: bool = False

    def stop(self) -> None:
        self.is_stopped = True


@contextmanager
def following_highs(highs: Any, incumbent: Incumbent) -> Iterator[None]:
    """Keep `incumbent` up to date, by column. HiGHS makes these calls only for a MILP."""

    def improved(event: Any) -> None:
        found = event.data_out
        incumbent.best = Found(found.objective_function_value, np.array(found.mip_solution))

    def checked(event: Any) -> None:
        progress = event.data_out
        incumbent.bound, incumbent.nodes = progress.mip_dual_bound, progress.mip_node_count
        if incumbent.is_stopped:
            event.interrupt()

    highs.cbMipImprovingSolution.subscribe(improved)
    highs.cbMipInterrupt.subscribe(checked)
    try:
        yield
    finally:
        highs.cbMipImprovingSolution.unsubscribe(improved)
        highs.cbMipInterrupt.unsubscribe(checked)
