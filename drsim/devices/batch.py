"""One device of many homes, stepped at once.

A slot is a row of parameters and inputs. Homes with identical inputs share a slot.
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
        """Set a slot's inputs for an episode. Only signals and the start vary between calls."""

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
    """Remembers each slot's last inputs, so that `prepare` can skip those that are unchanged."""

    def __init__(self) -> None:
        self._sources: dict[Hashable, tuple[object, ...]] = {}

    def again(self, slot: Hashable, *sources: object) -> bool:
        """Whether `sources`, which must be immutable, are the same objects as in the last call."""
        before, self._sources[slot] = self._sources.get(slot), sources
        return before is not None and all(map(is_, before, sources))


def grown(table: NDArray[Any], length: int) -> NDArray[Any]:
    """The table with at least `length` entries in each slot, padded with the slot's last."""
    missing = length - table.shape[1]
    if missing <= 0:
        return table
    return np.pad(table, [(0, 0), (0, missing + length // 8), *[(0, 0)] * (table.ndim - 2)], "edge")
