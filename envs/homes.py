"""The homes of a vector environment or of a street, stepped in batches of like homes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from drsim.core.arrays import Floats, Mask
from drsim.envs.home_batch import HomeBatch
from drsim.envs.spaces import absent_value
from drsim.scenario.validated import Scenario


class BatchedHomes:
    """Homes that step in batches.

    `scenarios` are by home, and `by_batch` lists the homes of each batch, in rising order.
    """

    def __init__(
        self, scenarios: Sequence[Scenario], leads: int, by_batch: Sequence[Sequence[int]]
    ) -> None:
        self.members = [np.array(homes) for homes in by_batch]
        self.batches = [HomeBatch([scenarios[home] for home in own], leads) for own in by_batch]
        self.plants = [batch.plant for batch in self.batches]
        # By home: its batch, and its number within that.
        self.places = self.in_home_order(
            [(batch, place) for place in range(len(homes))]
            for homes, batch in zip(by_batch, self.batches, strict=True)
        )

    def restart(self, homes: Mask) -> None:
        for own, plant in zip(self.members, self.plants, strict=True):
            plant.restart(homes[own])

    def advance(
        self, actions: Iterable[Mapping[str, Floats]], active: Mask
    ) -> tuple[Floats, Floats, Floats]:
        """`actions` are by batch. Returns the rewards, the bills so far and the discomfort."""
        rewards, bills, discomfort_kh = np.zeros((3, len(active)))
        for own, plant, numbers in zip(self.members, self.plants, actions, strict=True):
            rewards[own], costs, discomfort_kh[own] = plant.advance(numbers, active[own])
            bills[own] = costs["bill"]
        return rewards, bills, discomfort_kh

    def in_home_order(self, by_batch: Iterable[Iterable[Any]]) -> list[Any]:
        """From a list for each batch to one list by home."""
        by_home: list[Any] = [None] * sum(map(len, self.members))
        for homes, entries in zip(self.members, by_batch, strict=True):
            for home, entry in zip(homes.tolist(), entries, strict=True):
                by_home[home] = entry
        return by_home

    def merged(self, by_batch: Sequence[Any]) -> Any:
        """From each batch's array, or nested dicts of arrays, to those of all homes.

        An entry that only some batches have is masked in the other homes.
        """
        if len(by_batch) == 1:
            return by_batch[0]
        present = [each for each in by_batch if each is not None]
        if isinstance(present[0], Mapping):
            keys = dict.fromkeys(key for each in present for key in each)
            return {k: self.merged([(each or {}).get(k) for each in by_batch]) for k in keys}
        make: Any = np.empty if len(present) == len(by_batch) else np.ma.masked_all
        return self._filled(make(len(self.places), np.result_type(*present)), by_batch)

    def observations(self, space: spaces.Dict) -> dict[str, Any]:
        """Arrays by home in `space`, which covers the observations of every batch."""
        by_batch = [batch.observations() for batch in self.batches]
        return by_batch[0] if len(by_batch) == 1 else self._covered(space, by_batch)

    def _covered(self, space: Any, by_batch: Sequence[Any], key: str = "") -> Any:
        if isinstance(space, spaces.Dict):
            return {
                name: self._covered(inner, [(each or {}).get(name) for each in by_batch], name)
                for name, inner in space.items()
            }
        shape = len(self.places), *space.shape
        return self._filled(np.full(shape, absent_value(key), space.dtype), by_batch)

    def _filled(self, array: Any, by_batch: Sequence[Any]) -> Any:
        for homes, values in zip(self.members, by_batch, strict=True):
            if values is not None:
                array[homes] = values
        return array
