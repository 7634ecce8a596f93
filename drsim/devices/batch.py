"""One device of many homes, stepped at once.

A slot holds one scenario's parameters and signals, and homes that live the same day share one.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from operator import is_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import Timeline
from drsim.grid.site import Site


@dataclass(frozen=True)
class BatchOutcome:
    """As `Outcome`, by home. `energy_kwh` is also by stretch between the step's cuts."""

    energy_kwh: Floats
    amounts: Mapping[str, Any]
    cost: Floats | float = 0.0
    readings: Mapping[str, Any] = field(default_factory=dict)


class Batch(ABC):
    """Arrays are by home. A home that is not `active` must not change, and adds nothing."""

    @abstractmethod
    def prepare(self, slot: int, device: Any, site: Site, timeline: Timeline) -> None:
        """Called for each draw. Between a slot's calls only its signals and start can change."""

    @abstractmethod
    def restart(self, homes: Mask, slots: Ints) -> None: ...

    @abstractmethod
    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Floats, cuts_s: Floats
    ) -> BatchOutcome: ...

    @abstractmethod
    def states(self, slots: Ints, steps: Ints, errors_k: Floats) -> Mapping[str, Floats]: ...

    @abstractmethod
    def figures(self, slots: Ints) -> Mapping[str, Any]: ...

    def end_debts(self, slots: Ints) -> Floats:
        return np.zeros(len(slots))


class Seen:
    """What each slot was last prepared from, so that a new draw redoes only what it changed."""

    def __init__(self) -> None:
        self._sources: dict[Hashable, tuple[object, ...]] = {}

    def again(self, slot: Hashable, *sources: object) -> bool:
        """Whether these are the very objects of last time. They must be immutable."""
        before, self._sources[slot] = self._sources.get(slot), sources
        return before is not None and all(map(is_, before, sources))


def grown(table: NDArray[Any], length: int) -> NDArray[Any]:
    """With room for `length` entries in each slot. The new ones repeat its last."""
    missing = length - table.shape[1]
    if missing <= 0:
        return table
    return np.pad(table, [(0, 0), (0, missing + length // 8), *[(0, 0)] * (table.ndim - 2)], "edge")
